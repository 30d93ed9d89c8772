"""How far the future may lie from the forecast."""
