"""`--tumour`: a second library with the same haplotypes, and shares of its own."""
