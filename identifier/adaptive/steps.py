"""The time scales of an online run: its step, its sampling and its points; and the limits on its effort."""

import math
from typing import NamedTuple

import numpy as np

from identifier import limits
from identifier.adaptive.assembly import Setup
from identifier.adaptive.samples import longest_delay
from identifier.arrays import TINY, Floats, round_down
from identifier.errors import InputError
from identifier.models.matrix import Design
from identifier.solver.bandwidth import fastest_rate, spread
from identifier.solver.kernels.layout import GRADIENT, LEAST_SQUARES
from identifier.solver.mesh import RADIANS_PER_STEP, history_rows_allowed
from identifier.solver.sources import FormulaSource, RecordSource, Source

# The ceiling of the step
_FEWEST_STEPS = 200  # in a run, so that even a slow one has curves
_MOST_STEPS_PER_DELAY = 2e4  # a run far shorter than its delay does not fill the history with more rows than this
_RINGING_ALLOWANCE = 8  # error control does see the law's ringing, so the ceiling may resolve it this much less finely
_USABLE_HISTORY = 0.9  # of its rows; the rest is for steps that the estimate of their number misses

# The sample time
_RADIANS_PER_SAMPLE = 0.3  # of the input's fastest motion: about 20 samples to its period
_FEWEST_SAMPLES = 2000  # in a run
_MOST_SAMPLES_PER_DELAY = 1e5  # unless the input needs more: a short run does not force more on its longest delay
_SAMPLES_PER_GAP = 5  # between two candidate delays, so that their regressors differ
_MOST_REFINEMENT = 20  # close candidates shorten the sample time by at most this factor

# The first `run.points` points of the curves are evenly spaced. They cover the shorter of these two times.
_EVEN_SHARE = 0.25  # of the run
_EVEN_STEPS = 500  # longest steps


class RunSettings(NamedTuple):
    """How long and how finely to integrate: the keys of a scenario's `[run]`."""

    duration: float
    step: float | None  # None for the automatic one
    tolerance: float  # on the estimates' errors
    points: int


class Spacings(NamedTuple):
    """How often a run samples and plots. They stay as they were at its start, and are stored in this order."""

    sample_time: float  # in seconds
    point_spacing: float  # the least time between two points of the curves
    point_growth: float  # the time between two points, over the time of the first


def _spectral_bound(matrices: Floats) -> float:
    """The spectral radius of the sum of |A_i|, for matrices of the shape (n, delays, n)."""
    summed = np.abs(matrices).sum(axis=1)
    return float(np.abs(np.linalg.eigvals(summed)).max())


def linear_rate(setup: Setup) -> float:
    """A bound on how fast the linear part of plant and observer moves, in rad/s."""
    n = setup.model.n
    rate = 0.0
    for coupling in setup.couplings:
        plant_rows = coupling[:n]
        A = plant_rows[..., setup.plant_signals][..., :n]
        rate = max(rate, _spectral_bound(A))
        if setup.design:
            observer_rows = coupling[n:]
            known_A = observer_rows[..., setup.observer_signals][..., :n]
            K = observer_rows[..., [setup.error_signal]]
            rate = max(rate, _spectral_bound(known_A - K * setup.model.C))
    return rate


def ringing_rate(setup: Setup) -> float:
    """How fast the input alone makes the gradient law ring, in rad/s: sqrt(|C T0| Phi' Gamma Phi).

    Where Gamma is not diagonal, the other regressors may cancel most of the input's share, and the least is taken.
    """
    if setup.design is None or setup.law != GRADIENT or not setup.design.gain.any():
        return 0.0
    is_of_input = np.array([unknown.kind == "B" for unknown in setup.design.unknowns], dtype=bool)
    gain = setup.design.gain
    is_diagonal = np.count_nonzero(gain) == len(gain)
    own_gains = np.diag(gain) if is_diagonal else 1 / np.diag(np.linalg.inv(gain))
    return math.sqrt(abs(setup.model.CT0) * own_gains[is_of_input].sum()) * setup.source.amplitude


def _history_rate(setup: Setup) -> float:
    """The fastest motion of the states and the input before the start, in rad/s."""
    formulas = list(setup.state_histories)
    if isinstance(setup.source, FormulaSource):
        formulas += setup.source.histories
    times = spread(-setup.delays[-1], 0)
    return max((fastest_rate(formula, times) for formula in formulas), default=0.0)


def longest_step(setup: Setup, duration: float, fewest: int = _FEWEST_STEPS) -> float:
    """The ceiling of the automatic step, for a run that is to take at least `fewest` steps.

    Error control sees how the state reacts but not what it was never shown, so the ceiling resolves whatever
    drives it: the input, the histories and the noise.
    """
    rate = max(
        setup.source.rate, linear_rate(setup), _history_rate(setup), ringing_rate(setup) / _RINGING_ALLOWANCE, TINY
    )
    for_motion = RADIANS_PER_STEP / rate
    for_duration = max(duration / fewest, setup.delays[-1] / _MOST_STEPS_PER_DELAY)
    return min(round_down(min(for_motion, for_duration)), setup.source.longest_step)


def sample_time(source: Source, design: Design, duration: float) -> float:
    """How often the identifier samples its signals: it resolves the input and the gaps between candidate delays."""
    if isinstance(source, RecordSource):
        return source.sample_time
    delays = np.unique([0.0, *(unknown.delay for unknown in design.unknowns)])
    gaps = np.diff(delays)
    for_input = _RADIANS_PER_SAMPLE / source.rate if source.rate else math.inf
    for_duration = max(duration / _FEWEST_SAMPLES, gaps.sum() / _MOST_SAMPLES_PER_DELAY)
    coarsest = min(for_input, for_duration)
    for_gaps = gaps.min(initial=math.inf) / _SAMPLES_PER_GAP
    return round_down(max(min(coarsest, for_gaps), coarsest / _MOST_REFINEMENT))


def plan_spacings(setup: Setup, settings: RunSettings) -> Spacings:
    """For a run that starts."""
    assert setup.design is not None
    even_until = min(_EVEN_SHARE * settings.duration, _EVEN_STEPS * longest_step(setup, settings.duration))
    return Spacings(
        sample_time=sample_time(setup.source, setup.design, settings.duration),
        point_spacing=even_until / settings.points,
        point_growth=1 / settings.points,
    )


def check_effort(setup: Setup, step: float, duration: float, field: str) -> None:
    """Refuse a run that would take too many steps, or too much memory for its history. The latter blames `field`."""
    steps_per_second = 1 / step + setup.source.edge_rate * len(setup.input_delays)
    remedy = "slow the input, lower the gains or space the noise samples"
    if field == "run.step":
        remedy = "take a longer step"

    steps = duration * steps_per_second
    if steps > limits.STEPS:
        message = f"needs {steps:.2g} steps, over the limit of {limits.STEPS:.0e}"
        raise InputError("run.duration", f"{message}; shorten the run, or {remedy}")

    delay = setup.delays[-1]
    rows = delay * steps_per_second
    most_rows = _USABLE_HISTORY * history_rows_allowed(setup.width)
    if rows > most_rows:
        message = f"a delay of {delay:g} s spans {rows:.2g} steps of {step:.2g} s"
        raise InputError(field, f"{message}, over the limit of {most_rows:.2g}; shorten the delay, or {remedy}")


def _check_points(design: Design, points: int) -> None:
    if points * len(design.unknowns) > limits.CURVE_DENSITY:
        most = limits.CURVE_DENSITY // len(design.unknowns)
        raise InputError("run.points", f"is over the limit of {most} for so many unknowns; lower it")


def _check_samples(setup: Setup, design: Design, step: float, duration: float) -> None:
    """Refuse a delay or a step that spans too many of the samples of least squares."""
    delay = longest_delay(setup.model, design.unknowns)
    samples = max(delay, step) / sample_time(setup.source, design, duration)
    if samples > limits.SAMPLES_PER_DELAY:
        field = "identifier.delays" if delay > step else "run.step"
        message = f"spans {samples:.2g} samples, over the limit of {limits.SAMPLES_PER_DELAY:.0e}"
        raise InputError(field, f"{message}; shorten it, or slow the input")


def checked_step(setup: Setup, settings: RunSettings) -> float:
    """The fixed step, or the automatic one's ceiling. Raises `InputError` if the run would pass a limit."""
    design = setup.design
    assert design is not None
    _check_points(design, settings.points)
    if settings.step:
        step = min(settings.step, settings.duration)
        field = "run.step"
    else:
        step = longest_step(setup, settings.duration)
        longest_is_candidate = setup.delays[-1] in {unknown.delay for unknown in design.unknowns}
        field = "identifier.delays" if longest_is_candidate else "plant.terms"
    check_effort(setup, step, settings.duration, field)
    if setup.law == LEAST_SQUARES or design.select:
        _check_samples(setup, design, step, settings.duration)
    return step
