"""A seeded study of the equation fitter: noisy logs of models from the literature, with known parameters."""
