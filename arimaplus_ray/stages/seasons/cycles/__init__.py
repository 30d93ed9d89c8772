"""Steady periods that the calendar does not have, such as an hourly job or a payday every 14 days."""
