"""The output-error fitter: its starts, the uncertainty of what it finds, and validation."""
