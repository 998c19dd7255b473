"""MATLAB's matrices A, B, C and D, as equations with a parameter for each entry."""

import re
from typing import NamedTuple

import numpy as np

from identifier import limits
from identifier.arrays import Floats
from identifier.errors import InputError, excerpt
from identifier.expressions.printing import signed_sum
from identifier.scenarios.notations.typed import TypedPlant
from identifier.scenarios.paste import read_matrix, read_number

_MATRICES = ("A", "B", "C", "D")
# A bracket; or a name and "=", followed by a bracket, ss(, array( or a number on the next line.
_STARTS_WITH_MATRIX = re.compile(r"\s*(>>\s*)?(\[|\w+\s*=\s*(\[|ss\(|(np\.)?array\(|\n\s*[-\d]))")
# A name and "=", at the start of a statement.
_ASSIGNMENT = re.compile(r"(?:^|(?<=[;,\n]))[ \t]*(?:>>[ \t]*)?([A-Za-z_][\w.]*)[ \t]*=")
_INPUT_DELAY = re.compile(r"(?:input|io)delay['\"]?\s*[,=]\s*([^\s,;)]+)", re.IGNORECASE)
_LITERAL = re.compile(r"\[[^\]]*\]'?")
_EXAMPLE = "A = [0 1; -2 -3]; B = [0; 1]; C = [1 0]"
_MOST_NAMED = 30  # nonzero entries of A and B; with more, the known ones stay numbers and the table of names short


class _StateSpace(NamedTuple):
    """x' = A x + B u, y = C x + D u."""

    A: Floats  # (states, states)
    B: Floats  # (states, inputs)
    C: Floats  # (outputs, states)
    D: Floats  # (outputs, inputs)


def is_meant(code: str) -> bool:
    """Whether a text starts with a matrix, as it is typed or as MATLAB prints it."""
    return bool(_STARTS_WITH_MATRIX.match(code))


def input_delay(code: str) -> float:
    """The value of MATLAB's option `InputDelay`; 0 if there is none."""
    option = _INPUT_DELAY.search(code)
    delay = read_number(option[1]) if option else 0.0
    if delay is None or delay < 0:
        raise InputError("equations", "have an InputDelay that is no number of 0 or more; write the number there")
    return delay


def _given_matrices(code: str) -> dict[str, Floats]:
    """By name. A matrix before any assignment is A, and a named matrix overrules an argument of `ss`."""
    unnamed, *names_and_texts = _ASSIGNMENT.split(code)
    texts = {"A": unnamed} if "[" in unnamed else {}
    for name, text in zip(names_and_texts[::2], names_and_texts[1::2], strict=True):
        if text.lstrip().startswith("ss("):
            arguments = dict(zip(_MATRICES, _LITERAL.findall(text), strict=False))
            texts = arguments | texts
        elif name.upper() in _MATRICES:
            texts[name.upper()] = text
        elif not _INPUT_DELAY.search(f"{name}={text}"):
            remedy = "keep A, B, C, D and InputDelay. Other terms can be added once the numbers are named"
            raise InputError("equations", f"have {excerpt(name)} among the matrices; {remedy}")
    if "A" not in texts:
        raise InputError("equations", f"have no matrix A; write them as in {_EXAMPLE}")
    return {name: np.array(read_matrix(text.strip(" ,;\n"), "equations"), float) for name, text in texts.items()}


def _completed(given: dict[str, Floats]) -> _StateSpace:
    """Check the sizes, and fill in what is left out. By default u drives the last state, and y is the first."""
    A = given["A"]
    n = len(A)
    if A.shape != (n, n) or n > limits.STATES:
        raise InputError("equations", f"have an A of {n} by {A.shape[1]}; it must be square, up to {limits.STATES}")
    B = given.get("B", np.eye(n)[:, -1:])
    C = given.get("C", np.eye(n)[:1])
    if B.shape == (1, n):
        B = B.T
    if C.shape == (n, 1):
        C = C.T
    if len(B) != n or C.shape[1] != n:
        raise InputError("equations", f"have {n} states, so B needs {n} rows and C {n} columns; mend their sizes")
    shape = (len(C), B.shape[1])
    has_feedthrough = "D" in given and given["D"].any()  # D = 0 stands for zeros of any size
    D = given["D"] if has_feedthrough else np.zeros(shape)
    if D.shape != shape:
        raise InputError("equations", f"need a D of {shape[0]} by {shape[1]}; mend its size, or leave it out")
    return _StateSpace(A, B, C, D)


def _numbered(stem: str, count: int) -> tuple[str, ...]:
    return (stem,) if count == 1 else tuple(f"{stem}{i}" for i in range(1, count + 1))


def _term(value: float, signal: str) -> str:
    if value == 1:
        return signal
    if value == -1:
        return f"-{signal}"
    return f"{value:.15g}*{signal}"


def _entry_names(row: int, n: int, input_count: int) -> list[str]:
    """For a row of [A B], counted from 1: such as a21, a22 and b2. With several inputs, b2_1 and b2_2."""
    separator = "_" if n > 9 else ""  # between indices that may have two digits
    names = [f"a{row}{separator}{column}" for column in range(1, n + 1)]
    if input_count == 1:
        return [*names, f"b{row}"]
    return [*names, *_numbered(f"b{row}_", input_count)]


def _state_equations(A: Floats, B: Floats, signals: list[str]) -> TypedPlant:
    """x' = A x + B u, where `signals` holds the text of each state and each input."""
    n, input_count = B.shape
    driven_rows = np.flatnonzero(B.any(axis=1))
    unknown_row = max(driven_rows, default=n - 1)
    names_known_entries = np.count_nonzero(A) + np.count_nonzero(B) <= _MOST_NAMED
    values = {}
    known = set()
    lines = []
    for i, row in enumerate(np.hstack([A, B]).tolist()):
        terms = []
        for value, name, signal in zip(row, _entry_names(i + 1, n, input_count), signals, strict=True):
            if value == 0:
                continue
            is_known = i != unknown_row
            if is_known and (abs(value) == 1 or not names_known_entries):
                terms.append(_term(value, signal))
                continue
            terms.append(f"{name}*{signal}")
            values[name] = value
            if is_known:
                known.add(name)
        lines.append(f"x{i + 1}' = {signed_sum(terms)}")
    return TypedPlant("\n".join(lines), values, frozenset(known))


def as_equations(code: str) -> TypedPlant:
    """The unknowns are in the last row that an input drives, as the paper's are along T0. Raises `InputError`.

    One output cannot show every entry, but a transfer function's coefficients are linear in any one row.

    >>> print(as_equations("A = [0 1; -2 -3]; B = [0; 1]; C = [1 0];").equations)
    x1' = x2
    x2' = a21*x1 + a22*x2 + b2*u
    y = x1
    """
    A, B, C, D = _completed(_given_matrices(code))
    delay = input_delay(code)
    inputs = _numbered("u", B.shape[1])
    outputs = _numbered("y", len(C))
    signals = [f"x{i}" for i in range(1, len(A) + 1)]
    signals += [f"{name}(t - tau)" if delay else name for name in inputs]

    dynamics = _state_equations(A, B, signals)
    lines = [dynamics.equations]
    for name, row in zip(outputs, np.hstack([C, D]).tolist(), strict=True):
        terms = [_term(value, signal) for value, signal in zip(row, signals, strict=True) if value]
        lines.append(f"{name} = {signed_sum(terms)}")

    used_inputs = tuple(name for i, name in enumerate(inputs) if B[:, i].any() or D[:, i].any())
    values = dict(dynamics.values)
    if delay and used_inputs:
        values["tau"] = delay
    return TypedPlant("\n".join(lines), values, known=dynamics.known, inputs=used_inputs, outputs=outputs)
