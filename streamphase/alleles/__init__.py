"""Alignments and calls to allele scores. Knows nothing of files or blocks."""
