"""Holiday effects (paper, section 3.2)."""
