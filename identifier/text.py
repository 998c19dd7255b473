"""Reading users' files: the size check and the decoding that every reader shares."""

import codecs
from collections.abc import Sequence
from pathlib import Path

from charset_normalizer import from_bytes

from identifier.errors import InputError, excerpt

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    head = content[:2000]
    if encoding == "utf-8-sig" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode(_code_page(content), errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(field, "is not a text file; save it as UTF-8 text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _code_page(content: bytes) -> str:
    """Western unless whole words lie outside ASCII: a lone degree sign gives a detector too little to go on."""
    head = content[:100_000]
    runs = bytes(byte > 127 for byte in head)
    best = from_bytes(head).best() if b"\1\1\1\1" in runs else None
    return best.encoding if best else "cp1252"


def spoken_list(names: Sequence[str]) -> str:
    """a, b and c"""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
