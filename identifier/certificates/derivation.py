"""A derived form in words, so that a reader can see how a plant meets the theorem."""

from identifier.models.derived.form import DerivedEquation, DerivedForm
from identifier.reports import Report


class DerivedTerm(Report):
    """theta_j as a formula of the parameters, and the g_j that it multiplies."""

    coefficient: str
    regressor: str


class Derivation(Report):
    """One output's equation: `left` = `known` + the terms. With F the `filter`, the theorem's state is F `state`."""

    left: str
    known: str
    terms: list[DerivedTerm]
    state: str
    filter: str

    @property
    def equation(self) -> str:
        """Between measured signals, with the terms numbered from 1."""
        numbered = [f"theta{j}*g{j}" for j in range(1, len(self.terms) + 1)]
        shortened = numbered if len(numbered) <= 6 else [*numbered[:2], "...", numbered[-1]]
        return f"{self.left} = " + " + ".join(filter(None, [self.known, *shortened]))

    @property
    def explanation(self) -> str:
        """How filtering makes the paper's plant of it."""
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
    stages = form.filter_order(equation)
    return Derivation(
        left=form.text([left]),
        known=form.text(equation.known),
        terms=[
            DerivedTerm(coefficient=form.signals.text(each.coefficient), regressor=form.text(each.terms))
            for each in equation.regressors
        ],
        state=form.text([left._replace(derivative=equation.order - 1)]),
        filter=f"{_power('lam', stages - equation.order + 1)}/{_power('(p + lam)', stages)}",
    )


def derivation_of(form: DerivedForm) -> list[Derivation]:
    """One for each equation that holds unknowns."""
    return [_derivation(form, equation) for equation in form.equations]
