"""The forecast errors: their standard deviation, skew and tails."""
