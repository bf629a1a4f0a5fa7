"""HapCUT2's file formats: fragments in and out, and haplotype blocks out."""
