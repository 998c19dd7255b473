"""Measured records: reading logs, fitting models to them, and validating those."""
