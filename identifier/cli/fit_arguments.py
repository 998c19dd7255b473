"""The flags of `delaylab fit` that hold names, as keywords of `fit` and `read_record`."""

import math
import os.path
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from identifier import limits
from identifier.errors import InputError, excerpt
from identifier.text import decode, read_bytes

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
_NAMED = re.compile(r"\s*([^\W\d]\w*'*)\s*=(.*)", re.DOTALL)


def _by_name(items: list[str], flag: str, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items:
        if not (match := _NAMED.fullmatch(item)):
            raise InputError(flag, f"cannot read {excerpt(item)}; write {form}")
        if match[1] in found:
            raise InputError(flag, f"names {match[1]} twice; keep one")
        found[match[1]] = match[2].strip()
    return found


def _number(text: str, flag: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise InputError(flag, f"{excerpt(text)} is not a number; write one such as -0.5 or 2e-3")
    return value


def _range(text: str) -> tuple[float | None, ...]:
    if text.count(":") != 1:
        raise InputError("--range", f"cannot read {excerpt(text)}; write NAME=LOW:HIGH, such as tau=2:30 or k=0:")
    return tuple(_number(end, "--range") if end.strip() else None for end in text.split(":"))


def _equations(text: str | None) -> str | None:
    """Every equation has an =, so a text with none can only be a file's name."""
    if text is None or ("=" in text and not os.path.isfile(text)):  # noqa: PTH113 - Path raises on a long text
        return text
    if text.endswith(".toml"):
        raise InputError("--equations", "names a scenario file; give that to --scenario")
    remedy = 'give a file, or the equations themselves in quotes, such as "x\' = -a*x + b*u"'
    return decode(read_bytes(Path(text), "--equations", limits.SCENARIO_BYTES, remedy), "--equations")


def model_of(options: Namespace) -> dict[str, Any]:
    """The equations, and what is said of their parameters."""
    guesses, known = (
        {name: _number(text, flag) for name, text in _by_name(items, flag, "NAME=VALUE").items()}
        for items, flag in ((options.guess, "--guess"), (options.known, "--known"))
    )
    ranges = {name: _range(text) for name, text in _by_name(options.range, "--range", "NAME=LOW:HIGH").items()}
    return {"equations": _equations(options.equations), "ranges": ranges, "guesses": guesses, "known": known}


def columns_of(options: Namespace, by_name: bool) -> dict[str, Any]:
    """Which columns to read. Only equations have names to give them, so otherwise an = is part of a column's name."""
    found = {name: getattr(options, name) for name in ("input", "output", "time", "sample_time", "time_unit")}
    for side in ("input", "output"):
        items = found[side]
        if by_name and any(map(_NAMED.fullmatch, items)):
            pairs = [item if _NAMED.fullmatch(item) else f"{item}={item}" for item in items]
            found[side] = _by_name(pairs, f"--{side}", "NAME=COLUMN")
    return found


def _input_before(options: Namespace) -> list[float] | dict[str, float] | None:
    """The inputs' values before the record: in order, or by name."""
    items = options.input_before
    if not any("=" in item for item in items):
        return [_number(item, "--input-before") for item in items] or None
    found: dict[str, float] = {}
    for item in items:
        name, _, text = item.rpartition("=")
        if not name or name.strip() in found:
            raise InputError("--input-before", f"cannot use {excerpt(item)}; write NAME=VALUE once for each input")
        found[name.strip()] = _number(text, "--input-before")
    return found


def settings_of(options: Namespace) -> dict[str, Any]:
    """How to fit."""
    return {name: getattr(options, name) for name in _PLAIN_SETTINGS} | {"input_before": _input_before(options)}
