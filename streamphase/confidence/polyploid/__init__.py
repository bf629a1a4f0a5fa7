"""Confidence above ploidy 2, where a join can be sure for some haplotypes and open for others."""
