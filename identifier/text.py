"""Reading users' files: the size check and the decoding that every reader shares."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from identifier.errors import InputError, excerpt

_MEGABYTE = 1e6
_LONGEST_SHOWN_PATH = 200  # characters

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD_BYTES = 2000  # in which the zero bytes of UTF-16 are looked for: the first few lines
_UTF16_ZERO_SHARE = 0.25  # ASCII characters in UTF-16 are half zero bytes, and other encodings have none
_END_PADDING = b"\0\x1a"  # unused space, and the end-of-file character of DOS

_DETECTED_BYTES = 100_000  # from which a code page is detected; names and titles are near the top
_NON_LATIN_WORD = re.compile(
    rb"""
      [\x80-\xff]{4}                                # four bytes in a row outside ASCII
    | (?<![A-Za-z]) [\xc0-\xff]{2,3} (?![A-Za-z])   # a short word with no ASCII letter, such as a Cyrillic one
    | [\x81-\x9f] [\x80-\xff]{2}                    # the lead byte of a Japanese character, and two more
    """,
    re.VERBOSE,
)
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]")  # cp1252 has no such characters
_WORD_OUTSIDE_ASCII = re.compile(
    rb"""
    (?<![\x40-\xff])    # the start of a word
    [\x40-\x7f]*        # any ASCII letters
    [\x80-\xff]         # a byte outside ASCII
    [\x40-\xff]*        # the rest of the word
    """,
    re.VERBOSE,
)
_WESTERN = "cp1252"
_CODE_PAGES = [
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp874"),  # Windows, one byte a character
    *("cp866", "koi8-r"),  # older Cyrillic
    *("cp932", "cp949", "gb18030", "big5"),  # Japanese, Korean and Chinese
]
# The detector's scores are low for a few words, even when it is right. So a low score is accepted if it leads the
# score of every other decoding by a clear factor.
_LEAST_CONFIDENCE = 0.08
_CLEAR_LEAD = 1.3


class _Decoding(NamedTuple):
    """Some words as a code page reads them, and the detector's confidence in that, from 0 to 1."""

    code_page: str
    text: str
    confidence: float


def check_size(size: int, field: str, limit: int) -> None:
    """Refuse a file past its limit."""
    if size > limit:
        message = f"is {size / _MEGABYTE:,.1f} MB, over the limit of {limit / _MEGABYTE:g} MB; cut it down"
        raise InputError(field, message)


def read_bytes(path: Path, field: str, limit: int, remedy: str = "check the path") -> bytes:
    """A file's content, unless it is too large."""
    try:
        check_size(path.stat().st_size, field, limit)
        with path.open("rb") as file:
            content = file.read(limit + 1)  # a pipe has no size to check beforehand
    except OSError as error:
        shown = excerpt(path, _LONGEST_SHOWN_PATH)
        raise InputError(field, f"cannot open {shown} ({error.strerror}); {remedy}") from None
    check_size(len(content), field, limit)
    return content


def decode(content: bytes, field: str) -> str:
    """Text in UTF-8, -16 or -32, or a legacy code page, with every line ending made a newline."""
    text, doubt = recoded(content, field)
    if doubt:
        raise InputError(field, f"{doubt}; save it as UTF-8")
    return text.decode()


def recoded(content: bytes, field: str) -> tuple[bytes, str]:
    """The text in UTF-8 with newlines, and a warning that is empty unless its code page is in doubt."""
    doubt = ""
    if not content.isascii() or 0 in content[:_HEAD_BYTES]:
        try:
            text = content.decode(_unicode_encoding(content)).replace("\N{BYTE ORDER MARK}", "")
        except UnicodeDecodeError:
            code_page, doubt = _code_page(content)
            text = content.decode(code_page, errors="replace")
        content = text.encode()
        del text  # a large log is copied again below
    content = content.rstrip(_END_PADDING)
    if 0 in content:
        raise InputError(field, "is not a text file; save it as UTF-8 text")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, doubt


def _unicode_encoding(content: bytes) -> str:
    """The encoding that the byte-order mark names. Without a mark, UTF-16 shows in its many zero bytes."""
    head = content[:_HEAD_BYTES]
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) <= _UTF16_ZERO_SHARE * len(head):
        return "utf-8"
    zeros_come_second = head[1::2].count(0) > head[::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"


def _decodings(words: bytes) -> list[_Decoding]:
    """The different texts that the code pages make of some words, the likeliest first."""
    import chardet

    by_text: dict[str, _Decoding] = {}
    for guess in chardet.detect_all(words, ignore_threshold=True, include_encodings=_CODE_PAGES):
        code_page = guess["encoding"] or _WESTERN
        text = words.decode(code_page, errors="replace")
        by_text.setdefault(text, _Decoding(code_page, text, guess["confidence"]))
    return list(by_text.values())


def _code_page(content: bytes) -> tuple[str, str]:
    """The likeliest code page, and a warning that is empty unless it is in doubt.

    It is the Western one unless whole words lie outside ASCII: a lone degree sign gives a detector too little to go on.
    """
    head = content[:_DETECTED_BYTES]
    if not (_NON_LATIN_WORD.search(head) or _NOT_WESTERN.search(head)):
        return _WESTERN, ""
    distinct_words = dict.fromkeys(_WORD_OUTSIDE_ASCII.findall(head))
    best, *others = _decodings(b" ".join(distinct_words))
    next_confidence = max((other.confidence for other in others), default=0.0)
    if best.confidence >= max(_LEAST_CONFIDENCE, _CLEAR_LEAD * next_confidence):
        return best.code_page, ""
    doubt = f"is not in UTF-8, and its encoding is uncertain: as {best.code_page} it has {excerpt(best.text)}"
    return best.code_page, doubt


def spoken_list(names: Sequence[str]) -> str:
    """Names as a sentence lists them.

    >>> spoken_list(["a", "b", "c"])
    'a, b and c'
    """
    parts = [", ".join(names[:-1]), names[-1]]
    return " and ".join(part for part in parts if part)
