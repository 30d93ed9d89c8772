"""Draw charts and pages from plain frames and text. Nothing here reads a model."""
