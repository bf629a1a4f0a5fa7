"""Fragment files in HapCUT2's format: reading, writing and solving them."""
