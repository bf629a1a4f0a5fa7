"""`--panel`: other people's haplotypes as evidence."""
