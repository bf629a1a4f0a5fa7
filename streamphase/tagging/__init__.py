"""Reads written back with the haplotype that they came from: `haplotag` and `--output-bam`."""
