"""Reducing a long signal to few enough samples to draw, without losing its peaks."""

import numpy as np

from identifier.arrays import Floats

_BLOCKS = 1500  # about one for each pixel across a wide plot


def thinned(time: Floats, values: Floats, blocks: int = _BLOCKS) -> tuple[Floats, Floats]:
    """The times and values of the finite samples, or of their extremes if they are many.

    The samples are cut into about `blocks` blocks of equal length, and the minimum and maximum of each are kept.

    >>> time, values = thinned(np.arange(8), np.array([1, 9, 2, 0, 5, 4, 7, 6]), blocks=2)
    >>> time.tolist(), values.tolist()
    ([1, 3, 5, 6], [9, 0, 4, 7])
    """
    is_known = np.isfinite(values)
    time = time[is_known]
    values = values[is_known]
    block_length = len(values) // blocks
    if block_length < 2:
        return time, values
    padding = -len(values) % block_length
    by_block = np.pad(values, (0, padding), mode="edge").reshape(-1, block_length)
    block_starts = block_length * np.arange(len(by_block))
    minima = block_starts + by_block.argmin(axis=1)
    maxima = block_starts + by_block.argmax(axis=1)
    kept = np.union1d(minima, maxima)
    return time[kept], values[kept]
