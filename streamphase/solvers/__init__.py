"""A block to its haplotypes, a module per method. Solvers see arrays only."""
