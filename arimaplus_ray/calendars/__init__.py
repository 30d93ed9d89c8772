"""What a time means: its units, its zone, and the holidays that fall on it. No numba."""
