"""Belief propagation, for any ploidy."""
