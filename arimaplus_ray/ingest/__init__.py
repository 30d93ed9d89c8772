"""From whatever users have to one canonical table of rows."""
