"""The compiled stepper, and what feeds it and watches it."""
