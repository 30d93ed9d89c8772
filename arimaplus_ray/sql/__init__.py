"""BigQuery ML's statements, as a thin layer over `train` and `Model`. sqlglot parses them and DuckDB runs queries."""
