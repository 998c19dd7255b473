"""A script: reads a MAT file on standard input, and writes its longest vectors as a NumPy archive."""

import io
import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat


def _vectors(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Vectors, the columns of matrices, and the same inside structures."""
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.startswith("__"):
                yield from _vectors(f"{name}.{key}" if name else key, item)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim == 1:
        yield name, value
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim == 2:
        for i, column in enumerate(value.T if len(value) >= value.shape[1] else value, 1):
            yield f"{name}({i})", column


def main(most_numbers: int) -> None:
    """Exit with an error on a file that is damaged or too large."""
    file = io.BytesIO(sys.stdin.buffer.read())
    if sys.platform == "linux":
        import resource

        with suppress(ValueError):  # a small compressed structure can claim any size
            resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
    if sum(math.prod(shape) for _, shape, _ in whosmat(file)) > most_numbers:
        sys.exit(1)
    found = list(_vectors("", loadmat(file, simplify_cells=True)))
    longest = max((len(vector) for _, vector in found), default=0)
    kept = {name: vector for name, vector in found if len(vector) == longest}
    archive = io.BytesIO()
    np.savez(archive, names=np.array(list(kept), dtype=str), values=np.array(list(kept.values()), dtype=float))
    sys.stdout.buffer.write(archive.getvalue())


if __name__ == "__main__":
    main(int(sys.argv[1]))
