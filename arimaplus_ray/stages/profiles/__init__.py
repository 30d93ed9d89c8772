"""A second forecast for daily and finer series: a regression on their recent levels and seasonal profiles."""
