"""Transfer functions as a scenario."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from identifier.arrays import Floats, significant
from identifier.errors import InputError
from identifier.estimation.linear.reports import LinearChannel
from identifier.exports.transfer import by_output
from identifier.scenarios.files import Scenario

_SAMPLES_PER_LAG = 10  # the time scale given to integrators that have no lag beside them


def _rates(channel: LinearChannel, sample_time: float) -> Floats:
    """The sizes of the poles, without the integrators."""
    lags = channel.denominator[: len(channel.denominator) - channel.integrators]
    if len(lags) == 1:
        return np.array([1 / max(channel.delay, _SAMPLES_PER_LAG * sample_time)])
    return np.abs(np.roots(lags))


def _in_matrix_form(channel: LinearChannel, sample_time: float) -> Scenario:
    """A plant whose first state is y, and whose others are y and the delayed u through chains of known lags.

    The companion form has C T0 = 0 above relative degree one. Here every coefficient of the transfer function
    stands in the equation for y', so C T0 = 1 and the zero dynamics are the stable lags.
    """
    numerator = np.array(channel.numerator)
    denominator = np.array(channel.denominator)
    n = channel.order
    rates = _rates(channel, sample_time)
    corner, size = significant(float(np.exp(np.log(rates).mean())), 3), 2 * n - 1

    def in_lags(polynomial: Polynomial) -> Floats:
        """polynomial / (s + corner)^(n - 1), as weights of corner / (s + corner) to the powers 0 to n - 1."""
        shifted = np.r_[polynomial(Polynomial([-corner, 1])).coef, np.zeros(n)][:n]
        return shifted[::-1] / corner ** np.arange(n)

    lags = Polynomial([corner, 1]) ** (n - 1)
    of_y = in_lags(Polynomial([0, 1]) * lags - Polynomial(denominator[::-1] / denominator[0]))
    of_u = in_lags(Polynomial(numerator[::-1] / denominator[0]))
    known, drive = corner * (np.eye(size, k=-1) - np.diag(np.arange(size) > 0)), np.zeros(size)
    if n > 1:
        known[n, n - 1], drive[n] = 0, corner
    A, B, first = known.copy(), drive.copy(), np.eye(size)[0]
    A[0], B[0] = [significant(each, 8) for each in np.r_[of_y, of_u[1:]]], significant(of_u[0], 8)
    delay = significant(channel.delay, 6)
    slowest = 1 / rates.min()
    bit = significant(max(1 / corner, slowest / 50))
    return Scenario(
        {
            "title": "Fitted model",
            "notes": "The model fitted to your record, about its operating point. x1 is y"
            + ("; the other states are y and the delayed u through known lags." if n > 1 else "."),
            "model": {
                "C": first,
                "T0": first,
                "terms": [{"delay": 0, "A": known + 0.0}, {"delay": delay, "B": drive}] * (n > 1),
            },
            "plant": {"terms": [{"delay": 0, "A": A + 0.0}, {"delay": delay, "B": B}]},
            "input": {"u": f"prbs(t, {bit:g}, 1)"},
            "identifier": {"law": "least-squares", "delays": {"A": [0], "B": [delay]}},
            "run": {
                "duration": significant(100 * bit + 10 * delay),
                "tolerance": significant(0.02 * np.abs(np.r_[A[0], B[0]]).max(), 1),
            },
        }
    )


def _derivatives(coefficients: Sequence[float], state: str) -> str:
    """A polynomial in s, applied to a state."""
    primes = "'"
    terms = [f"{value:.8g}*{state}{primes * power}" for power, value in enumerate(reversed(coefficients)) if value]
    return " + ".join(reversed(terms)).replace("+ -", "- ")


def _as_equations(channels: Sequence[LinearChannel], sample_time: float) -> Scenario:
    """A state for each pair of an output and an input. The gains are the unknowns."""
    rows = by_output(channels)
    lines = []
    parameters: dict[str, Any] = {}
    for i, row in enumerate(rows, 1):
        terms = []
        for j, channel in enumerate(row, 1):
            state = f"x{i}_{j}"
            delayed = f"u{j}(t - {channel.delay:.6g})" if channel.delay else f"u{j}"
            lines.append(f"{_derivatives(channel.denominator, state)} = K{i}_{j}*{delayed}")
            terms.append(_derivatives([value / channel.gain for value in channel.numerator], state))
            parameters[f"K{i}_{j}"] = {"true": significant(channel.gain, 8)}
        lines.append(f"y{i} = {' + '.join(terms)}".replace("+ -", "- "))
    inputs = [f"u{j}" for j in range(1, len(rows[0]) + 1)]
    outputs = [f"y{i}" for i in range(1, len(rows) + 1)]
    columns = [channel.input for channel in rows[0]] + [row[0].output for row in rows]
    meanings = ", ".join(f"{name} is {column}" for name, column in zip(inputs + outputs, columns, strict=True))
    bit = significant(float(np.median([1 / _rates(channel, sample_time).min() for channel in channels])))
    return Scenario(
        {
            "title": "Fitted model",
            "notes": f"The model fitted to your record, about its operating point. {meanings}.",
            "model": {"equations": "\n".join(lines) + "\n", "inputs": inputs, "outputs": outputs},
            "parameters": parameters,
            "input": {name: f"prbs(t, {bit:g}, {seed})" for seed, name in enumerate(inputs, 1)},
            "identifier": {"law": "output-error"},
            "run": {
                "duration": significant(50 * bit + 10 * max(channel.delay for channel in channels)),
                "tolerance": significant(0.02 * max(abs(channel.gain) for channel in channels), 1),
            },
        }
    )


def as_scenario_text(channels: Sequence[LinearChannel], sample_time: float) -> str | None:
    """The scenario's TOML; None if the coefficients pass a scenario's limits, as they do in extreme units."""
    try:
        if len(channels) == 1:
            return _in_matrix_form(channels[0], sample_time).to_toml()
        return _as_equations(channels, sample_time).to_toml() if all(each.gain for each in channels) else None
    except InputError:
        return None
