"""From a file to a table of named columns."""
