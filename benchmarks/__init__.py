"""Benchmarks. Run one from the repository root, for instance `python -m benchmarks.laws`."""
