"""Scenario files, links and the gallery; a scenario's run and its result."""
