"""The `delaylab` command."""
