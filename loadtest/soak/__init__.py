"""A seeded soak of the registry: `python -m loadtest.soak`."""
