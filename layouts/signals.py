"""The signals of the matrix form by their formulas, such as x2(t - 1.7), where the library says A2 @ 1.7."""

from identifier.expressions.printing import as_typed
from identifier.models.matrix import MatrixModel
from identifier.models.unknowns import Unknown

_LONGEST_FORMULA = 36  # characters; a longer one goes by its name


def state_name(model: MatrixModel, index: int) -> str:
    """A lone state has no number."""
    return "x" if model.n == 1 else f"x{index + 1}"


def signal_name(model: MatrixModel, unknown: Unknown, is_brief: bool = False) -> str:
    """The regressor that an unknown multiplies, in the language of equations.

    The brief name is for use inside an equation: a signal with no delay has no (t), and a sum is in brackets.
    """
    component = unknown.component
    argument = f"(t - {unknown.delay:.6g})" if unknown.delay else ""
    if unknown.kind in ("A", "B"):
        signal = "u" if unknown.kind == "B" else state_name(model, component)
        return signal + argument if argument or is_brief else f"{signal}(t)"
    if unknown.kind == "D":
        function = "phi"
        root = model.phi[component]
        formula = as_typed(root, lambda state: state_name(model, int(state.value)) + argument)
    else:
        function = "psi"
        root = model.psi[component]
        formula = as_typed(root, lambda _: "y" + argument)
    if len(formula) > _LONGEST_FORMULA:
        return f"{function}{component + 1}{argument}"
    needs_brackets = is_brief and root.op in ("+", "-", "neg")
    return f"({formula})" if needs_brackets else formula
