"""Benchmarks. Run one from the repository root, for instance `python -m benchmarks.laws`."""

HALF_INTERVAL = 1.96  # standard errors to each side, in a 95% interval
