"""A scenario's values as the text of fields, and back."""

import re
from collections.abc import Mapping
from typing import Any

from identifier.errors import InputError
from identifier.scenarios.files import read_value, write_value
from identifier.scenarios.paste import read_matrix, read_number

UNTITLED = "Untitled"  # the title of a scenario whose field is blank
USUAL_DURATION = 100  # seconds; a scenario's default, for when that field is blank or half typed

_RANGE_PARTS = ("start", "step", "stop")
_RANGE = re.compile(r"([^:]+):([^:]+):([^:]+)")
_SPACED_NUMBERS = re.compile(r"[\d.]\s+[-+]?[\d.]")  # as in 1 -2, which is two entries rather than a difference
_TOML_START = re.compile(
    r"""\s*(
        \{                  # a table
        | \[\s*[\[{\]]      # a list of lists or of tables, or an empty one
        | \[[^;]*,          # a list with commas, before any semicolon
        | \[[^\s;]*\]       # a list of one entry
        | true | false
    )""",
    re.VERBOSE,
)
_ALWAYS_LISTS = ("identifier.delays", "identifier.K")  # even with one entry
_MAY_BE_LISTS = (*_ALWAYS_LISTS, "identifier.gain", "identifier.bound")
_LARGEST_WHOLE = 1e15  # a float holds every whole number up to here, and larger ones read better with an exponent


def show(value: Any) -> str:
    """A value as a field shows it."""
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    if isinstance(value, dict) and set(value) == set(_RANGE_PARTS):
        return ":".join(show(value[part]) for part in _RANGE_PARTS)
    if isinstance(value, list) and len(value) > 1 and all(type(entry) in (int, float) for entry in value):
        return ", ".join(map(show, value))
    return write_value(value)


def show_number(value: float | None) -> str:
    """A number as a field shows it: a whole one has no point."""
    if value is not None and float(value).is_integer() and abs(value) < _LARGEST_WHOLE:
        return show(int(value))
    return show(value)


def trimmed(fields: Mapping[str, Any], key: str) -> str:
    """A field's text without the spaces around it; empty if there is no such field."""
    value = fields.get(key)
    return "" if value is None else str(value).strip()


def number_in(text: str) -> Any:
    """Text that is no number stays text, for the scenario's own check to explain."""
    value = read_number(text)
    return text if value is None else value


def value_in(text: str, key: str) -> Any:
    """The value of the field `key`: a range of delays, a number, a value in TOML, or a matrix as MATLAB writes it.

    Text that cannot be read stays text, for the scenario's own check to explain.

    >>> value_in("0:0.5:1", "identifier.delays")
    {'start': 0, 'step': 0.5, 'stop': 1}
    >>> value_in("2", "identifier.K")
    [2]
    >>> value_in("1,5", "run.duration")
    '1,5'
    """
    as_range = _RANGE.fullmatch(text)
    if as_range and key.startswith("identifier.delays"):
        return dict(zip(_RANGE_PARTS, map(number_in, as_range.groups()), strict=True))
    number = None if _SPACED_NUMBERS.search(text) else read_number(text)
    if number is not None:
        return [number] if key.startswith(_ALWAYS_LISTS) else number
    if "," in text and "[" not in text and not key.startswith(_MAY_BE_LISTS):
        return text  # most likely a decimal comma
    try:
        if _TOML_START.match(text):
            return read_value(text, key)
        rows = read_matrix(text, key)
    except InputError:
        return text
    return rows[0] if len(rows) == 1 else rows


def given(data: Mapping[str, Any], key: str) -> Any:
    """The value of a key such as `run.duration` in a scenario's data; None if it is left out."""
    section, _, name = key.rpartition(".")
    table = data.get(section, {}) if section else data
    return table.get(name)


def shown_setting(data: Mapping[str, Any], key: str) -> str:
    """The value of a key in a scenario's data, as its field shows it."""
    return show(given(data, key))
