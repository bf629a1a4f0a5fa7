"""Judging a phasing: its statistics, and its errors against a truth."""
