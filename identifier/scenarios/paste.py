"""Numbers and matrices as people type them, or copy them from MATLAB, NumPy or a spreadsheet."""

import re

from identifier import limits
from identifier.errors import InputError, excerpt
from identifier.expressions.formula import FormulaError, parse

# Repeats are bounded where a long paste could otherwise make a pattern backtrack for long.
_INTEGER = re.compile(r"\s*[-+]?\d{1,15}\s*", re.ASCII)  # a float holds 15 digits exactly
_COMMENT_MARK = re.compile("[%#]")
_ASSIGNMENT = re.compile(r"\A\s{0,99}(>>+ ?)?\w{1,99} {0,9}=")  # such as ">> A ="
_CONTINUATION = re.compile(r"\.\.\.[ \t]*\n")  # MATLAB's "..." at the end of a line
_COMMON_FACTOR = re.compile(r"\s{0,99}(1\.0+e[-+]\d{1,3}) \*\n")  # MATLAB prints "1.0e+03 *" above a matrix
_TRANSPOSE = re.compile(r"\)?(\.?'|\.T)")
_ROW_END = re.compile("[;\n]")
_SPACED_OPERATOR = re.compile(r"(?<=[\w)]) ([-+]) (?=[\w(.])| ?([*/^]) ?")  # "3 - 2" is one entry, but "3 -2" two


def read_number(text: str) -> float | None:
    """A number, or a formula with no variable such as 1/3; None if the text is neither."""
    if _INTEGER.fullmatch(text):
        return int(text)
    try:
        return parse(text, ()).value
    except FormulaError:
        return None


def _without_decoration(text: str) -> str:
    """Take out comments, a leading assignment and line continuations."""
    code_lines = [_COMMENT_MARK.split(line)[0] for line in text.splitlines()]
    body = _ASSIGNMENT.sub("", "\n".join(code_lines))
    return _CONTINUATION.sub(" ", body)


def _inside_brackets(body: str) -> tuple[str, bool]:
    """The rows between the outermost brackets, if there are any, and whether a transpose follows them."""
    if "[" not in body or "]" not in body:
        return body, False
    opening = body.index("[")
    closing = body.rindex("]")
    is_transposed = bool(_TRANSPOSE.match(body, closing + 1))
    inside = body[opening + 1 : closing]
    if "[" in inside:  # NumPy wraps a long row, so only its brackets end one
        inside = inside.replace("\n", " ").replace("[", " ").replace("]", ";")
    return inside, is_transposed


def _cells(line: str, is_spreadsheet: bool) -> list[str]:
    if is_spreadsheet:  # in a spreadsheet's cell a comma is a decimal mark, and an empty cell is zero
        return [cell.strip().replace(",", ".") or "0" for cell in line.split("\t")]
    single_spaced = " ".join(line.split())
    joined = _SPACED_OPERATOR.sub(r"\1\2", single_spaced)
    return joined.replace(",", " ").split()


def _entry(cell: str, factor: float, field: str) -> float:
    value = read_number(cell)
    if value is None:
        raise InputError(field, f"{excerpt(cell)} in the pasted text is not a number; copy the numbers alone")
    if factor == 1:
        return value
    return float(f"{value * factor:.15g}")  # without the product's rounding error


def read_matrix(text: str, field: str) -> list[list[float]]:
    """Rows of numbers. Raises `InputError`, in the name of `field`.

    >>> read_matrix("A = [0 1; -2 -4];", "A"), read_matrix("array([[0., 1.],\\n [-2., -4.]])", "A")
    ([[0, 1], [-2, -4]], [[0.0, 1.0], [-2.0, -4.0]])
    """
    if len(text) > limits.PASTE_LENGTH:
        raise InputError(field, f"the pasted text is over the limit of {limits.PASTE_LENGTH:,} characters; copy less")
    body = _without_decoration(text)
    is_spreadsheet = "\t" in body and "[" not in body
    factor = 1.0
    if common_factor := _COMMON_FACTOR.match(body):
        factor = float(common_factor[1])
        body = body[common_factor.end() :]
    body, is_transposed = _inside_brackets(body)

    rows = []
    for line in _ROW_END.split(body):
        if line.strip(" ,\t"):
            rows.append([_entry(cell, factor, field) for cell in _cells(line, is_spreadsheet)])
    lengths = {len(row) for row in rows}
    if len(lengths) != 1 or 0 in lengths:
        raise InputError(field, "the pasted rows are empty or differ in length; copy a whole rectangle of numbers")
    if is_transposed:
        return [list(column) for column in zip(*rows, strict=True)]
    return rows
