"""Reading the list of unknowns, and the settings that hold one value for each: gains, bounds and starting estimates."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from identifier import limits
from identifier.arrays import Floats
from identifier.errors import InputError, excerpt
from identifier.models.unknowns import KINDS, Kind, Unknown, canonical
from identifier.scenarios.schema import Estimate


def read_unknowns(delays: Any, sizes: Mapping[Kind, int]) -> tuple[Unknown, ...]:
    """Every unknown, ordered by kind, then as the delays are listed, then by component."""
    field = "identifier.delays"
    if isinstance(delays, dict) and not {"start", "stop", "step"} & set(delays):
        _check_kinds(delays, field)
        lists = {kind: _candidates(delays.get(kind, []), f"{field}.{kind}") for kind in KINDS}
        for kind, formulas in (("D", "phi"), ("G", "psi")):
            if lists[kind] and not sizes[kind]:  # type: ignore[index]
                raise InputError(
                    f"{field}.{kind}", f"has candidates, but model.{formulas} is empty; add it or drop {kind}"
                )
    else:
        lists = dict.fromkeys(KINDS, _candidates(delays, field))
    count = sum(len(lists[kind]) * sizes[kind] for kind in KINDS)
    if count > limits.UNKNOWNS:
        raise InputError(field, f"gives {count:,} unknowns, over the limit of {limits.UNKNOWNS:,}; list fewer delays")
    return tuple(Unknown(kind, delay, i) for kind in KINDS for delay in lists[kind] for i in range(sizes[kind]))


def _candidates(value: Any, field: str) -> list[float]:
    if isinstance(value, dict):
        if set(value) != {"start", "stop", "step"}:
            raise InputError(field, "a range has exactly the keys start, stop and step")
        start, stop, step = (float(numbers(value[key], f"{field}.{key}", 0)) for key in ("start", "stop", "step"))
        if step <= 0 or stop < start:
            raise InputError(field, "the range is empty; make step positive and stop at least start")
        if (stop - start) / step > limits.UNKNOWNS:
            raise InputError(field, f"the range passes the limit of {limits.UNKNOWNS:,} unknowns; take a larger step")
        value = [start + i * step for i in range(math.floor((stop - start) / step + 1e-9) + 1)]
    found = [canonical(delay) for delay in numbers(value, field, 1)]
    if any(delay < 0 for delay in found):
        raise InputError(field, "holds a negative delay; delays are 0 or more")
    if len(set(found)) < len(found):
        raise InputError(field, "lists a delay twice; keep one of them")
    return found


def numbers(value: Any, field: str, depth: int) -> Floats:
    """A number (depth 0), a list of numbers (1) or rows of numbers (2), checked."""

    def valid(item: Any, level: int) -> bool:
        if level == 0:
            return isinstance(item, int | float) and not isinstance(item, bool) and abs(item) <= limits.MAGNITUDE
        return isinstance(item, list) and all(valid(entry, level - 1) for entry in item)

    if not valid(value, depth) or (depth == 2 and len({len(row) for row in value}) != 1):
        wanted = ("a number", "a list of numbers, such as [0, 1.5]", "rows of numbers, all of one length")[depth]
        raise InputError(field, f"is {excerpt(value)}; give {wanted}")
    return np.array(value, dtype=float)


def _check_kinds(table: dict[str, Any], field: str) -> None:
    for key in table:
        if key not in KINDS:
            raise InputError(f"{field}.{key}", "unknown key; the kinds are A, D, G and B")


def _per_kind(
    table: dict[str, Any], field: str, unknowns: tuple[Unknown, ...], read: Callable[[Any, str, list[Unknown]], Floats]
) -> list[Floats]:
    _check_kinds(table, field)
    parts = []
    for kind in KINDS:
        if group := [unknown for unknown in unknowns if unknown.kind == kind]:
            if kind not in table:
                raise InputError(f"{field}.{kind}", f"is missing, though {kind} has unknowns; add it")
            parts.append(read(table[kind], f"{field}.{kind}", group))
    return parts


def read_gain(gain: Any, unknowns: tuple[Unknown, ...]) -> Floats:
    """Gamma, of shape (unknowns, unknowns)."""
    if isinstance(gain, dict):
        return block_diag(np.zeros((0, 0)), *_per_kind(gain, "identifier.gain", unknowns, _kind_gain))
    return positive_definite(gain, "identifier.gain", len(unknowns))


def _kind_gain(value: Any, field: str, group: list[Unknown]) -> Floats:
    size = group[-1].component + 1
    count = len(group) // size
    if _is_matrix(value) or not isinstance(value, list):
        return np.kron(np.eye(count), positive_definite(value, field, size)).astype(float)
    if len(value) != count:
        raise InputError(field, f"has {len(value)} entries; give one for each of the {count} candidate delays")
    return block_diag(*(positive_definite(entry, f"{field}[{i + 1}]", size) for i, entry in enumerate(value)))


def _is_matrix(value: Any) -> bool:
    return isinstance(value, list) and all(
        isinstance(row, list) and not any(isinstance(entry, list) for entry in row) for row in value
    )


def positive_definite(value: Any, field: str, size: int) -> Floats:
    """A positive number times the identity, or a matrix, checked."""
    if isinstance(value, str):
        raise InputError(field, f'is {excerpt(value)}; give a number or a matrix, or make the whole gain "auto"')
    if not isinstance(value, list):
        gain = float(numbers(value, field, 0))
        if gain <= 0:
            raise InputError(field, f"is {gain:g}; a gain must be positive")
        return gain * np.eye(size)
    matrix = numbers(value, field, 2)
    if matrix.shape != (size, size) or not size:
        raise InputError(
            field, f"is {matrix.shape[0]} by {matrix.shape[1]}; give a number or a {size} by {size} matrix"
        )
    if not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0) or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError(field, "is not symmetric positive definite; mirror it and enlarge its diagonal")
    return (matrix + matrix.T) / 2


def read_bound(bound: Any, unknowns: tuple[Unknown, ...]) -> Floats | None:
    """The least and the greatest value of each unknown, of shape (unknowns, 2)."""
    if bound is None:
        return None
    if isinstance(bound, dict):
        return np.vstack([np.zeros((0, 2)), *_per_kind(bound, "identifier.bound", unknowns, _ranges)])
    return _ranges(bound, "identifier.bound", list(unknowns))


def _ranges(value: Any, field: str, group: list[Unknown]) -> Floats:
    if not isinstance(value, list):
        return np.tile(_range(value, field), (len(group), 1))
    if len(value) != len(group):
        raise InputError(
            field,
            f"has {len(value)} entries; give one number, or a size or [low, high] for each of {len(group)} unknowns",
        )
    return np.array([_range(entry, f"{field}[{i + 1}]") for i, entry in enumerate(value)]).reshape(-1, 2)


def _range(value: Any, field: str) -> Floats:
    ends = numbers(value, field, 1) if isinstance(value, list) else numbers(value, field, 0) * np.array([-1, 1])
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise InputError(field, f"is {excerpt(value)}; give a size of 0 or more, or [low, high] with low first")
    return ends


def read_estimates(estimates: list[Estimate], unknowns: tuple[Unknown, ...]) -> Floats:
    """The starting estimates: zero unless listed."""
    start = np.zeros(len(unknowns))
    for position, entry in enumerate(estimates, 1):
        unknown = Unknown(entry.kind, canonical(entry.delay), entry.index - 1)
        if unknown not in unknowns:
            raise InputError(
                f"identifier.estimates[{position}]",
                f"{entry.kind} has no unknown {entry.index} at delay {entry.delay:g}; name one from identifier.delays",
            )
        start[unknowns.index(unknown)] = entry.value
    return start
