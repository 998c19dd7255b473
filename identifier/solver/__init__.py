"""The stepper: its history, mesh and sources, and the sensitivities of what it computes."""
