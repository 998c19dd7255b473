"""The plant and the identified model, in TeX."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from identifier.adaptive.parameters import Parameter, terms_among, unknown_of
from identifier.arrays import significant
from identifier.estimation.linear.reports import LinearChannel
from identifier.exports.transfer import by_output, polynomial_text
from identifier.expressions.syntax import read_statements
from identifier.expressions.tex import pieces, power_of_ten
from identifier.fits.results import Fit
from identifier.models.matrix import Blocks, MatrixModel
from identifier.models.names import mentions
from identifier.models.unknowns import KINDS, Unknown
from identifier.scenarios.files import Scenario
from identifier.scenarios.result import Result, is_listening
from layouts.mathml import Lines
from layouts.signals import signal_name, state_name

_MOST_TERMS = 12  # in one state's equation; of more, the largest are shown
_ESTIMATED_DIGITS = 3  # significant digits of an estimated coefficient; more would flicker as a run goes
_DELAY_DIGITS = 4  # significant digits of an estimated delay


class _Term(NamedTuple):
    coefficient: float
    signal: str  # in the language of equations

    def text(self) -> str:
        if self.coefficient == 1:
            return self.signal
        if self.coefficient == -1:
            return f"-{self.signal}"
        return f"{self.coefficient:.4g}*{self.signal}"


def typed_equations(text: str, values: Mapping[str, float] | None = None, holding: Collection[str] = ()) -> Lines:
    """Equations that parse, with some names replaced by `values`. Given `holding`, only those with such a name."""
    statements = read_statements(text)
    if holding:
        statements = [each for each in statements if any(part.text in holding for part in mentions(each))]
    return [pieces(statement, values) for statement in statements]


def _linear_equation(left: str, terms: Sequence[_Term]) -> list[str]:
    """The TeX pieces of `left` = the sum of the terms."""
    largest = sorted(terms, key=lambda term: -abs(term.coefficient))[:_MOST_TERMS]
    shown = [term for term in terms if term in largest]
    right = " + ".join(term.text() for term in shown) or "0"
    (line,) = typed_equations(f"{left} = {right}")
    if len(shown) < len(terms):
        return [*line, r"+\dots"]
    return list(line)


def _state_equation(model: MatrixModel, blocks: Blocks, row: int) -> list[str]:
    """One row of x' = the sum over the delays of A x + D phi(x) + G psi(y) + B u, without its zero terms."""
    terms = []
    for delay, block in sorted(blocks.items()):
        for kind in KINDS:
            for component in range(model.sizes[kind]):
                unknown = Unknown(kind, delay, component)
                coefficient = float(block[row, model.column(unknown)])
                if coefficient:
                    terms.append(_Term(coefficient, signal_name(model, unknown, is_brief=True)))
    return _linear_equation(f"{state_name(model, row)}'", terms)


def true_equations(scenario: Scenario, time: float = 0.0) -> Lines:
    """The simulated plant at `time`, or the known parts of a scenario that has no plant."""
    if typed := scenario.equations:
        return typed_equations(typed.text, typed.known | typed.truth)
    model = scenario.system.model
    plant = scenario.system.plant
    blocks = plant.regimes[plant.regime_at(time)].blocks if plant else model.known
    states = [_state_equation(model, blocks, row) for row in range(model.n)]
    output_terms = [_Term(weight, state_name(model, i)) for i, weight in enumerate(model.C.tolist()) if weight]
    return [*states, _linear_equation("y", output_terms)]


def identified_terms(model: MatrixModel, parameters: Sequence[Parameter]) -> Lines:
    """The equations of the states that the unknowns drive, with the known parts and these estimates."""
    unknowns = [unknown_of(each)._replace(delay=significant(each.delay, _DELAY_DIGITS)) for each in parameters]
    estimates = [significant(each.estimate, _ESTIMATED_DIGITS) for each in parameters]
    blocks = model.blocks_with(unknowns, np.array(estimates))
    return [_state_equation(model, blocks, row) for row in range(model.n) if model.T0[row]]


def identified_equations(result: Result) -> Lines:
    """The model with a run's estimates. It is empty while the law listens, and after a divergence.

    In the matrix form, terms under the tolerance are left out, unless they were selected.
    """
    scenario = result.scenario
    if not result.parameters or is_listening(result) or result.divergence:
        return []
    if typed := scenario.equations:
        estimates = {each.label: each.estimate for each in result.parameters}
        return typed_equations(typed.text, typed.known | estimates, holding=estimates)
    threshold = 0.0 if result.selection else scenario.document.run.tolerance
    large_terms = [each for each in terms_among(result.parameters) if abs(each.estimate) > threshold]
    return identified_terms(scenario.system.model, large_terms)


def _monomial(coefficient: float, power: int) -> str:
    """The TeX of coefficient * s^power."""
    factor = power_of_ten(f"{coefficient:.4g}")
    if power == 0:
        return factor
    variable = r"\,s" if power == 1 else rf"\,s^{power}"
    return variable if coefficient == 1 else factor + variable


def _channel_formula(name: str, channel: LinearChannel | Fit) -> list[str]:
    numerator = polynomial_text(channel.numerator or [], _monomial)
    denominator = polynomial_text(channel.denominator or [], _monomial)
    formula = rf"{name}(s) = \dfrac{{{numerator}}}{{{denominator}}}"
    if channel.delay:
        delay = power_of_ten(f"{channel.delay:.4g}")
        formula += rf"\,e^{{-{delay}\,s}}"
    return [formula]


def transfer_function(fit: Fit) -> Lines:
    """G(s) of a linear fit. With several channels, G_ij leads from input j to output i."""
    if len(fit.channels) <= 1:
        return [_channel_formula("G", fit)]
    return [
        _channel_formula(f"G_{{{i},{j}}}", channel)
        for i, row in enumerate(by_output(fit.channels), 1)
        for j, channel in enumerate(row, 1)
    ]
