"""Numbers and matrices as people type them, or copy them from MATLAB, NumPy or a spreadsheet."""

import re

from identifier import limits
from identifier.errors import InputError, excerpt
from identifier.expressions.formula import FormulaError, parse


def read_number(text: str) -> float | None:
    """A number, or a formula with no variable such as 1/3; None if the text is neither."""
    if re.fullmatch(r"\s*[-+]?\d{1,15}\s*", text, re.ASCII):
        return int(text)
    try:
        return parse(text, ()).value
    except FormulaError:
        return None


def _cells(line: str, by_tabs: bool) -> list[str]:
    if by_tabs:  # in a spreadsheet's cell a comma is a decimal mark, and an empty cell is zero
        return [cell.strip().replace(",", ".") or "0" for cell in line.split("\t")]
    return (
        re.sub(r"(?<=[\w)]) ([-+]) (?=[\w(.])| ?([*/^]) ?", r"\1\2", " ".join(line.split())).replace(",", " ").split()
    )


def read_matrix(text: str, field: str) -> list[list[float]]:
    """Rows of numbers.

    >>> read_matrix("A = [0 1; -2 -4];", "A"), read_matrix("array([[0., 1.],\\n [-2., -4.]])", "A")
    ([[0, 1], [-2, -4]], [[0.0, 1.0], [-2.0, -4.0]])
    """
    if len(text) > limits.PASTE_LENGTH:
        raise InputError(field, f"the pasted text is over the limit of {limits.PASTE_LENGTH:,} characters; copy less")
    body = "\n".join(re.split("[%#]", line)[0] for line in text.splitlines())
    body = re.sub(r"\.\.\.[ \t]*\n", " ", re.sub(r"\A\s{0,99}(>>+ ?)?\w{1,99} {0,9}=", "", body))
    factor, transposed, by_tabs = 1.0, False, "\t" in body and "[" not in body
    if scaled := re.match(r"\s{0,99}(1\.0+e[-+]\d{1,3}) \*\n", body):  # MATLAB prints a common factor first
        factor, body = float(scaled[1]), body[scaled.end() :]
    if "[" in body and "]" in body:
        first, last = body.index("["), body.rindex("]")
        body, transposed = body[first + 1 : last], bool(re.match(r"\)?(\.?'|\.T)", body[last + 1 :]))
        if "[" in body:  # NumPy wraps a long row, so only its brackets end one
            body = body.replace("\n", " ").replace("[", " ").replace("]", ";")
    lines = [line for line in re.split("[;\n]", body) if line.strip(" ,\t")]
    rows = [[_entry(cell, factor, field) for cell in _cells(line, by_tabs)] for line in lines]
    if not rows or len({len(row) for row in rows}) > 1 or not rows[0]:
        raise InputError(field, "the pasted rows are empty or differ in length; copy a whole rectangle of numbers")
    return [list(column) for column in zip(*rows, strict=True)] if transposed else rows


def _entry(cell: str, factor: float, field: str) -> float:
    value = read_number(cell)
    if value is None:
        raise InputError(field, f"{excerpt(cell)} in the pasted text is not a number; copy the numbers alone")
    return value if factor == 1 else float(f"{value * factor:.15g}")
