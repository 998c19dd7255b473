"""Previews of the input."""

import numpy as np

from identifier.expressions.formula import FormulaError, evaluate, parse
from identifier.scenarios.paste import read_number
from identifier.solver.sources import fastest_rate, spread
from layouts.figures.common import axis, figure, line
from layouts.widgets import Figure

_SAMPLES = 1 << 15


def input_previews(text: str, duration: str) -> tuple[Figure, Figure] | None:
    """The first stretch of u, and its amplitude spectrum; None if the formula cannot be read."""
    try:
        node = parse(text, ("t",))
    except FormulaError:
        return None
    span = min(max(read_number(duration) or 100, 1e-9), 1e12)
    rate = min(max(fastest_rate(node, spread(0, span)), 10 / span), 1e15)
    spacing = min(0.1 / rate, span / 1000)
    times = spacing * np.arange(_SAMPLES)
    u = np.clip(np.nan_to_num(evaluate(node, [times])), -1e100, 1e100)
    shown = min(round(span / spacing), 1500)
    course = figure("Input", [line("u", 0, times[:shown].round(9), u[:shown].round(5))], axis("Time (s)"), axis(""))
    window = np.blackman(_SAMPLES)
    amplitudes = 2 * np.abs(np.fft.rfft((u - u.mean()) * window)) / window.sum()
    edges = np.unique(np.geomspace(3, _SAMPLES // 6, 400).astype(int))
    peaks, frequencies = (
        np.maximum.reduceat(amplitudes[: _SAMPLES // 6 + 1], edges),
        edges * 2 * np.pi / (_SAMPLES * spacing),
    )
    spectrum = figure(
        "Spectrum", [line("amplitude", 1, frequencies, peaks)], axis("Frequency (rad/s)", log=True), axis("")
    )
    return course, spectrum
