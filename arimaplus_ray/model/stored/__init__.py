"""A version's tables: their schema, and blocks of their rows as arrays."""
