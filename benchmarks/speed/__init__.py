"""Time and memory; run it with ``python -m benchmarks.speed``."""
