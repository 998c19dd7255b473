"""The Records view: from a log file to a model."""
