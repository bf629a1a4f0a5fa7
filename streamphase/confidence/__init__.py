"""Haplotypes to PQ, JQ and phase sets, whichever solver found them."""
