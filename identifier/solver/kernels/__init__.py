"""Numba kernels. They work in place on arrays that Python owns, so a run is saved by saving those arrays."""
