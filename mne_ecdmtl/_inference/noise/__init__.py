"""Step 1: each window's noise, from a covariance, from the baseline or from trials."""
