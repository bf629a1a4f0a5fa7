"""The proven optimum of minimum error correction."""
