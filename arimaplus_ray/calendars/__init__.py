"""Time units, time zones, holidays and fiscal calendars. Nothing here imports numba."""
