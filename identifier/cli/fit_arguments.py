"""The flags of `delaylab fit`, as keywords of `fit` and `read_record`."""

import math
import os.path
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from identifier import limits
from identifier.errors import InputError, excerpt
from identifier.text import decode, read_bytes

# The flags that pass to `fit` unchanged, under their own names.
_PLAIN_SETTINGS = (
    "search",
    "order",
    "integrators",
    "max_delay",
    "fit_range",
    "validate_range",
    "warm_up",
    "between_samples",
    "subtract",
    "keep_bad_samples",
)
# A name as equations write it, with any primes, and the text after its =.
_NAMED = re.compile(r"\s*(?P<name>[^\W\d]\w*'*)\s*=(?P<text>.*)", re.DOTALL)


def _by_name(items: list[str], flag: str, form: str) -> dict[str, str]:
    """The text of each NAME=TEXT under its name. `form` shows the user what the flag expects."""
    texts: dict[str, str] = {}
    for item in items:
        match = _NAMED.fullmatch(item)
        if not match:
            raise InputError(flag, f"cannot read {excerpt(item)}; write {form}")
        name = match["name"]
        if name in texts:
            raise InputError(flag, f"names {name} twice; keep one")
        texts[name] = match["text"].strip()
    return texts


def _number(text: str, flag: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise InputError(flag, f"{excerpt(text)} is not a number; write one such as -0.5 or 2e-3")
    return value


def _numbers_by_name(items: list[str], flag: str) -> dict[str, float]:
    return {name: _number(text, flag) for name, text in _by_name(items, flag, "NAME=VALUE").items()}


def _range(text: str) -> tuple[float | None, ...]:
    """The two ends of LOW:HIGH, with None for one that is left open."""
    if text.count(":") != 1:
        raise InputError("--range", f"cannot read {excerpt(text)}; write NAME=LOW:HIGH, such as tau=2:30 or k=0:")
    return tuple(_number(end, "--range") if end.strip() else None for end in text.split(":"))


def _equations(text: str | None) -> str | None:
    """The equations, typed or from a file. Every equation has an =, so a text with none can only be a file's name."""
    if text is None:
        return None
    if "=" in text and not os.path.isfile(text):  # noqa: PTH113 - Path raises on a long text
        return text
    if text.endswith(".toml"):
        raise InputError("--equations", "names a scenario file; give that to --scenario")
    remedy = 'give a file, or the equations themselves in quotes, such as "x\' = -a*x + b*u"'
    content = read_bytes(Path(text), "--equations", limits.SCENARIO_BYTES, remedy)
    return decode(content, "--equations")


def model_of(options: Namespace) -> dict[str, Any]:
    """The equations, and what is said of their parameters."""
    guesses = _numbers_by_name(options.guess, "--guess")
    known = _numbers_by_name(options.known, "--known")
    range_texts = _by_name(options.range, "--range", "NAME=LOW:HIGH")
    ranges = {name: _range(text) for name, text in range_texts.items()}
    return {"equations": _equations(options.equations), "ranges": ranges, "guesses": guesses, "known": known}


def _columns(items: list[str], flag: str, by_name: bool) -> list[str] | dict[str, str]:
    """The columns in order; or under their names if any has one, and then a bare NAME means NAME=NAME."""
    if not (by_name and any(map(_NAMED.fullmatch, items))):
        return items
    named_items = [item if _NAMED.fullmatch(item) else f"{item}={item}" for item in items]
    return _by_name(named_items, flag, "NAME=COLUMN")


def columns_of(options: Namespace, by_name: bool) -> dict[str, Any]:
    """Which columns to read. Only equations have names to give them, so otherwise an = is part of a column's name."""
    return {
        "input": _columns(options.input, "--input", by_name),
        "output": _columns(options.output, "--output", by_name),
        "time": options.time,
        "sample_time": options.sample_time,
        "time_unit": options.time_unit,
    }


def _input_before(items: list[str]) -> list[float] | dict[str, float] | None:
    """The inputs' values before the record: in order, or by name."""
    if not items:
        return None
    if not any("=" in item for item in items):
        return [_number(item, "--input-before") for item in items]
    values: dict[str, float] = {}
    for item in items:
        name, _, text = item.rpartition("=")  # a column's name may hold an = itself
        if not name or name.strip() in values:
            raise InputError("--input-before", f"cannot use {excerpt(item)}; write NAME=VALUE once for each input")
        values[name.strip()] = _number(text, "--input-before")
    return values


def settings_of(options: Namespace) -> dict[str, Any]:
    """The keywords that say how to fit."""
    settings = {name: getattr(options, name) for name in _PLAIN_SETTINGS}
    settings["input_before"] = _input_before(options.input_before)
    return settings
