"""Read files and frames of any supported kind into one standard table of rows."""
