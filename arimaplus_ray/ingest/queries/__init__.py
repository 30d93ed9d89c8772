"""Rows that a query gives: from a Prometheus, or from a database."""
