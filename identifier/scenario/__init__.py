"""Scenarios: the schema, TOML files, formulas and the gallery."""
