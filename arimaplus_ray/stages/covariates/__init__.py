"""The effect of covariates (paper, section 3.8)."""
