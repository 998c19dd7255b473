"""The online identifier: its laws, excitation and selection."""
