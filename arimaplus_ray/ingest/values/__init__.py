"""Read dates and numbers as people write them."""
