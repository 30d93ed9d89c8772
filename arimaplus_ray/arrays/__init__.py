"""Array helpers that every layer shares."""
