"""Numerical kernels on plain arrays: Ward, nodewise and multi-task Lasso."""
