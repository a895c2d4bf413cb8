"""Benchmarks, grouped by what they measure. Run each from the checkout as a module."""
