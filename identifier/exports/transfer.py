"""Transfer functions as text, and as code for python-control and MATLAB."""

from collections.abc import Callable, Sequence

from identifier.estimation.linear.reports import LinearChannel


def by_output(channels: Sequence[LinearChannel]) -> list[Sequence[LinearChannel]]:
    """A row for each output, with a channel for each input."""
    width = sum(channel.output == channels[0].output for channel in channels)
    return [channels[first : first + width] for first in range(0, len(channels), width)]


def polynomial_text(coefficients: Sequence[float], term: Callable[[float, int], str]) -> str:
    """The sum of the terms that are not zero, highest power first."""
    powers = range(len(coefficients) - 1, -1, -1)
    terms = [term(value, power) for value, power in zip(coefficients, powers, strict=True) if value]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _term(value: float, power: int) -> str:
    return f"{value:.4g}" + {0: "", 1: " s"}.get(power, f" s^{power}")


def transfer_text(channels: Sequence[LinearChannel]) -> str:
    """A line for each channel."""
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
    """For one input and one output, by file name."""
    arguments = f"{_vector(numerator)}, {_vector(denominator)}"
    python = f"import control\n\nG = control.tf({arguments})\ndelay = {delay:.10g}\n"
    python += "G_delayed = G * control.tf(*control.pade(delay, 5))  # python-control has no exact dead time\n"
    return {"model.py": python, "model.m": f"G = tf({arguments}, 'InputDelay', {delay:.10g});\n"}


def matrix_code(channels: Sequence[LinearChannel]) -> dict[str, str]:
    """For several inputs or outputs, by file name. A row is an output, and a column an input."""
    rows = by_output(channels)

    def cells(cell: Callable[[LinearChannel], str]) -> list[str]:
        return [", ".join(map(cell, row)) for row in rows]

    numerators = cells(lambda channel: _vector(channel.numerator))
    denominators = cells(lambda channel: _vector(channel.denominator))
    delays = cells(lambda channel: f"{channel.delay:.10g}")

    def nested(lines: list[str]) -> str:
        return "[" + ", ".join(f"[{line}]" for line in lines) + "]"

    python = [
        "import control",
        "",
        f"inputs = {[channel.input for channel in rows[0]]!r}",
        f"outputs = {[row[0].output for row in rows]!r}",
        f"G = control.tf({nested(numerators)}, {nested(denominators)})",
        f"delay = {nested(delays)}",
        "# python-control has no exact dead time",
        "G_delayed = control.combine_tf(",
        "    [[G[i, j] * control.tf(*control.pade(L, 5)) for j, L in enumerate(row)] for i, row in enumerate(delay)]",
        ")",
    ]
    matlab = f"G = tf({{{'; '.join(numerators)}}}, {{{'; '.join(denominators)}}}, 'IODelay', [{'; '.join(delays)}]);\n"
    return {"model.py": "\n".join(python) + "\n", "model.m": matlab}
