"""MATLAB's matrices A, B, C and D, as equations with a parameter for each entry."""

import re

import numpy as np

from identifier import limits
from identifier.arrays import Floats
from identifier.errors import InputError, excerpt
from identifier.scenarios.notations.typed import TypedPlant
from identifier.scenarios.paste import read_matrix, read_number

_MATRICES = ("A", "B", "C", "D")
_ASSIGNMENT = re.compile(r"(?:^|(?<=[;,\n]))[ \t]*(?:>>[ \t]*)?([A-Za-z_][\w.]*)[ \t]*=")
_INPUT_DELAY = re.compile(r"(?:input|io)delay['\"]?\s*[,=]\s*([^\s,;)]+)", re.IGNORECASE)
_LITERAL = re.compile(r"\[[^\]]*\]'?")
_EXAMPLE = "A = [0 1; -2 -3]; B = [0; 1]; C = [1 0]"
_MOST_NAMED = 30  # entries; of more, the known ones are written as numbers


def is_meant(code: str) -> bool:
    """Whether a text starts with a matrix, as it is typed or as MATLAB prints it."""
    return bool(re.match(r"\s*(>>\s*)?(\[|\w+\s*=\s*(\[|ss\(|(np\.)?array\(|\n\s*[-\d]))", code))


def input_delay(code: str) -> float:
    """The value of MATLAB's option `InputDelay`; 0 if there is none."""
    found = _INPUT_DELAY.search(code)
    delay = read_number(found[1]) if found else 0.0
    if delay is None or delay < 0:
        raise InputError("equations", "have an InputDelay that is no number of 0 or more; write the number there")
    return delay


def _given(code: str) -> dict[str, Floats]:
    unnamed, *parts = _ASSIGNMENT.split(code)
    texts = {"A": unnamed} if "[" in unnamed else {}
    for name, text in zip(parts[::2], parts[1::2], strict=True):
        if text.lstrip().startswith("ss("):
            texts = dict(zip(_MATRICES, _LITERAL.findall(text), strict=False)) | texts
        elif name.upper() in _MATRICES:
            texts[name.upper()] = text
        elif not _INPUT_DELAY.search(f"{name}={text}"):
            remedy = "keep A, B, C, D and InputDelay. Other terms can be added once the numbers are named"
            raise InputError("equations", f"have {excerpt(name)} among the matrices; {remedy}")
    if "A" not in texts:
        raise InputError("equations", f"have no matrix A; write them as in {_EXAMPLE}")
    return {name: np.array(read_matrix(text.strip(" ,;\n"), "equations"), float) for name, text in texts.items()}


def _completed(given: dict[str, Floats]) -> list[Floats]:
    """A, B, C and D. By default the input drives the last state, and the first is measured."""
    A = given["A"]
    n = len(A)
    if A.shape != (n, n) or n > limits.STATES:
        raise InputError("equations", f"have an A of {n} by {A.shape[1]}; it must be square, up to {limits.STATES}")
    B = given.get("B", np.eye(n)[:, -1:])
    C = given.get("C", np.eye(n)[:1])
    B = B.T if B.shape == (1, n) else B
    C = C.T if C.shape == (n, 1) else C
    if len(B) != n or C.shape[1] != n:
        raise InputError("equations", f"have {n} states, so B needs {n} rows and C {n} columns; mend their sizes")
    shape = len(C), B.shape[1]
    D = given["D"] if given.get("D", np.zeros(1)).any() else np.zeros(shape)
    if D.shape != shape:
        raise InputError("equations", f"need a D of {shape[0]} by {shape[1]}; mend its size, or leave it out")
    return [A, B, C, D]


def _numbered(stem: str, count: int) -> tuple[str, ...]:
    return (stem,) if count == 1 else tuple(f"{stem}{i}" for i in range(1, count + 1))


def _sum(terms: list[str]) -> str:
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _term(value: float, signal: str) -> str:
    return {1.0: "", -1.0: "-"}.get(value, f"{value:.15g}*") + signal


def as_equations(code: str) -> TypedPlant:
    """The unknowns are in the last row that an input drives, as the paper's are along T0. Raises `InputError`.

    One output cannot show every entry, but a transfer function's coefficients are linear in any one row.

    >>> print(as_equations("A = [0 1; -2 -3]; B = [0; 1]; C = [1 0];").equations)
    x1' = x2
    x2' = a21*x1 + a22*x2 + b2*u
    y = x1
    """
    A, B, C, D = _completed(_given(code))
    n = len(A)
    delay = input_delay(code)
    inputs = _numbered("u", B.shape[1])
    outputs = _numbered("y", len(C))
    signals = [f"x{j}" for j in range(1, n + 1)] + [f"{name}(t - tau)" if delay else name for name in inputs]
    unknown_row = max(np.flatnonzero(B.any(axis=1)), default=n - 1)
    names_all = np.count_nonzero(A) + np.count_nonzero(B) <= _MOST_NAMED
    joint = "_" if n > 9 else ""
    values = {}
    known = set()
    lines = []
    for i, row in enumerate(np.hstack([A, B]).tolist()):
        names = [f"a{i + 1}{joint}{j + 1}" for j in range(n)]
        names += _numbered(f"b{i + 1}_", len(inputs)) if len(inputs) > 1 else [f"b{i + 1}"]
        terms = []
        for value, name, signal in zip(row, names, signals, strict=True):
            if value and (i == unknown_row or (names_all and abs(value) != 1)):
                values[name] = value
                known |= set() if i == unknown_row else {name}
                terms.append(f"{name}*{signal}")
            elif value:
                terms.append(_term(value, signal))
        lines.append(f"x{i + 1}' = {_sum(terms)}")
    for name, row in zip(outputs, np.hstack([C, D]).tolist(), strict=True):
        lines.append(f"{name} = {_sum([_term(*pair) for pair in zip(row, signals, strict=True) if pair[0]])}")
    driving = tuple(name for name, column in zip(inputs, np.vstack([B, D]).T, strict=True) if column.any())
    values |= {"tau": delay} if delay and driving else {}
    return TypedPlant("\n".join(lines), values, frozenset(known), driving, outputs)
