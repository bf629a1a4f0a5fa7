"""Phasing relatives together: `--ped` and `--ibd`."""
