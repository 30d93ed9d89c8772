"""Run a model's methods over all its series on an engine."""
