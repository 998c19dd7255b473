"""The LMI, its hypotheses, and characteristic roots."""
