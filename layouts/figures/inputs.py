"""Previews of the input."""

import numpy as np

from identifier.arrays import Floats
from identifier.expressions.formula import FormulaError, evaluate, parse
from identifier.scenarios.paste import read_number
from identifier.solver.bandwidth import fastest_rate, spread
from layouts.editor.values import USUAL_DURATION
from layouts.figures.common import BLUE, ORANGE, axis, figure, line
from layouts.widgets import Figure

_SAMPLES = 2**15  # of u; more would resolve the spectrum better, but this runs at every edit
_RADIANS_PER_SAMPLE = 0.1  # at the input's fastest rate, so that a sine looks smooth
_LEAST_RADIANS = 10  # over the run; a slower input is sampled as if it were this fast
_LEAST_SAMPLES = 1000  # over the run
_MOST_SHOWN = 1500  # samples in the plot against time, which is a few hundred pixels wide
_TIME_DECIMALS = 9  # rounding keeps the figure's JSON short
_VALUE_DECIMALS = 5  # likewise
_FIRST_BIN = 3  # the bins below lie in the Blackman window's main lobe around zero
_LAST_BIN = _SAMPLES // 6  # about ten times the input's fastest rate
_BANDS = 400  # of the spectrum, evenly spaced in log frequency

# Whatever is typed, the arithmetic stays finite.
_SHORTEST_RUN = 1e-9  # seconds
_LONGEST_RUN = 1e12  # seconds
_FASTEST_RATE = 1e15  # rad/s
_LARGEST_INPUT = 1e100


def _spectrum(u: Floats, sample_time: float) -> Figure:
    """The amplitude spectrum 2 |FFT(w (u - mean))| / sum(w), in which a sine of amplitude a peaks near a.

    w is Blackman's window. Each band of frequencies shows its largest bin, so that no peak is lost.
    """
    window = np.blackman(_SAMPLES)
    transform = np.fft.rfft((u - u.mean()) * window)
    amplitudes = 2 * np.abs(transform) / window.sum()
    band_starts = np.unique(np.geomspace(_FIRST_BIN, _LAST_BIN, _BANDS).astype(int))
    peaks = np.maximum.reduceat(amplitudes[: _LAST_BIN + 1], band_starts)
    frequencies = band_starts * 2 * np.pi / (_SAMPLES * sample_time)
    trace = line("amplitude", ORANGE, frequencies, peaks)
    return figure("Spectrum", [trace], axis("Frequency (rad/s)", log=True), axis(""))


def input_previews(formula: str, duration_text: str) -> tuple[Figure, Figure] | None:
    """The first stretch of u, and its amplitude spectrum; None if the formula cannot be read."""
    try:
        node = parse(formula, ("t",))
    except FormulaError:
        return None
    duration = read_number(duration_text) or USUAL_DURATION
    duration = min(max(duration, _SHORTEST_RUN), _LONGEST_RUN)
    rate = fastest_rate(node, spread(0, duration))
    rate = min(max(rate, _LEAST_RADIANS / duration), _FASTEST_RATE)
    sample_time = min(_RADIANS_PER_SAMPLE / rate, duration / _LEAST_SAMPLES)
    times = sample_time * np.arange(_SAMPLES)
    u = np.nan_to_num(evaluate(node, [times]))
    u = np.clip(u, -_LARGEST_INPUT, _LARGEST_INPUT)
    shown = min(round(duration / sample_time), _MOST_SHOWN)
    trace = line("u", BLUE, times[:shown].round(_TIME_DECIMALS), u[:shown].round(_VALUE_DECIMALS))
    return figure("Input", [trace], axis("Time (s)"), axis("")), _spectrum(u, sample_time)
