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

_RANGE_KEYS = {"start", "stop", "step"}
_STEP_ROUNDING = 1e-9  # of a step: a range includes its stop, even if rounding leaves that just out of reach
_SYMMETRY_TOLERANCE = 1e-9  # relative; it forgives the rounding in a computed matrix, and not a typing error
_NONLINEARITY_OF: dict[Kind, str] = {"D": "phi", "G": "psi"}
_SHAPE_NAMES = {0: "a number", 1: "a list of numbers, such as [0, 1.5]", 2: "rows of numbers, all of one length"}


def read_unknowns(delays: Any, sizes: Mapping[Kind, int]) -> tuple[Unknown, ...]:
    """Every unknown, ordered by kind, then as the delays are listed, then by component.

    `sizes` holds the number of signals that each kind of matrix multiplies.
    """
    field = "identifier.delays"
    is_per_kind = isinstance(delays, dict) and _RANGE_KEYS.isdisjoint(delays)
    if is_per_kind:
        candidates = _candidates_per_kind(delays, field, sizes)
    else:
        candidates = dict.fromkeys(KINDS, _candidates(delays, field))
    count = sum(len(candidates[kind]) * sizes[kind] for kind in KINDS)
    if count > limits.UNKNOWNS:
        raise InputError(field, f"gives {count:,} unknowns, over the limit of {limits.UNKNOWNS:,}; list fewer delays")
    unknowns: list[Unknown] = []
    for kind in KINDS:
        for delay in candidates[kind]:
            unknowns += [Unknown(kind, delay, component) for component in range(sizes[kind])]
    return tuple(unknowns)


def _candidates_per_kind(table: dict[str, Any], field: str, sizes: Mapping[Kind, int]) -> dict[Kind, list[float]]:
    _check_kinds(table, field)
    candidates = {kind: _candidates(table.get(kind, []), f"{field}.{kind}") for kind in KINDS}
    for kind, nonlinearity in _NONLINEARITY_OF.items():
        if candidates[kind] and not sizes[kind]:
            message = f"has candidates, but model.{nonlinearity} is empty; add it or drop {kind}"
            raise InputError(f"{field}.{kind}", message)
    return candidates


def _delays_in_range(table: dict[str, Any], field: str) -> list[float]:
    if set(table) != _RANGE_KEYS:
        raise InputError(field, "a range has exactly the keys start, stop and step")
    start = float(numbers(table["start"], f"{field}.start", ndim=0))
    stop = float(numbers(table["stop"], f"{field}.stop", ndim=0))
    step = float(numbers(table["step"], f"{field}.step", ndim=0))
    if step <= 0 or stop < start:
        raise InputError(field, "the range is empty; make step positive and stop at least start")
    steps = (stop - start) / step
    if steps > limits.UNKNOWNS:
        raise InputError(field, f"the range passes the limit of {limits.UNKNOWNS:,} unknowns; take a larger step")
    count = math.floor(steps + _STEP_ROUNDING) + 1
    return [start + i * step for i in range(count)]


def _candidates(value: Any, field: str) -> list[float]:
    """The delays of a list or of a range."""
    listed = _delays_in_range(value, field) if isinstance(value, dict) else value
    delays = [canonical(delay) for delay in numbers(listed, field, ndim=1)]
    if any(delay < 0 for delay in delays):
        raise InputError(field, "holds a negative delay; delays are 0 or more")
    if len(set(delays)) < len(delays):
        raise InputError(field, "lists a delay twice; keep one of them")
    return delays


def _holds_numbers(value: Any, ndim: int) -> bool:
    """Whether a value is `ndim` levels of lists around numbers that are within the limit."""
    if ndim > 0:
        return isinstance(value, list) and all(_holds_numbers(entry, ndim - 1) for entry in value)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return is_number and abs(value) <= limits.MAGNITUDE


def numbers(value: Any, field: str, ndim: int) -> Floats:
    """Check a number (`ndim` 0), a list of numbers (1) or rows of numbers (2), and give it as an array."""
    is_valid = _holds_numbers(value, ndim)
    if is_valid and ndim == 2:
        row_lengths = {len(row) for row in value}
        is_valid = len(row_lengths) == 1
    if not is_valid:
        raise InputError(field, f"is {excerpt(value)}; give {_SHAPE_NAMES[ndim]}")
    return np.array(value, dtype=float)


def _check_kinds(table: dict[str, Any], field: str) -> None:
    for key in table:
        if key not in KINDS:
            raise InputError(f"{field}.{key}", "unknown key; the kinds are A, D, G and B")


def _per_kind(
    table: dict[str, Any], field: str, unknowns: tuple[Unknown, ...], read: Callable[[Any, str, list[Unknown]], Floats]
) -> list[Floats]:
    """Apply `read` to the table's value for each kind that has unknowns, with its field and those unknowns."""
    _check_kinds(table, field)
    parts = []
    for kind in KINDS:
        group = [unknown for unknown in unknowns if unknown.kind == kind]
        if not group:
            continue
        if kind not in table:
            raise InputError(f"{field}.{kind}", f"is missing, though {kind} has unknowns; add it")
        parts.append(read(table[kind], f"{field}.{kind}", group))
    return parts


def read_gain(gain: Any, unknowns: tuple[Unknown, ...]) -> Floats:
    """Gamma, of shape (unknowns, unknowns)."""
    if isinstance(gain, dict):
        blocks = _per_kind(gain, "identifier.gain", unknowns, _kind_gain)
        return block_diag(*blocks) if blocks else np.zeros((0, 0))
    return positive_definite(gain, "identifier.gain", len(unknowns))


def _kind_gain(value: Any, field: str, group: list[Unknown]) -> Floats:
    """One kind's part of Gamma, with a block for each delay. One number or one matrix stands for all the blocks."""
    block_size = group[-1].component + 1
    delay_count = len(group) // block_size
    if _is_matrix(value) or not isinstance(value, list):
        block = positive_definite(value, field, block_size)
        return np.kron(np.eye(delay_count), block).astype(float)
    if len(value) != delay_count:
        raise InputError(field, f"has {len(value)} entries; give one for each of the {delay_count} candidate delays")
    blocks = [positive_definite(entry, f"{field}[{i}]", block_size) for i, entry in enumerate(value, 1)]
    return block_diag(*blocks)


def _is_flat_list(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(entry, list) for entry in value)


def _is_matrix(value: Any) -> bool:
    return isinstance(value, list) and all(_is_flat_list(row) for row in value)


def positive_definite(value: Any, field: str, size: int) -> Floats:
    """A positive number times the identity, or a matrix, checked."""
    if isinstance(value, str):
        raise InputError(field, f'is {excerpt(value)}; give a number or a matrix, or make the whole gain "auto"')
    if not isinstance(value, list):
        gain = float(numbers(value, field, ndim=0))
        if gain <= 0:
            raise InputError(field, f"is {gain:g}; a gain must be positive")
        return gain * np.eye(size)
    matrix = numbers(value, field, ndim=2)
    if matrix.shape != (size, size) or not size:
        rows, columns = matrix.shape
        raise InputError(field, f"is {rows} by {columns}; give a number or a {size} by {size} matrix")
    is_symmetric = np.allclose(matrix, matrix.T, rtol=_SYMMETRY_TOLERANCE, atol=0)
    if not is_symmetric or np.linalg.eigvalsh(matrix).min() <= 0:
        raise InputError(field, "is not symmetric positive definite; mirror it and enlarge its diagonal")
    return (matrix + matrix.T) / 2


def read_bound(bound: Any, unknowns: tuple[Unknown, ...]) -> Floats | None:
    """The least and the greatest value of each unknown, of shape (unknowns, 2)."""
    if bound is None:
        return None
    if isinstance(bound, dict):
        parts = _per_kind(bound, "identifier.bound", unknowns, _ranges)
        return np.vstack(parts) if parts else np.zeros((0, 2))
    return _ranges(bound, "identifier.bound", list(unknowns))


def _ranges(value: Any, field: str, group: list[Unknown]) -> Floats:
    """A row [low, high] for each unknown of a group, from one size for all or from a list."""
    if not isinstance(value, list):
        return np.tile(_range(value, field), (len(group), 1))
    if len(value) != len(group):
        remedy = f"give one number, or a size or [low, high] for each of {len(group)} unknowns"
        raise InputError(field, f"has {len(value)} entries; {remedy}")
    rows = [_range(entry, f"{field}[{i}]") for i, entry in enumerate(value, 1)]
    return np.array(rows).reshape(-1, 2)


def _range(value: Any, field: str) -> Floats:
    if isinstance(value, list):
        ends = numbers(value, field, ndim=1)
    else:
        size = numbers(value, field, ndim=0)
        ends = np.array([-size, size])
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
