"""The signals of the matrix form by their formulas, such as x2(t - 1.7), where the library says A2 @ 1.7."""

from identifier.expressions.printing import as_typed
from identifier.models.matrix import MatrixModel
from identifier.models.unknowns import Unknown

_LONGEST_FORMULA = 36  # characters; a longer one goes by its name


def state_name(model: MatrixModel, index: int) -> str:
    """A lone state has no number."""
    return "x" if model.n == 1 else f"x{index + 1}"


def signal_name(model: MatrixModel, unknown: Unknown, is_brief: bool = False) -> str:
    """What an unknown multiplies, in the language of equations. If it `is_brief`, a present value has no (t)."""
    kind, delay, index = unknown
    at = f"(t - {delay:.6g})" if delay else ""
    if kind in "AB":
        return ("u" if kind == "B" else state_name(model, index)) + (at or ("" if is_brief else "(t)"))
    if kind == "D":
        formula = as_typed(model.phi[index], lambda leaf: state_name(model, int(leaf.value)) + at)
    else:
        formula = as_typed(model.psi[index], lambda _: "y" + at)
    if len(formula) > _LONGEST_FORMULA:
        return f"{'phi' if kind == 'D' else 'psi'}{index + 1}{at}"
    root = (model.phi if kind == "D" else model.psi)[index]
    return f"({formula})" if is_brief and root.op in ("+", "-", "neg") else formula
