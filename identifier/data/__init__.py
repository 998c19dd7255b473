"""Records with named channels, and the readers of logs."""
