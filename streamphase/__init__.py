"""A streaming haplotype phaser."""
