"""Reading users' files: the size check and the decoding that every reader shares."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from identifier.errors import InputError, excerpt

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD = 2000  # bytes
_DETECTED_BYTES = 100_000
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{4}|(?<![A-Za-z])[\xc0-\xff]{2,3}(?![A-Za-z])|[\x81-\x9f][\x80-\xff]{2}")
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]")  # cp1252 has no such characters
_WORD_OUTSIDE_ASCII = re.compile(rb"(?<![\x40-\xff])[\x40-\x7f]*[\x80-\xff][\x40-\xff]*")
# Windows' code pages, and the two older Cyrillic ones.
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp874", "cp866", "koi8-r"]
_CODE_PAGES += ["cp932", "cp949", "gb18030", "big5"]
# The detector's scores are low for a few words, even when it is right.
_LEAST_CONFIDENCE = 0.08
_CLEAR_LEAD = 1.3


def check_size(size: int, field: str, limit: int) -> None:
    """Refuse a file past its limit."""
    if size > limit:
        raise InputError(field, f"is {size / 1e6:,.1f} MB, over the limit of {limit / 1e6:g} MB; cut it down")


def read_bytes(path: Path, field: str, limit: int, remedy: str = "check the path") -> bytes:
    """A file's content, unless it is too large."""
    try:
        check_size(path.stat().st_size, field, limit)
        with path.open("rb") as file:
            content = file.read(limit + 1)  # a pipe has no size to check beforehand
    except OSError as error:
        raise InputError(field, f"cannot open {excerpt(path, 200)} ({error.strerror}); {remedy}") from None
    check_size(len(content), field, limit)
    return content


def decode(content: bytes, field: str) -> str:
    """Text in UTF-8, -16 or -32, or a legacy code page, with every line ending made a newline."""
    text, doubt = recoded(content, field)
    if doubt:
        raise InputError(field, f"{doubt}; save it as UTF-8")
    return text.decode()


def recoded(content: bytes, field: str) -> tuple[bytes, str]:
    """The same text as UTF-8; and, if its code page is in doubt, words that say so."""
    doubt = ""
    if not content.isascii() or 0 in content[:_HEAD]:
        try:
            content = content.decode(_unicode_form(content)).replace("\ufeff", "").encode()
        except UnicodeDecodeError:
            code_page, doubt = _code_page(content)
            content = content.decode(code_page, errors="replace").encode()
    content = content.rstrip(b"\0\x1a")
    if 0 in content:
        raise InputError(field, "is not a text file; save it as UTF-8 text")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, doubt


def _unicode_form(content: bytes) -> str:
    """By the byte-order mark; without one, UTF-16 shows in the zeros between ASCII characters."""
    head = content[:_HEAD]
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _code_page(content: bytes) -> tuple[str, str]:
    """Western unless whole words lie outside ASCII: a lone degree sign gives a detector too little to go on."""
    head = content[:_DETECTED_BYTES]
    if not (_FOREIGN_WORD.search(head) or _NOT_WESTERN.search(head)):
        return "cp1252", ""
    import chardet

    words = b" ".join(dict.fromkeys(_WORD_OUTSIDE_ASCII.findall(head)))
    guesses = chardet.detect_all(words, ignore_threshold=True, include_encodings=_CODE_PAGES)
    readings: dict[str, tuple[str, float]] = {}
    for guess in guesses:
        name = guess["encoding"] or "cp1252"
        readings.setdefault(words.decode(name, errors="replace"), (name, guess["confidence"]))
    (text, (name, confidence)), *rivals = readings.items()
    rival_confidence = max((each for _, (_, each) in rivals), default=0.0)
    if confidence >= max(_LEAST_CONFIDENCE, _CLEAR_LEAD * rival_confidence):
        return name, ""
    return name, f"is not in UTF-8, and its encoding is uncertain: as {name} it has {excerpt(text)}"


def spoken_list(names: Sequence[str]) -> str:
    """a, b and c"""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
