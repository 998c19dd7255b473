"""Reading and writing TOML: whole files, and the single values of `--set` and of the page's fields."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from identifier import limits
from identifier.errors import InputError, excerpt

# tomllib takes quadratic time over the parts of a dotted key. No real key comes near this many.
_MOST_KEY_PARTS = 40
_OVERLONG_KEY = re.compile(rf"(?:\.[ \t]*[\w\"'-]+[ \t]*){{{_MOST_KEY_PARTS}}}")
_BYTE_ORDER_MARK = "\ufeff"


def read_toml(text: str) -> dict[str, Any]:
    """Parse TOML with any kind of line ending. Raises `InputError` if it is invalid or over the size limit."""
    if len(text) > limits.SCENARIO_BYTES:
        raise InputError("scenario", f"is over the limit of {limits.SCENARIO_BYTES:,} characters; shorten it")
    if _OVERLONG_KEY.search(text):
        message = f"has a key of more than {_MOST_KEY_PARTS} parts; check that it is a scenario file"
        raise InputError("scenario", message)
    text = text.lstrip(_BYTE_ORDER_MARK)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError("scenario", f"is not valid TOML: {error}. Check brackets, commas and quotes there") from None


def read_value(text: str, field: str) -> Any:
    """Parse one TOML value. A bare word or formula is taken as text, since shells strip quotes."""
    try:
        return read_toml(f"value = {text}")["value"]
    except InputError:
        bare = text.strip()
        if not bare or bare.startswith(("[", "{", '"', "'")):
            raise InputError(field, f"cannot read {excerpt(text)}; check its brackets, commas and quotes") from None
        return bare


def write_toml(data: Mapping[str, Any]) -> str:
    """The text of a file, with each matrix on one line.

    >>> print(write_toml({"title": "A lag", "plant": {"terms": [{"A": [[0, 1], [-2, -0.5]]}]}}), end="")
    title = "A lag"
    <BLANKLINE>
    [plant]
    <BLANKLINE>
    [[plant.terms]]
    A = [[0, 1], [-2, -0.5]]
    """
    from identifier.scenarios import toml_layout  # it loads tomlkit, which a command that only reads need not wait for

    return toml_layout.document(data).as_string()


def write_value(value: Any) -> str:
    """One TOML value, on one line.

    >>> write_value({"x'": [0, 1.5], "u": "sin(t)"})
    '{"x\\'" = [0, 1.5], u = "sin(t)"}'
    """
    from identifier.scenarios import toml_layout

    return toml_layout.inline(value).as_string()
