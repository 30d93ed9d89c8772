"""What the series of a table know together, for those that know too little alone."""
