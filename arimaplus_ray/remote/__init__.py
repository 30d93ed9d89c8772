"""A model that is read through a server."""
