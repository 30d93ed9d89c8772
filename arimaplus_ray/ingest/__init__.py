"""From whatever users have to one canonical table of rows, and the time grids that rows lie on."""
