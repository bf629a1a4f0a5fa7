"""The model of reads that the default solver maximises and that confidence is measured by."""
