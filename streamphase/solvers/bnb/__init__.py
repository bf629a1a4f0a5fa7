"""Branch and bound over haplotypes, after Das and Vikalo."""
