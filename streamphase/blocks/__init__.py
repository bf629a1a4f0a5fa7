"""Allele scores to fragments, and fragments to closed blocks."""
