"""Changing a scenario's nested data by keys such as `plant.terms[2].delay`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from identifier.errors import InputError

# A name, and then `.name` or `[position]` parts. A name may end in primes, as in plant.initial.x'.
_DOTTED_KEY = re.compile(r"[A-Za-z_]\w*(\.\w{1,40}'{0,20}|\[[0-9]{1,9}\]){0,10}")
_KEY_PART = re.compile(r"[\w']+")
_LONGEST_KEY_SHOWN = 60  # characters, in a message
_DEEPEST_NESTING = 12  # well past any valid key, and far short of Python's recursion limit


def key_path(key: str) -> list[str | int]:
    """Split a key into the names of tables and the positions in lists, counted from 0.

    >>> key_path("plant.terms[2].A"), key_path("plant.terms.2.A")
    (['plant', 'terms', 1, 'A'], ['plant', 'terms', 1, 'A'])
    """
    if not _DOTTED_KEY.fullmatch(key):
        message = "is not a key; write one such as run.duration or plant.terms[1].delay"
        raise InputError(key[:_LONGEST_KEY_SHOWN], message)
    return [int(part) - 1 if part.isdecimal() else part for part in _KEY_PART.findall(key)]


def _check_can_hold(container: Any, part: str | int, key: str) -> None:
    if isinstance(part, str):
        if not isinstance(container, dict):
            raise InputError(key, f"the value that would hold {part} is not a table; set that value as a whole")
    elif not (isinstance(container, list) and 0 <= part < len(container)):
        raise InputError(key, f"there is no entry {part + 1} in that list; entries count from 1")


def _set(data: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key_path(key)
    container: Any = data
    for part in parents:
        _check_can_hold(container, part, key)
        if isinstance(part, str):
            container.setdefault(part, {})
        container = container[part]
    _check_can_hold(container, last, key)
    if value is not None:
        container[last] = plain_copy(value)
    elif isinstance(last, int) or last in container:
        del container[last]


def with_settings(data: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `data` with dotted keys set. None removes a key, and a missing table is created."""
    changed = plain_copy(data)
    for key, value in settings.items():
        _set(changed, key, value)
    return changed


def plain_copy(value: Any, depth: int = 0) -> Any:
    """A deep copy in built-in types, without the keys that are None. Callers may so pass arrays and tuples."""
    if depth > _DEEPEST_NESTING:
        raise InputError("scenario", "is nested more deeply than any key allows; check its brackets")
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain_copy(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain_copy(item, depth + 1) for item in value]
    return value
