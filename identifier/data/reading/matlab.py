"""A script: reads a MAT file on standard input, and writes its vectors and numbers as a NumPy archive.

`mat_files` runs it in a process of its own, and it imports nothing from the package. Its one argument is the most
numbers that the file may hold.
"""

import io
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

_MEMORY_BYTES = 2 * 2**30  # many times what the largest record needs
_DEEPEST = 20  # levels of structures and cells; references in an HDF5 file can form a ring
_LONGEST_LABEL = 200  # characters; the rest is cut off
# The fields in which a structure keeps a signal's label and its values, as Simulink's do.
_LABEL_FIELDS = ("label", "name", "Name")
_VALUE_FIELDS = ("values", "Values", "data", "Data", "value")
_HDF5_SIGNATURE = b"\x89HDF"
_HDF5_START = 512  # bytes of MATLAB's header that come before it in version 7.3
_PLAIN_CLASSES = {"double", "single", "logical", "char", "cell", "struct", ""}  # and those of integers
_NUMERIC_KINDS = "biuf"  # NumPy's codes for booleans, signed and unsigned integers, and floats
_LARGEST_EXACT_INTEGER = 2**53  # that a float holds without rounding


class Vector(NamedTuple):
    """Numbers, the path to them, and the label that Simulink or the user gave them."""

    path: str
    label: str
    values: Any


def _is_numeric(value: Any) -> bool:
    if not isinstance(value, int | float | np.generic | np.ndarray):
        return False
    return np.asarray(value).dtype.kind in _NUMERIC_KINDS


def _is_scalar(value: Any) -> bool:
    return _is_numeric(value) and np.size(value) == 1


def _fields(value: Any) -> dict[str, Any] | None:
    """A structure's fields, or None if the value is no structure."""
    if hasattr(value, "_fieldnames"):  # a structure that SciPy left as it was, in an array of two dimensions
        names = value._fieldnames  # noqa: SLF001 - SciPy offers no other list of them
        return {name: getattr(value, name) for name in names}
    return value if isinstance(value, dict) else None


def _structure_vectors(path: str, fields: dict[str, Any]) -> Iterator[Vector]:
    """The vectors in a structure. With an empty path, its fields are the file's variables."""
    labels = (fields[key] for key in _LABEL_FIELDS if isinstance(fields.get(key), str))
    label = next(labels, "")
    for key, item in fields.items():
        if key.startswith("__"):  # SciPy's notes on the file
            continue
        if path:
            yield from _vectors(f"{path}.{key}", item, label if key in _VALUE_FIELDS else "")
        else:
            yield from _vectors(key, item)


def _is_one_sample(fields: dict[str, Any]) -> bool:
    return all(_is_scalar(value) or isinstance(value, str) for value in fields.values())


def _item_vectors(path: str, items: list[Any]) -> Iterator[Vector]:
    """The vectors in a cell array or an array of structures. Items of one sample each are together a vector."""
    structures = [fields for fields in map(_fields, items) if fields is not None]
    if items and all(map(_is_scalar, items)):
        yield Vector(path, "", np.array(items).ravel())
    elif len(structures) > 1 and _is_one_sample(structures[0]):
        for key in structures[0]:
            samples = [fields.get(key) for fields in structures]
            if all(map(_is_scalar, samples)):
                yield Vector(f"{path}.{key}", "", np.array(samples).ravel())
    else:
        for number, item in enumerate(items, 1):
            subscript = f"({number})" if structures else f"{{{number}}}"  # as MATLAB writes them
            yield from _vectors(path + subscript, item)


def _array_vectors(path: str, numbers: Any, label: str) -> Iterator[Vector]:
    """A number or a vector as it is, and a matrix as vectors along its longer side. Other arrays give none."""
    if numbers.size == 0:
        return
    if numbers.ndim < 2:
        yield Vector(path, label, numbers.ravel())
    elif numbers.ndim == 2:
        rows, columns = numbers.shape
        signals = numbers.T if rows >= columns else numbers
        for number, values in enumerate(signals, 1):
            numbered_label = f"{label}({number})" if label else ""
            yield Vector(f"{path}({number})", numbered_label, values)


def _vectors(path: str, value: Any, label: str = "") -> Iterator[Vector]:
    """Numbers, vectors and the columns of matrices, however deep in structures and cells."""
    fields = _fields(value)
    if fields is not None:
        yield from _structure_vectors(path, fields)
    elif isinstance(value, list):
        yield from _item_vectors(path, value)
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield from _item_vectors(path, list(value.ravel(order="F")))
    elif _is_numeric(value):
        yield from _array_vectors(path, np.squeeze(value), label)


def _matlab_class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _is_plain(node: Any) -> bool:
    """Whether an HDF5 node holds ordinary data: no object, and no empty or sparse array."""
    matlab_class = _matlab_class(node)
    if matlab_class not in _PLAIN_CLASSES and not matlab_class.startswith(("int", "uint")):
        return False
    return not node.attrs.get("MATLAB_empty") and "MATLAB_sparse" not in node.attrs


class _Hdf5:
    """Version 7.3, as the dicts, lists and arrays that SciPy makes of older ones. Nothing outside the file is read."""

    def __init__(self, file: io.BytesIO, most_numbers: int) -> None:
        os.environ["HDF5_PLUGIN_PRELOAD"] = "::"  # no filter is loaded from the disk
        import h5py

        self.h5py = h5py
        self.file = h5py.File(file, "r")
        self.numbers_left = most_numbers

    def value(self, node: Any, depth: int = 0) -> Any:
        """What a group or a data set holds, or None if that is not ordinary data in this file."""
        if depth > _DEEPEST or not _is_plain(node):
            return None
        self._count(1)  # so that a file of very many empty nodes is refused too
        if isinstance(node, self.h5py.Group):
            return self._structure(node, depth)
        if not isinstance(node, self.h5py.Dataset) or node.is_virtual or node.external:
            return None
        self._count(node.size)
        if self.h5py.check_ref_dtype(node.dtype):
            return [self.value(self.file[reference], depth + 1) for reference in np.ravel(node[()])]
        if node.dtype.kind not in _NUMERIC_KINDS:
            return None
        numbers = np.asarray(node[()]).T  # MATLAB stores by columns
        if _matlab_class(node) == "char":
            return numbers.astype("<u2").tobytes().decode("utf-16-le", "replace")
        return numbers

    def _count(self, numbers: int) -> None:
        """Count numbers against the limit before they are read, and exit if they pass it."""
        self.numbers_left -= numbers
        if self.numbers_left < 0:
            sys.exit(1)

    def _structure(self, group: Any, depth: int) -> Any:
        """A dict of fields; or a list of them, for an array of structures.

        In such an array, each field is a list of references that has no class of its own.
        """
        fields = {}
        for key in group:
            is_in_this_file = isinstance(group.get(key, getlink=True), self.h5py.HardLink)
            if is_in_this_file and not key.startswith("#"):  # MATLAB keeps what references point to in `#refs#`
                fields[key] = self.value(group[key], depth + 1)
        if depth == 0 or not fields:
            return fields
        are_lists = all(isinstance(item, list) for item in fields.values())
        if not are_lists or any("MATLAB_class" in group[key].attrs for key in fields):
            return fields
        return [dict(zip(fields, items, strict=True)) for items in zip(*fields.values(), strict=True)]


def _variables(content: bytes, most_numbers: int) -> Any:
    """The file's variables by name."""
    file = io.BytesIO(content)
    if content.startswith(_HDF5_SIGNATURE, _HDF5_START):
        reader = _Hdf5(file, most_numbers)
        return reader.value(reader.file)
    from scipy.io import loadmat, whosmat

    if sum(math.prod(shape) for _, shape, _ in whosmat(file)) > most_numbers:
        sys.exit(1)
    return loadmat(file, simplify_cells=True)


def _origin(values: Any) -> int:
    """The first value of a 64-bit count that a float would round, such as nanoseconds since 1970; otherwise 0."""
    if values.dtype not in (np.int64, np.uint64):
        return 0
    first = int(values[0])
    return first if _LARGEST_EXACT_INTEGER < first <= np.iinfo(np.int64).max else 0


def _archive(vectors: list[Vector]) -> bytes:
    """The vectors as an npz file. Their values lie end to end, each as its offset from its vector's origin."""
    origins = [_origin(vector.values) for vector in vectors]
    offsets = [
        vector.values.astype(np.int64) - origin if origin else vector.values
        for vector, origin in zip(vectors, origins, strict=True)
    ]
    archive = io.BytesIO()
    np.savez(
        archive,
        paths=np.array([vector.path for vector in vectors], dtype=str),
        labels=np.array([vector.label[:_LONGEST_LABEL] for vector in vectors], dtype=str),
        lengths=np.array([len(vector.values) for vector in vectors], dtype=int),
        origins=np.array(origins, dtype=np.int64),
        offsets=np.concatenate([np.zeros(0), *offsets], dtype=float),
    )
    return archive.getvalue()


def main(most_numbers: int) -> None:
    """Exit with an error on a file that is damaged or too large."""
    content = sys.stdin.buffer.read()
    if sys.platform == "linux":
        import resource

        with suppress(ValueError):  # a small compressed structure can claim any size
            resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    vectors = list(_vectors("", _variables(content, most_numbers)))
    if sum(len(vector.values) for vector in vectors) > most_numbers:
        sys.exit(1)
    sys.stdout.buffer.write(_archive(vectors))


if __name__ == "__main__":
    main(int(sys.argv[1]))
