"""A derived form in words, so that a reader can see how a plant meets the theorem."""

from identifier.models.derived.form import DerivedEquation, DerivedForm
from identifier.reports import Report

_MOST_TERMS_SHOWN = 6  # so that an equation fits on a line; its table lists them all


class DerivedTerm(Report):
    """theta_j as a formula of the parameters, and the g_j that it multiplies."""

    coefficient: str
    regressor: str


class Derivation(Report):
    """One output's equation, as text: y^(n) = known terms + sum of theta_j g_j."""

    left: str  # y^(n)
    known: str  # empty if there are no known terms
    terms: list[DerivedTerm]
    state: str  # y^(n-1); filtered, this is the theorem's state z
    filter: str  # F, as a function of p = d/dt

    @property
    def equation(self) -> str:
        """The equation between measured signals, with its terms numbered from 1."""
        summands = [f"theta{j}*g{j}" for j in range(1, len(self.terms) + 1)]
        if len(summands) > _MOST_TERMS_SHOWN:
            summands = [*summands[:2], "...", summands[-1]]
        if self.known:
            summands.insert(0, self.known)
        return f"{self.left} = " + " + ".join(summands)

    @property
    def explanation(self) -> str:
        """How filtering makes the paper's plant of the equation."""
        known = "F[known terms] + " if self.known else ""
        return (
            f"Both sides pass through F = {self.filter}. With z = F[{self.state}] and Phi_j = F[g_j], which need no "
            f"derivative, this is z' = {known}theta . Phi: the paper's plant with one measured state and C = T0 = 1."
        )

    def table(self) -> tuple[list[str], list[list[str]]]:
        """A header, and a row for each term."""
        rows = [[str(j), term.coefficient, term.regressor] for j, term in enumerate(self.terms, 1)]
        return ["j", "Coefficient theta", "Regressor g"], rows


def _power(base: str, exponent: int) -> str:
    return base if exponent == 1 else f"{base}^{exponent}"


def _derivation(form: DerivedForm, equation: DerivedEquation) -> Derivation:
    left = form.left_side(equation)
    state = left._replace(derivative=equation.order - 1)
    terms = [
        DerivedTerm(coefficient=form.signals.text(regressor.coefficient), regressor=form.text(regressor.terms))
        for regressor in equation.regressors
    ]
    filter_order = form.filter_order(equation)
    numerator = _power("lam", filter_order - equation.order + 1)
    denominator = _power("(p + lam)", filter_order)
    return Derivation(
        left=form.text([left]),
        known=form.text(equation.known),
        terms=terms,
        state=form.text([state]),
        filter=f"{numerator}/{denominator}",
    )


def derivation_of(form: DerivedForm) -> list[Derivation]:
    """A derivation for each equation that holds unknowns."""
    return [_derivation(form, equation) for equation in form.equations]
