"""Transfer functions as a scenario."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from identifier.arrays import Floats, significant
from identifier.errors import InputError
from identifier.estimation.linear.reports import LinearChannel
from identifier.exports.transfer import by_output, polynomial_text
from identifier.expressions.printing import signed_sum
from identifier.laws import LEAST_SQUARES, OUTPUT_ERROR
from identifier.scenarios.files import Scenario

_SAMPLES_PER_LAG = 10  # the time scale given to integrators that have no lag in series with them
_DIGITS = 8  # of a coefficient: more than a fit determines, and still readable
_DELAY_DIGITS = 6
_CORNER_DIGITS = 3  # the corner is a free choice, so it may be a round number
_BITS_PER_SLOWEST_LAG = 50  # at most; shorter bits of the PRBS would hardly excite the slowest pole
# A run lasts this many bits of the PRBS and this many delays. Longer runs settle more surely, and take longer.
_BITS_IN_MATRIX_FORM = 100
_BITS_AS_EQUATIONS = 50
_DELAYS_PER_RUN = 10
_TOLERANCE_SHARE = 0.02  # of the largest unknown, as in the usual 2% band for settling


class _StateEquation(NamedTuple):
    """x' = A x + B u(t - delay)"""

    A: Floats  # (states, states)
    B: Floats  # (states,)


def _pole_sizes(channel: LinearChannel, sample_time: float) -> Floats:
    """The sizes of the poles, without the integrators. If there are no others, one rate that suits the record."""
    without_integrators = channel.denominator[: len(channel.denominator) - channel.integrators]
    if len(without_integrators) == 1:
        time_scale = max(channel.delay, _SAMPLES_PER_LAG * sample_time)
        return np.array([1 / time_scale])
    return np.abs(np.roots(without_integrators))


def _lag_weights(polynomial: Polynomial, order: int, corner: float) -> Floats:
    """The w of shape (order,) with polynomial(s) / (s + corner)^(order - 1) = sum_k w_k (corner / (s + corner))^k."""
    in_shifted_s = polynomial(Polynomial([-corner, 1])).coef  # by powers of s + corner, the lowest first
    padded = np.r_[in_shifted_s, np.zeros(order)][:order]
    return padded[::-1] / corner ** np.arange(order)


def _lag_chains(order: int, corner: float) -> _StateEquation:
    """The known part. After x1 = y come order - 1 lags in series on y, and then as many on the delayed u."""
    size = 2 * order - 1
    first_on_input = order
    A = np.zeros((size, size))
    B = np.zeros(size)
    for i in range(1, size):
        A[i, i] = -corner
        if i == first_on_input:
            B[i] = corner
        else:
            A[i, i - 1] = corner
    return _StateEquation(A, B)


def _plant(channel: LinearChannel, corner: float) -> _StateEquation:
    """The chains of lags, with the equation for y' in the first row.

    For D(s) y = N(s) u with a monic D of order n, and with L = (s + corner)^(n - 1), that equation is

        s y = (s L - D) / L y + N / L u
    """
    order = channel.order
    leading = channel.denominator[0]
    N = Polynomial(np.array(channel.numerator)[::-1] / leading)
    D = Polynomial(np.array(channel.denominator)[::-1] / leading)
    L = Polynomial([corner, 1]) ** (order - 1)
    s = Polynomial([0, 1])
    weights_of_y = _lag_weights(s * L - D, order, corner)
    weights_of_u = _lag_weights(N, order, corner)
    weights_of_states = np.r_[weights_of_y, weights_of_u[1:]]
    A, B = _lag_chains(order, corner)
    A[0] = [significant(weight, _DIGITS) + 0.0 for weight in weights_of_states]  # adding 0.0 turns -0.0 into 0.0
    B[0] = significant(weights_of_u[0], _DIGITS)
    return _StateEquation(A, B)


def _terms(equation: _StateEquation, delay: float) -> list[dict[str, Any]]:
    return [{"delay": 0, "A": equation.A}, {"delay": delay, "B": equation.B}]


def _in_matrix_form(channel: LinearChannel, sample_time: float) -> Scenario:
    """A plant whose first state is y, and whose others are y and the delayed u through chains of known lags.

    The companion form has C T0 = 0 above relative degree one. Here every coefficient of the transfer function
    stands in the equation for y', so C T0 = 1 and the zero dynamics are the stable lags.
    """
    pole_sizes = _pole_sizes(channel, sample_time)
    geometric_mean = float(np.exp(np.log(pole_sizes).mean()))
    corner = significant(geometric_mean, _CORNER_DIGITS)
    delay = significant(channel.delay, _DELAY_DIGITS)
    plant = _plant(channel, corner)
    first_state = np.eye(len(plant.B))[0]
    notes = "The model fitted to your record, about its operating point. x1 is y"
    if channel.order > 1:
        known_terms = _terms(_lag_chains(channel.order, corner), delay)
        notes += "; the other states are y and the delayed u through known lags."
    else:
        known_terms = []
        notes += "."
    slowest_lag = 1 / pole_sizes.min()
    bit = significant(max(1 / corner, slowest_lag / _BITS_PER_SLOWEST_LAG))
    unknowns = np.r_[plant.A[0], plant.B[0]]
    return Scenario(
        {
            "title": "Fitted model",
            "notes": notes,
            "model": {"C": first_state, "T0": first_state, "terms": known_terms},
            "plant": {"terms": _terms(plant, delay)},
            "input": {"u": f"prbs(t, {bit:g}, 1)"},
            "identifier": {"law": LEAST_SQUARES, "delays": {"A": [0], "B": [delay]}},
            "run": {
                "duration": significant(_BITS_IN_MATRIX_FORM * bit + _DELAYS_PER_RUN * delay),
                "tolerance": significant(_TOLERANCE_SHARE * np.abs(unknowns).max(), digits=1),
            },
        }
    )


def _derivatives(coefficients: Sequence[float], state: str) -> str:
    """A polynomial in s applied to a state, such as 2*x' + 1*x."""

    def term(value: float, power: int) -> str:
        return f"{value:.{_DIGITS}g}*{state}" + "'" * power

    return polynomial_text(coefficients, term)


def _equations(rows: Sequence[Sequence[LinearChannel]]) -> str:
    """D(s) x = K u(t - delay) for each channel N(s) / D(s) with the gain K. Each output is a sum of N(s) x / K."""
    lines = []
    for i, row in enumerate(rows, 1):
        contributions = []
        for j, channel in enumerate(row, 1):
            state = f"x{i}_{j}"
            delayed_input = f"u{j}(t - {channel.delay:.{_DELAY_DIGITS}g})" if channel.delay else f"u{j}"
            lines.append(f"{_derivatives(channel.denominator, state)} = K{i}_{j}*{delayed_input}")
            without_gain = [value / channel.gain for value in channel.numerator]
            contributions.append(_derivatives(without_gain, state))
        lines.append(f"y{i} = {signed_sum(contributions)}")
    return "\n".join(lines) + "\n"


def _as_equations(channels: Sequence[LinearChannel], sample_time: float) -> Scenario:
    """A scenario with a state for each pair of an output and an input. The gains are the unknowns."""
    rows = by_output(channels)
    parameters = {}
    for i, row in enumerate(rows, 1):
        for j, channel in enumerate(row, 1):
            parameters[f"K{i}_{j}"] = {"true": significant(channel.gain, _DIGITS)}
    input_columns = {f"u{j}": channel.input for j, channel in enumerate(rows[0], 1)}
    output_columns = {f"y{i}": row[0].output for i, row in enumerate(rows, 1)}
    meanings = ", ".join(f"{name} is {column}" for name, column in (input_columns | output_columns).items())
    slowest_lags = [1 / _pole_sizes(channel, sample_time).min() for channel in channels]
    bit = significant(float(np.median(slowest_lags)))
    longest_delay = max(channel.delay for channel in channels)
    largest_gain = max(abs(channel.gain) for channel in channels)
    return Scenario(
        {
            "title": "Fitted model",
            "notes": f"The model fitted to your record, about its operating point. {meanings}.",
            "model": {"equations": _equations(rows), "inputs": list(input_columns), "outputs": list(output_columns)},
            "parameters": parameters,
            "input": {name: f"prbs(t, {bit:g}, {seed})" for seed, name in enumerate(input_columns, 1)},
            "identifier": {"law": OUTPUT_ERROR},
            "run": {
                "duration": significant(_BITS_AS_EQUATIONS * bit + _DELAYS_PER_RUN * longest_delay),
                "tolerance": significant(_TOLERANCE_SHARE * largest_gain, digits=1),
            },
        }
    )


def as_scenario_text(channels: Sequence[LinearChannel], sample_time: float) -> str | None:
    """The TOML of a scenario whose plant has these transfer functions.

    None if the coefficients pass a scenario's limits, as they do in extreme units, or if one of several gains is zero.
    """
    try:
        if len(channels) == 1:
            return _in_matrix_form(channels[0], sample_time).to_toml()
        if any(channel.gain == 0 for channel in channels):
            return None
        return _as_equations(channels, sample_time).to_toml()
    except InputError:
        return None
