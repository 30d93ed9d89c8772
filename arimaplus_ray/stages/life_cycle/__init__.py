"""Products that are launched, rest for a part of the year, and stop."""
