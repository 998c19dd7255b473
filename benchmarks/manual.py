"""Follows a page of the manual as a reader would, in the present folder. The tests and the pictures both use this.

A block with `title="NAME"` is saved as that file. The `delaylab` lines of an `sh` block are run, and so is a `python`
block, which sees the names of the earlier ones. A `text` block quotes lines of what was last printed.
"""

import io
import math
import re
import runpy
import shlex
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

from identifier.cli.main import main as delaylab

_BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
_BAD_INPUT = 2  # the exit code; a run that diverges has another, and a page may show that on purpose
# A quoted number may differ by so much, since the last digits depend on the processor.
_RELATIVE_TOLERANCE = 0.02
_ABSOLUTE_TOLERANCE = 0.001


class Block(NamedTuple):
    """A fenced block of a page."""

    language: str
    title: str
    text: str


def blocks_of(page: Path) -> list[Block]:
    """In the order in which they stand."""
    return [Block(*found) for found in _BLOCK.findall(page.read_text("utf-8"))]


def _run_commands(script: str) -> None:
    for line in script.replace("\\\n", " ").splitlines():
        if not line.startswith("delaylab "):
            continue
        command, _, target = line.partition(" > ")
        output = io.StringIO()
        with redirect_stdout(output), redirect_stderr(io.StringIO()) as errors:
            code = delaylab(shlex.split(command, comments=True)[1:])
        if code == _BAD_INPUT:
            raise ValueError(f"{line} was refused: {errors.getvalue()}")
        if target:
            Path(target.strip()).write_text(output.getvalue(), "utf-8")
        else:
            print(output.getvalue())


def _is_printed(quoted: str, printed: str) -> bool:
    """Whether the words are there, with the numbers about the same. Spaces and line breaks do not count."""
    pieces = _NUMBER.split(" ".join(quoted.split()))
    words = pieces[::2]
    numbers = [float(each) for each in pieces[1::2]]
    pattern = _NUMBER.pattern.join(map(re.escape, words))
    for match in re.finditer(f"(?={pattern})", " ".join(printed.split())):
        pairs = zip(map(float, match.groups()), numbers, strict=True)
        if all(math.isclose(*pair, rel_tol=_RELATIVE_TOLERANCE, abs_tol=_ABSOLUTE_TOLERANCE) for pair in pairs):
            return True
    return False


def follow(page: Path) -> int:
    """Returns how many quoted lines were checked. Raises `ValueError` at a step that does not go as the page says."""
    names: dict[str, Any] = {}
    printed = ""
    checked = 0
    for block in blocks_of(page):
        if block.title:
            Path(block.title).write_text(block.text, "utf-8")
        elif block.language == "text":
            for line in block.text.splitlines():
                if not _is_printed(line, printed):
                    raise ValueError(f"{page.name} quotes {line!r}, but this was printed:\n{printed}")
                checked += 1
        elif block.language in ("sh", "python"):
            with redirect_stdout(io.StringIO()) as output:
                if block.language == "sh":
                    _run_commands(block.text)
                else:
                    Path("example.py").write_text(block.text, "utf-8")
                    names = runpy.run_path("example.py", init_globals=names)
            printed = output.getvalue()
    return checked
