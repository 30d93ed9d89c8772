"""The levels of a hierarchy, and the reconciliation of their forecasts."""
