"""A script: reads a MAT file on standard input, and writes its vectors and numbers as a NumPy archive."""

import io
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

_MEMORY = 2 << 30
_DEEPEST = 20  # references in an HDF5 file can form a ring
_LABELS = ("label", "name", "Name")
_VALUES = ("values", "Values", "data", "Data", "value")
_HDF5_SIGNATURE = b"\x89HDF"
_HDF5_START = 512
_PLAIN_CLASSES = {"double", "single", "logical", "char", "cell", "struct", ""}


class Vector(NamedTuple):
    """Numbers, the path to them, and the label that Simulink or the user gave them."""

    path: str
    label: str
    values: Any


def _is_numeric(value: Any) -> bool:
    return isinstance(value, int | float | np.generic | np.ndarray) and np.asarray(value).dtype.kind in "biuf"


def _is_scalar(value: Any) -> bool:
    return _is_numeric(value) and np.size(value) == 1


def _fields(value: Any) -> dict[str, Any] | None:
    if hasattr(value, "_fieldnames"):  # a structure that SciPy left as it was, in an array of two dimensions
        names = value._fieldnames  # noqa: SLF001 - SciPy offers no other list of them
        return {name: getattr(value, name) for name in names}
    return value if isinstance(value, dict) else None


def _of_structure(path: str, fields: dict[str, Any]) -> Iterator[Vector]:
    label = next((fields[key] for key in _LABELS if isinstance(fields.get(key), str)), "")
    for key, item in fields.items():
        if not key.startswith("__"):
            yield from _vectors(f"{path}.{key}" if path else key, item, label if path and key in _VALUES else "")


def _of_items(path: str, items: list[Any]) -> Iterator[Vector]:
    """A cell array or an array of structures. With one sample in each item, the items together are a vector."""
    structures = [fields for item in items if (fields := _fields(item)) is not None]
    if items and all(map(_is_scalar, items)):
        yield Vector(path, "", np.array(items).ravel())
    elif len(structures) > 1 and all(_is_scalar(each) or isinstance(each, str) for each in structures[0].values()):
        for key in (key for key in structures[0] if all(_is_scalar(each.get(key)) for each in structures)):
            yield Vector(f"{path}.{key}", "", np.array([each[key] for each in structures]).ravel())
    else:
        for number, item in enumerate(items, 1):
            yield from _vectors(f"{path}({number})" if structures else f"{path}{{{number}}}", item)


def _vectors(path: str, value: Any, label: str = "") -> Iterator[Vector]:
    """Numbers, vectors and the columns of matrices, however deep in structures and cells."""
    if (fields := _fields(value)) is not None:
        yield from _of_structure(path, fields)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        yield from _of_items(path, value if isinstance(value, list) else list(value.ravel(order="F")))
    elif _is_numeric(value) and (numbers := np.squeeze(value)).size:
        if numbers.ndim < 2:
            yield Vector(path, label, numbers.ravel())
        elif numbers.ndim == 2:
            for number, column in enumerate(numbers.T if len(numbers) >= numbers.shape[1] else numbers, 1):
                yield Vector(f"{path}({number})", label and f"{label}({number})", column)


class _Hdf5:
    """Version 7.3, as the dicts, lists and arrays that SciPy makes of older ones. Nothing outside the file is read."""

    def __init__(self, file: io.BytesIO, most_numbers: int) -> None:
        os.environ["HDF5_PLUGIN_PRELOAD"] = "::"  # no filter is loaded from the disk
        import h5py

        self.h5py = h5py
        self.file = h5py.File(file, "r")
        self.allowance = most_numbers

    def value(self, node: Any, depth: int = 0) -> Any:
        """What a group or a data set holds, or None if it is an object of some class."""
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        is_plain = kind in _PLAIN_CLASSES or kind.startswith(("int", "uint"))
        if depth > _DEEPEST or not is_plain or node.attrs.get("MATLAB_empty") or "MATLAB_sparse" in node.attrs:
            return None
        self._spend(1)
        if isinstance(node, self.h5py.Group):
            return self._structure(node, depth)
        if not isinstance(node, self.h5py.Dataset) or node.is_virtual or node.external:
            return None
        self._spend(node.size)
        if self.h5py.check_ref_dtype(node.dtype):
            return [self.value(self.file[reference], depth + 1) for reference in np.ravel(node[()])]
        if node.dtype.kind not in "biuf":
            return None
        numbers = np.asarray(node[()]).T  # MATLAB stores by columns
        return numbers.astype("<u2").tobytes().decode("utf-16-le", "replace") if kind == "char" else numbers

    def _spend(self, numbers: int) -> None:
        self.allowance -= numbers
        if self.allowance < 0:
            sys.exit(1)

    def _structure(self, group: Any, depth: int) -> Any:
        """In an array of structures, each field is a list of references that has no class of its own."""
        keys = [key for key in group if isinstance(group.get(key, getlink=True), self.h5py.HardLink)]
        fields = {key: self.value(group[key], depth + 1) for key in keys if not key.startswith("#")}
        is_array = all(
            isinstance(item, list) and "MATLAB_class" not in group[key].attrs for key, item in fields.items()
        )
        if not (fields and depth and is_array):
            return fields
        return [dict(zip(fields, items, strict=True)) for items in zip(*fields.values(), strict=True)]


def _variables(content: bytes, most_numbers: int) -> Any:
    file = io.BytesIO(content)
    if content.startswith(_HDF5_SIGNATURE, _HDF5_START):
        reader = _Hdf5(file, most_numbers)
        return reader.value(reader.file)
    from scipy.io import loadmat, whosmat

    if sum(math.prod(shape) for _, shape, _ in whosmat(file)) > most_numbers:
        sys.exit(1)
    return loadmat(file, simplify_cells=True)


def main(most_numbers: int) -> None:
    """Exit with an error on a file that is damaged or too large."""
    content = sys.stdin.buffer.read()
    if sys.platform == "linux":
        import resource

        with suppress(ValueError):  # a small compressed structure can claim any size
            resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY, _MEMORY))
    found = list(_vectors("", _variables(content, most_numbers)))
    if sum(len(vector.values) for vector in found) > most_numbers:
        sys.exit(1)
    # A float would round a 64-bit count of nanoseconds, but not its distance from the first.
    origins = [int(each.values[0]) if each.values.dtype in (np.int64, np.uint64) else 0 for each in found]
    origins = [origin if 2**53 < origin < 2**63 else 0 for origin in origins]
    offsets = [
        each.values.astype(np.int64) - origin if origin else each.values
        for each, origin in zip(found, origins, strict=True)
    ]
    archive = io.BytesIO()
    np.savez(
        archive,
        paths=np.array([vector.path for vector in found], dtype=str),
        labels=np.array([vector.label[:200] for vector in found], dtype=str),
        lengths=np.array([len(vector.values) for vector in found], dtype=int),
        origins=np.array(origins, dtype=np.int64),
        offsets=np.concatenate([np.zeros(0), *offsets], dtype=float),
    )
    sys.stdout.buffer.write(archive.getvalue())


if __name__ == "__main__":
    main(int(sys.argv[1]))
