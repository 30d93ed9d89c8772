"""Charts of a model's series, and the HTML report. They need the `plot` extra."""
