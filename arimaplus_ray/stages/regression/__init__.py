"""Regression on a user's covariates (paper, section 3.8), and on moving holidays and working days."""
