"""A transfer function with dead time, for when there is no model in mind."""
