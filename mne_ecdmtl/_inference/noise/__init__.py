"""Each window's noise: from a covariance alone, from the baseline or from trials."""
