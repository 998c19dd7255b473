"""Plotly figures, as pure functions that return plain dicts. assets/plots.js draws and themes them."""
