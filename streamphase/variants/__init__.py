"""VCF and BCF to calls, and the phased VCF back out. Knows nothing of reads."""
