"""Formulas: parsing, differentiating, bounding, typesetting and compiling them."""
