"""Missing points (paper, section 3.1.2)."""
