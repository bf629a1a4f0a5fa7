"""Seeded data with a known answer."""
