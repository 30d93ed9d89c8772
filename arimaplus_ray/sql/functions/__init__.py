"""`CREATE MODEL`, the `ML.` and `AI.` table functions, and the public holiday table."""
