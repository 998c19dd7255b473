"""A scenario's values as the text of fields, and back."""

import re
from collections.abc import Mapping
from typing import Any

from identifier.errors import InputError
from identifier.scenarios.files import read_value, write_value
from identifier.scenarios.paste import read_matrix, read_number

_RANGE = re.compile(r"([^:]+):([^:]+):([^:]+)")


def show(value: Any) -> str:
    """A value as a field shows it."""
    if isinstance(value, dict) and set(value) == {"start", "step", "stop"}:
        return ":".join(show(value[key]) for key in ("start", "step", "stop"))
    if isinstance(value, list) and len(value) > 1 and all(type(entry) in (int, float) for entry in value):
        return ", ".join(map(show, value))
    return value if isinstance(value, str) else "" if value is None else write_value(value)


def number_in(text: str) -> Any:
    """Text that is no number stays text, for the scenario's own check to explain."""
    value = read_number(text)
    return text if value is None else value


def value_in(text: str, key: str) -> Any:
    """A field's value. Text that cannot be read stays text, for the scenario's own check to explain."""
    listed = key.startswith(("identifier.delays", "identifier.K"))
    if key.startswith("identifier.delays") and (match := _RANGE.fullmatch(text)):
        return dict(zip(("start", "step", "stop"), map(number_in, match.groups()), strict=True))
    if not re.search(r"[\d.]\s+[-+]?[\d.]", text) and (number := read_number(text)) is not None:
        return [number] if listed else number
    try:
        if (
            "," in text
            and "[" not in text
            and not listed
            and not key.startswith(("identifier.gain", "identifier.bound"))
        ):
            return text
        return (
            read_value(text, key)
            if re.match(r"\s*(\{|\[\s*[\[{\]]|\[[^;]*,|\[[^\s;]*\]|true|false)", text)
            else _rows(text, key)
        )
    except InputError:
        return text


def _rows(text: str, key: str) -> Any:
    rows = read_matrix(text, key)
    return rows[0] if len(rows) == 1 else rows


def tidy(value: float) -> float:
    """A whole number loses its point."""
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else value


def given(data: Mapping[str, Any], key: str) -> Any:
    """The value of a key such as `run.duration` in a scenario's data; None if it is left out."""
    section, _, name = key.rpartition(".")
    return (data.get(section, {}) if section else data).get(name)


def shown_setting(data: Mapping[str, Any], key: str) -> str:
    """That value as its field shows it."""
    return show(given(data, key))
