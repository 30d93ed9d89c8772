"""What happened to rows and series, counted for each series, added up for the run, and put into words."""
