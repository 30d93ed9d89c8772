"""Young seasons: seasonality that is estimated from fewer than two full cycles of history."""
