"""The plant and the identified model, in TeX."""

from collections.abc import Collection, Mapping, Sequence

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
_ESTIMATED_DIGITS = 3


def typed_equations(text: str, values: Mapping[str, float] | None = None, holding: Collection[str] = ()) -> Lines:
    """Equations that parse, with some names replaced by `values`. Given `holding`, only those with such a name."""
    statements = read_statements(text)
    if holding:
        statements = [each for each in statements if any(part.text in holding for part in mentions(each))]
    return [pieces(statement, values) for statement in statements]


def _sum(left: str, terms: Sequence[tuple[float, str]]) -> list[str]:
    """`terms` are coefficients with the text of their signals."""
    largest = sorted(terms, key=lambda term: -abs(term[0]))[:_MOST_TERMS]
    shown = [term for term in terms if term in largest]
    right = " + ".join({1.0: "", -1.0: "-"}.get(value, f"{value:.4g}*") + signal for value, signal in shown)
    (line,) = typed_equations(f"{left} = {right or 0}")
    return [*line, r"+\dots"] if len(shown) < len(terms) else list(line)


def _state_equation(model: MatrixModel, blocks: Blocks, row: int) -> list[str]:
    columns = (
        (Unknown(kind, delay, component), block)
        for delay, block in sorted(blocks.items())
        for kind in KINDS
        for component in range(model.sizes[kind])
    )
    entries = [(float(block[row, model.column(column)]), column) for column, block in columns]
    terms = [(value, signal_name(model, column, is_brief=True)) for value, column in entries if value]
    return _sum(f"{state_name(model, row)}'", terms)


def true_equations(scenario: Scenario, time: float = 0.0) -> Lines:
    """The simulated plant at a time; or with none, the parts that are known."""
    if typed := scenario.equations:
        return typed_equations(typed.text, typed.known | typed.truth)
    model, _, plant, *_ = scenario.system
    blocks = plant.regimes[plant.regime_at(time)].blocks if plant else model.known
    output = _sum("y", [(weight, state_name(model, i)) for i, weight in enumerate(model.C.tolist()) if weight])
    return [*(_state_equation(model, blocks, row) for row in range(model.n)), output]


def identified_terms(model: MatrixModel, parameters: Sequence[Parameter]) -> Lines:
    """The equations of the states that the unknowns drive, with the known parts and these estimates."""
    unknowns = [unknown_of(each)._replace(delay=significant(each.delay, 4)) for each in parameters]
    estimates = [significant(each.estimate, _ESTIMATED_DIGITS) for each in parameters]
    blocks = model.blocks_with(unknowns, np.array(estimates))
    return [_state_equation(model, blocks, row) for row in range(model.n) if model.T0[row]]


def identified_equations(result: Result) -> Lines:
    """Nothing without sound estimates. Of matrices, terms under the tolerance are left out, unless selected."""
    scenario = result.scenario
    if not result.parameters or is_listening(result) or result.divergence:
        return []
    if typed := scenario.equations:
        estimates = {each.label: each.estimate for each in result.parameters}
        return typed_equations(typed.text, typed.known | estimates, holding=estimates)
    floor = 0.0 if result.selection else scenario.document.run.tolerance
    clear = [each for each in terms_among(result.parameters) if abs(each.estimate) > floor]
    return identified_terms(scenario.system.model, clear)


def transfer_function(fit: Fit) -> Lines:
    """A linear fit. With several channels, G has the numbers of the output and of the input."""

    def term(value: float, power: int) -> str:
        factor = "" if power and value == 1 else power_of_ten(f"{value:.4g}")
        return factor + {0: "", 1: r"\,s"}.get(power, rf"\,s^{power}")

    def formula(name: str, model: LinearChannel | Fit) -> list[str]:
        numerator, denominator = (polynomial_text(side or [], term) for side in (model.numerator, model.denominator))
        delay = rf"\,e^{{-{power_of_ten(f'{model.delay:.4g}')}\,s}}" if model.delay else ""
        return [rf"{name}(s) = \dfrac{{{numerator}}}{{{denominator}}}{delay}"]

    if len(fit.channels) <= 1:
        return [formula("G", fit)]
    rows = enumerate(by_output(fit.channels), 1)
    return [formula(f"G_{{{i},{j}}}", channel) for i, row in rows for j, channel in enumerate(row, 1)]
