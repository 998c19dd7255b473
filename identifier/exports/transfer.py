"""Transfer functions as text, and as code for python-control and MATLAB."""

from collections.abc import Callable, Sequence

from identifier.estimation.linear.reports import LinearChannel
from identifier.expressions.printing import signed_sum

_PADE_ORDER = 5  # it follows a dead time's phase for about a turn; a higher order is harder on later numerics


def by_output(channels: Sequence[LinearChannel]) -> list[Sequence[LinearChannel]]:
    """A row for each output, with a channel for each input."""
    of_first_output = [channel for channel in channels if channel.output == channels[0].output]
    inputs = len(of_first_output)
    return [channels[first : first + inputs] for first in range(0, len(channels), inputs)]


def polynomial_text(coefficients: Sequence[float], term: Callable[[float, int], str]) -> str:
    """The sum of the terms that are not zero, highest power first. `term` writes a coefficient with its power."""
    powers = range(len(coefficients) - 1, -1, -1)
    terms = [term(value, power) for value, power in zip(coefficients, powers, strict=True) if value]
    return signed_sum(terms)


def _term(value: float, power: int) -> str:
    if power == 0:
        return f"{value:.4g}"
    if power == 1:
        return f"{value:.4g} s"
    return f"{value:.4g} s^{power}"


def transfer_text(channels: Sequence[LinearChannel]) -> str:
    """The transfer function of each channel, on a line of its own."""
    lines = []
    for channel in channels:
        numerator = polynomial_text(channel.numerator, _term)
        denominator = polynomial_text(channel.denominator, _term)
        pair = f"{channel.input} to {channel.output}: " if len(channels) > 1 else ""
        lines.append(f"{pair}G(s) = ({numerator}) exp(-{channel.delay:.4g} s) / ({denominator})")
    return "\n".join(lines)


def _vector(values: Sequence[float]) -> str:
    return "[" + ", ".join(f"{value:.10g}" for value in values) + "]"


def single_code(numerator: Sequence[float], denominator: Sequence[float], delay: float) -> dict[str, str]:
    """The code of numerator(s) exp(-delay s) / denominator(s), by file name. The highest powers come first."""
    polynomials = f"{_vector(numerator)}, {_vector(denominator)}"
    python = f"""import control

G = control.tf({polynomials})
delay = {delay:.10g}
G_delayed = G * control.tf(*control.pade(delay, {_PADE_ORDER}))  # python-control has no exact dead time
"""
    matlab = f"G = tf({polynomials}, 'InputDelay', {delay:.10g});\n"
    return {"model.py": python, "model.m": matlab}


def _python_matrix(rows: list[list[str]]) -> str:
    return "[" + ", ".join(f"[{', '.join(row)}]" for row in rows) + "]"


def _matlab_rows(rows: list[list[str]]) -> str:
    """What stands between the brackets of a matrix or a cell array."""
    return "; ".join(", ".join(row) for row in rows)


def matrix_code(channels: Sequence[LinearChannel]) -> dict[str, str]:
    """The code of a matrix of transfer functions, by file name. A row is an output, and a column an input."""
    rows = by_output(channels)
    input_names = [channel.input for channel in rows[0]]
    output_names = [row[0].output for row in rows]
    numerators = [[_vector(channel.numerator) for channel in row] for row in rows]
    denominators = [[_vector(channel.denominator) for channel in row] for row in rows]
    delays = [[f"{channel.delay:.10g}" for channel in row] for row in rows]
    pade = f"control.tf(*control.pade(L, {_PADE_ORDER}))"
    python = f"""import control

inputs = {input_names!r}
outputs = {output_names!r}
G = control.tf({_python_matrix(numerators)}, {_python_matrix(denominators)})
delay = {_python_matrix(delays)}
# python-control has no exact dead time
G_delayed = control.combine_tf(
    [[G[i, j] * {pade} for j, L in enumerate(row)] for i, row in enumerate(delay)]
)
"""
    numerator_cells = "{" + _matlab_rows(numerators) + "}"
    denominator_cells = "{" + _matlab_rows(denominators) + "}"
    matlab = f"G = tf({numerator_cells}, {denominator_cells}, 'IODelay', [{_matlab_rows(delays)}]);\n"
    return {"model.py": python, "model.m": matlab}
