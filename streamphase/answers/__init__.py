"""From the phase to an answer for each gene: `count` and `haplotypes`."""
