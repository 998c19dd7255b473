"""Many strings at once, as an Arrow array: the few operations that Arrow's own kernels lack or do slowly.

Arrow keeps the bytes of all the strings end to end, with the offset at which each begins. NumPy can search those bytes
directly, so that no Python string is made for each cell.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from identifier.arrays import Flags, Integers
from identifier.data.reading.table import SAMPLE_SIZE, check_raw_extent, sample_positions

Texts = Any  # a pyarrow.StringArray without nulls; PyArrow has no type annotations
Bytes = NDArray[np.uint8]

SAMPLED_LINES = 100  # by which a file's form is judged; fewer than for cells, since each line is parsed in several ways
_LONGEST_SAMPLED_LINE = 20_000  # characters, which leaves 40 for each of the most columns that a record may have
# Long arrays are worked through in blocks that fit the processor's cache.
_BYTES_AT_ONCE = 1 << 18
_STRINGS_AT_ONCE = 50_000
_DIGITS_TO_ONES = bytes.maketrans(b"0123456789", b"1" * 10)


def byte_set(characters: str) -> Flags:
    """A table to index by a byte, which tells whether it is one of some ASCII characters."""
    every_byte = np.arange(256)
    return np.isin(every_byte, list(characters.encode()))


_BEFORE_A_WORD = byte_set(" \t,;#")


class Lines(NamedTuple):
    """Lines of a file, and their numbers in it."""

    texts: Texts
    numbers: Integers

    def line(self, position: int) -> str:
        """The text of one line."""
        return self.texts[position].as_py()

    def sample(self) -> list[str]:
        """Some lines from all along the file, without the blank ones."""
        return [line[:_LONGEST_SAMPLED_LINE] for line in sample(self.texts, SAMPLED_LINES) if line.strip()]

    def where(self, mask: Flags) -> "Lines":
        """The lines that a mask marks."""
        if mask.all():
            return self
        positions = np.flatnonzero(mask)
        return Lines(self.texts.take(positions), self.numbers[positions])


class CellGroup(NamedTuple):
    """Cells that differ only in their digits, such as `20.5 °C` and `19.8 °C`. They are all parsed the same way."""

    example: str  # the first of them
    positions: Integers


class Buffers(NamedTuple):
    """Arrow's storage: string i is `content[offsets[i] : offsets[i + 1]]`."""

    offsets: NDArray[np.int32]  # (strings + 1,); the first is above 0 in a slice of a longer array
    content: Bytes

    @property
    def own_content(self) -> Bytes:
        """The bytes of just these strings."""
        return self.content[self.offsets[0] :]

    def strings_at(self, own_positions: Integers) -> Integers:
        """For some positions in `own_content`, which string each is in."""
        positions = (self.offsets[0] + own_positions).astype(self.offsets.dtype)
        return np.searchsorted(self.offsets, positions, side="right") - 1


def texts_of(strings: Sequence[str]) -> Texts:
    """Python's strings as Arrow's."""
    return pa.array(strings, pa.string())


def _from_buffers(offsets: Integers, content: Any) -> Texts:
    offset_buffer = pa.py_buffer(offsets.astype(np.int32, copy=False))
    return pa.StringArray.from_buffers(len(offsets) - 1, offset_buffer, pa.py_buffer(content))


def buffers(texts: Texts) -> Buffers:
    """A view of the strings' storage. Nothing is copied."""
    if not len(texts):
        return Buffers(np.zeros(1, np.int32), np.zeros(0, np.uint8))
    _, offset_buffer, content_buffer = texts.buffers()
    skipped_bytes = np.dtype(np.int32).itemsize * texts.offset
    offsets = np.frombuffer(offset_buffer, np.int32, count=len(texts) + 1, offset=skipped_bytes)
    content = np.frombuffer(content_buffer or b"", np.uint8)
    return Buffers(offsets, content[: offsets[-1]])


def _byte_blocks(content: Bytes, overlap: int = 0) -> Iterator[tuple[int, Bytes]]:
    """Blocks of bytes, each with its position and with `overlap` bytes of the next."""
    for start in range(0, len(content), _BYTES_AT_ONCE):
        yield start, content[start : start + _BYTES_AT_ONCE + overlap]


def count_of(content: Bytes, character: str) -> int:
    """How often an ASCII character occurs."""
    return sum(int(np.count_nonzero(block == ord(character))) for _, block in _byte_blocks(content))


def _byte_positions(content: Bytes, character: str) -> Integers:
    found = [start + np.flatnonzero(block == ord(character)) for start, block in _byte_blocks(content)]
    return np.concatenate([np.zeros(0, int), *found])


def lines_of(content: bytes) -> Lines:
    """The lines of UTF-8 text, each still with its newline. The bytes are not copied."""
    data = np.frombuffer(content, np.uint8)
    check_raw_extent(lines=count_of(data, "\n"), cells=0)
    offsets = np.r_[0, _byte_positions(data, "\n") + 1, len(content)]
    if offsets[-1] == offsets[-2]:  # nothing follows the last newline
        offsets = offsets[:-1]
    return Lines(_from_buffers(offsets, content), np.arange(1, len(offsets)))


def sample(texts: Texts, count: int = SAMPLE_SIZE) -> list[str]:
    """Some strings from all along the array."""
    return texts.take(sample_positions(len(texts), count)).to_pylist()


def first_bytes(texts: Texts) -> Bytes:
    """Each string's first byte, or 0 if it is empty."""
    offsets, content = buffers(texts)
    if not len(content):
        return np.zeros(len(texts), np.uint8)
    starts = offsets[:-1]
    ends = offsets[1:]
    found = content.take(starts, mode="clip")
    found[starts == ends] = 0
    return found


def occurrences(texts: Texts, character: str) -> Integers:
    """For each occurrence of an ASCII character, the position of the string that it is in.

    >>> occurrences(texts_of(["1,5", "2", "1,000,000"]), ",").tolist()
    [0, 2, 2]
    """
    storage = buffers(texts)
    return storage.strings_at(_byte_positions(storage.own_content, character))


def have_words(lines: Texts) -> Flags:
    """Whether each line has a word that begins in ASCII. A letter after a digit, as in 1e5, begins none."""
    storage = buffers(lines)
    has_word = first_bytes(lines) >= ord("A")
    for start, block in _byte_blocks(storage.own_content, overlap=1):
        next_bytes = block[1:].view(np.int8)  # signed, so that the bytes outside ASCII are negative
        before_letters = np.flatnonzero(next_bytes >= ord("A"))
        before_words = before_letters[_BEFORE_A_WORD[block[before_letters]]]
        has_word[storage.strings_at(start + before_words + 1)] = True
    return has_word


def matches(texts: Texts, pattern: str) -> Flags:
    """Whether each string has a match of a regular expression, in the syntax of RE2."""
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def distinct(texts: Texts) -> tuple[list[str], Integers]:
    """The different strings in the order of their first appearance, and which of them each string is."""
    encoded = texts.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def positions_by_code(codes: Integers) -> list[Integers]:
    """For each of the codes 0, 1, 2 and so on, the positions that have it."""
    counts = np.bincount(codes)
    if len(counts) == 1:
        return [np.arange(len(codes))]
    narrow_codes = codes.astype(np.min_scalar_type(len(counts)))  # NumPy sorts narrow integers in linear time
    order = np.argsort(narrow_codes, kind="stable")
    return np.split(order, np.cumsum(counts)[:-1])


def blocks(texts: Texts) -> Iterator[tuple[int, Texts]]:
    """Blocks of strings, each with its position."""
    for start in range(0, len(texts), _STRINGS_AT_ONCE):
        yield start, texts.slice(start, _STRINGS_AT_ONCE)


def cell_groups(texts: Texts, first_position: int = 0) -> Iterator[CellGroup]:
    """The cells of each block, in groups that differ only in their digits. Positions count from `first_position`.

    Even a long column has few groups, so Python can afford to look at one example of each.

    >>> [(group.example, group.positions.tolist()) for group in cell_groups(texts_of(["20.5", "Bad", "19.8"]))]
    [('20.5', [0, 2]), ('Bad', [1])]
    """
    for start, block in blocks(texts):
        storage = buffers(block)
        with_ones = storage.own_content.tobytes().translate(_DIGITS_TO_ONES)
        templates = _from_buffers(storage.offsets - storage.offsets[0], with_ones)
        codes = templates.dictionary_encode().indices.to_numpy()
        for positions in positions_by_code(codes):
            example = block[int(positions[0])].as_py()
            yield CellGroup(example, first_position + start + positions)


def take_rising(texts: Texts, positions: Integers) -> Texts:
    """The strings at some rising positions. If those are consecutive, the strings are not copied."""
    if len(positions) and positions[-1] - positions[0] + 1 == len(positions):
        return texts.slice(int(positions[0]), len(positions))
    return texts.take(positions)


def byte_matrix(texts: Texts) -> Bytes:
    """Strings of one length as a matrix of shape (strings, bytes)."""
    return buffers(texts).own_content.reshape(len(texts), -1)


def row_texts(matrix: Bytes) -> Texts:
    """The rows of a matrix of bytes as strings."""
    count, length = matrix.shape
    offsets = np.arange(count + 1) * length
    return _from_buffers(offsets, np.ascontiguousarray(matrix).ravel())


def joined(first: Texts, second: Texts) -> Texts:
    """Each pair of strings with a space between them."""
    return pc.ascii_trim_whitespace(pc.binary_join_element_wise(first, second, " "))
