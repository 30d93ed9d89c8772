"""Step changes (paper, section 3.5)."""
