"""Fewer samples, for drawing."""

import numpy as np

from identifier.arrays import Floats


def thinned(time: Floats, values: Floats, stretches: int = 1500) -> tuple[Floats, Floats]:
    """The known samples; or, if they are many, the extremes of each of about so many stretches."""
    known = np.isfinite(values)
    time, values, size = time[known], values[known], int(known.sum()) // stretches
    if size < 2:
        return time, values
    blocks = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    kept = np.unique(np.r_[blocks.argmin(axis=1), blocks.argmax(axis=1)] + np.tile(size * np.arange(len(blocks)), 2))
    return time[kept], values[kept]
