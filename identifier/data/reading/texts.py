"""Many strings at once, as an Arrow array: the few operations that Arrow's own kernels lack or do slowly."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from identifier.arrays import Integers
from identifier.data.reading.table import check_raw_extent, sample_places

Texts = Any  # a pyarrow.StringArray without nulls; PyArrow has no type annotations
_DIGITS_TO_ONES = bytes.maketrans(b"0123456789", b"1" * 10)


class Lines(NamedTuple):
    """Lines of a file, and their numbers in it."""

    texts: Texts
    numbers: Integers

    def where(self, mask: np.ndarray) -> "Lines":
        """The lines that a mask marks."""
        return self if mask.all() else Lines(self.texts.filter(mask), self.numbers[mask])


class Shape(NamedTuple):
    """The cells that differ only in their digits: their positions, and the first of them."""

    example: str
    places: Integers


def texts_of(strings: Sequence[str]) -> Texts:
    """Python's strings as Arrow's."""
    return pa.array(strings, pa.string())


def _from_parts(offsets: np.ndarray, content: Any) -> Texts:
    bounds = pa.py_buffer(offsets.astype(np.int32, copy=False))
    return pa.StringArray.from_buffers(len(offsets) - 1, bounds, pa.py_buffer(content))


def parts(texts: Texts) -> tuple[np.ndarray, np.ndarray]:
    """Where each string begins and the last one ends, and the bytes that those offsets point into."""
    if not len(texts):
        return np.zeros(1, np.int32), np.zeros(0, np.uint8)
    _, bounds, content = texts.buffers()
    offsets = np.frombuffer(bounds, np.int32, len(texts) + 1, 4 * texts.offset)
    return offsets, np.frombuffer(content or b"", np.uint8)[: offsets[-1]]


def lines_of(content: bytes) -> Lines:
    """The lines of UTF-8 text, each still with its newline. The bytes are not copied."""
    is_end = np.frombuffer(content, np.uint8) == ord("\n")
    check_raw_extent(int(np.count_nonzero(is_end)), 0)
    offsets = np.r_[0, np.flatnonzero(is_end) + 1, len(content)]
    if offsets[-1] == offsets[-2]:
        offsets = offsets[:-1]
    return Lines(_from_parts(offsets, content), np.arange(1, len(offsets)))


def sample(texts: Texts, count: int = 300) -> list[str]:
    """Some strings from all along the array."""
    return texts.take(sample_places(len(texts), count)).to_pylist()


def initials(texts: Texts) -> np.ndarray:
    """Each string's first byte, or 0 if it is empty."""
    offsets, content = parts(texts)
    if not len(content):
        return np.zeros(len(texts), np.uint8)
    found = content.take(offsets[:-1], mode="clip")
    found[offsets[1:] == offsets[:-1]] = 0
    return found


def byte_set(characters: str) -> np.ndarray:
    """A table that tells of each byte whether it is one of some ASCII characters."""
    return np.isin(np.arange(256), list(characters.encode()))


def holders(texts: Texts, character: str, or_above: bool = False) -> Integers:
    """For each occurrence of an ASCII character, the position of the string that it is in."""
    offsets, content = parts(texts)
    content = content[offsets[0] :]
    found = np.flatnonzero(content >= ord(character) if or_above else content == ord(character))
    return np.searchsorted(offsets, found + offsets[0], side="right") - 1


def matches(texts: Texts, pattern: str) -> np.ndarray:
    """Whether each string has a match of a regular expression."""
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def distinct(texts: Texts) -> tuple[list[str], Integers]:
    """The different strings in the order of their first appearance, and which of them each string is."""
    encoded = texts.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def groups(codes: Integers) -> list[Integers]:
    """For each of the codes 0, 1, 2 and so on, the positions that have it."""
    counts = np.bincount(codes)
    if len(counts) == 1:
        return [np.arange(len(codes))]
    order = np.argsort(codes.astype(np.min_scalar_type(len(counts))), kind="stable")
    return np.split(order, np.cumsum(counts)[:-1])


def shapes(texts: Texts) -> Iterator[Shape]:
    """A column of millions of cells has only a few shapes, so Python can afford to look at each of those."""
    if not len(texts):
        return
    offsets, content = parts(texts)
    outlines = _from_parts(offsets, content.tobytes().translate(_DIGITS_TO_ONES))
    for places in groups(outlines.dictionary_encode().indices.to_numpy()):
        yield Shape(texts[int(places[0])].as_py(), places)


def chosen(texts: Texts, places: Integers) -> Texts:
    """The strings at some rising positions. A run of neighbours is not copied."""
    if len(places) and places[-1] - places[0] + 1 == len(places):
        return texts.slice(int(places[0]), len(places))
    return texts.take(places)


def byte_matrix(texts: Texts) -> np.ndarray:
    """Strings of one length as the rows of a matrix."""
    offsets, content = parts(texts)
    return content[offsets[0] :].reshape(len(texts), -1)


def row_texts(matrix: np.ndarray) -> Texts:
    """The rows of a matrix of bytes as strings."""
    return _from_parts(np.arange(len(matrix) + 1) * matrix.shape[1], np.ascontiguousarray(matrix).ravel())


def joined(first: Texts, second: Texts) -> Texts:
    """Each pair of strings with a space between them."""
    return pc.ascii_trim_whitespace(pc.binary_join_element_wise(first, second, " "))
