"""Bytes to batches of alignments: BAM, SAM and CRAM. Knows nothing of variants."""
