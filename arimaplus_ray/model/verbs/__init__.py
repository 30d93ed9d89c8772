"""A module for each of `Model`'s methods, or for a few that belong together."""
