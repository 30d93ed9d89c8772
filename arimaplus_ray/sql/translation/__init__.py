"""From BigQuery's SQL to DuckDB's, so that both give the same answer."""
