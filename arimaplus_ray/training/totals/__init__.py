"""The totals of a hierarchy: summed from their children, fitted like any series, and then reconciled."""
