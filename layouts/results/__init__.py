"""Starting runs and showing what they find."""
