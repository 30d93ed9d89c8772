"""Cross-learning: priors that are pooled over a table's series (the donors), for series with too little history."""
