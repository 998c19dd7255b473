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
_BEFORE_A_WORD = np.isin(np.arange(256), list(b" \t,;#"))
_LONGEST_SAMPLED_LINE = 20_000
_BYTES_AT_ONCE = 1 << 18
_STRINGS_AT_ONCE = 50_000


class Lines(NamedTuple):
    """Lines of a file, and their numbers in it."""

    texts: Texts
    numbers: Integers

    def sample(self) -> list[str]:
        """Some lines from all along the file, without the blank ones."""
        return [line[:_LONGEST_SAMPLED_LINE] for line in sample(self.texts, 100) if line.strip()]

    def where(self, mask: np.ndarray) -> "Lines":
        """The lines that a mask marks."""
        if mask.all():
            return self
        places = np.flatnonzero(mask)
        return Lines(self.texts.take(places), self.numbers[places])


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


def byte_blocks(content: np.ndarray, overlap: int = 0) -> Iterator[tuple[int, np.ndarray]]:
    """Pieces that fit the processor's cache, each with its position and with `overlap` bytes of the next."""
    for start in range(0, len(content), _BYTES_AT_ONCE):
        yield start, content[start : start + _BYTES_AT_ONCE + overlap]


def count_of(content: np.ndarray, character: str) -> int:
    """How often an ASCII character occurs."""
    return sum(int(np.count_nonzero(block == ord(character))) for _, block in byte_blocks(content))


def _positions(content: np.ndarray, character: str) -> Integers:
    found = [start + np.flatnonzero(block == ord(character)) for start, block in byte_blocks(content)]
    return np.concatenate([np.zeros(0, int), *found])


def lines_of(content: bytes) -> Lines:
    """The lines of UTF-8 text, each still with its newline. The bytes are not copied."""
    data = np.frombuffer(content, np.uint8)
    check_raw_extent(count_of(data, "\n"), 0)
    offsets = np.r_[0, _positions(data, "\n") + 1, len(content)]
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


def holders(texts: Texts, character: str) -> Integers:
    """For each occurrence of an ASCII character, the position of the string that it is in."""
    offsets, content = parts(texts)
    return _holders_of(offsets, offsets[0] + _positions(content[offsets[0] :], character))


def _holders_of(offsets: np.ndarray, positions: Integers) -> Integers:
    return np.searchsorted(offsets, positions.astype(offsets.dtype), side="right") - 1


def have_words(lines: Texts) -> np.ndarray:
    """Whether each line has a word that begins in ASCII. A letter after a digit, as in 1e5, begins none."""
    offsets, content = parts(lines)
    found = initials(lines) >= ord("A")
    for start, block in byte_blocks(content[offsets[0] :], overlap=1):
        letters = np.flatnonzero(block[1:].view(np.int8) >= ord("A"))
        first_letters = letters[_BEFORE_A_WORD[block[letters]]] + 1
        found[_holders_of(offsets, offsets[0] + start + first_letters)] = True
    return found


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


def blocks(texts: Texts) -> Iterator[tuple[int, Texts]]:
    """Pieces that fit the processor's cache, each with its position."""
    for start in range(0, len(texts), _STRINGS_AT_ONCE):
        yield start, texts.slice(start, _STRINGS_AT_ONCE)


def shapes(texts: Texts, position: int = 0) -> Iterator[Shape]:
    """A block of many cells has only a few shapes, so Python can afford to look at each. It begins at `position`."""
    for start, block in blocks(texts):
        offsets, content = parts(block)
        outlines = _from_parts(offsets - offsets[0], content[offsets[0] :].tobytes().translate(_DIGITS_TO_ONES))
        for places in groups(outlines.dictionary_encode().indices.to_numpy()):
            yield Shape(block[int(places[0])].as_py(), position + start + places)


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
