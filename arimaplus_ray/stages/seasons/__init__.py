"""Seasonal components (paper, section 3.4)."""
