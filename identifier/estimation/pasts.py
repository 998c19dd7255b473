"""What a model is taken to have done before a stretch of data.

Each kind of past leaves some numbers to be fitted, which are called its offsets. The first n are the starting state.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from identifier.arrays import Floats
from identifier.estimation.fitter import Domain
from identifier.estimation.stretches import Stretch, white_noise_size
from identifier.estimation.task import Task
from identifier.solver.model_problem import Past

_DELAY_MARGIN = 1.1  # the history's length over the longest delay, so that the delay can still grow during the fit
_STANDARD_ERRORS = 3.0  # the most by which a measured state's fitted history may differ from its samples
_NOISE_SAMPLES = 2000  # enough to give the noise's size to a few percent, however long the log is
_INTERPOLATION_ERROR = 0.01  # of an output's spread: what a curve through its samples may miss
_SPLINE_DEGREE = 3  # cubic, like the curves that the B-splines correct
_MEASURED_SPLINES = 4  # B-splines that correct the history of a measured state: the fewest, which make one cubic
_HIDDEN_SPLINES = 7  # for a hidden state, whose history is only an observer's estimate and needs more freedom


class Beginning(NamedTuple):
    """A stretch, and how its simulation begins."""

    stretch: Stretch
    first: int  # the first sample that is simulated; those before it are the history
    offsets: Domain
    make_past: Callable[[], Past]  # called only when the past is needed, since making it may take a simulation

    @property
    def offset_count(self) -> int:
        """How many unknowns the past has."""
        return len(self.offsets.scale)

    @property
    def time(self) -> Floats:
        """The times of the simulated samples."""
        return self.stretch.time[self.first :]

    @property
    def outputs(self) -> Floats:
        """The measured outputs at those times, of shape (samples, outputs)."""
        return self.stretch.outputs[self.first :]


def steady(task: Task, stretch: Stretch) -> Beginning:
    """The states have always been as they are at the first sample. The offsets are those states."""
    n = len(task.model.states)
    base_and_patterns = np.vstack([np.zeros(n), np.eye(n)])
    return Beginning(
        stretch,
        first=0,
        offsets=Domain.unbounded(task.sizes.states),
        make_past=lambda: Past.constant(base_and_patterns, origin=float(stretch.time[0])),
    )


def history_samples(task: Task, stretch: Stretch, values: Floats) -> int:
    """How many samples must pass before no delay reads from before the data, at these values of the parameters."""
    model = task.model
    lengths = dict(zip(model.delays, model.delay_values(values), strict=True))
    inputs_known_for = np.inf if stretch.inputs.is_past_given else stretch.inputs_logged_before
    longest_wait = 0.0
    for signal in model.delayed_signals:
        if signal.delay:
            known_for = inputs_known_for if signal.op == "input" else 0.0
            longest_wait = max(longest_wait, _DELAY_MARGIN * lengths[signal.delay] - known_for)
    return int(np.searchsorted(stretch.time, stretch.time[0] + longest_wait))


def _error_bound(task: Task, stretch: Stretch, state: int, samples: float) -> float:
    """By how much a state's mean over some samples may be wrong. There is no bound unless it is itself an output."""
    measurement = task.measured.get(state)
    if measurement is None or measurement.order != 0:
        return np.inf
    noise = white_noise_size(stretch.outputs[:_NOISE_SAMPLES, measurement.output])
    from_noise = _STANDARD_ERRORS * noise / np.sqrt(max(samples, 1))
    return from_noise + _INTERPOLATION_ERROR * task.data_sizes.spreads[measurement.output]


def _spline_counts(task: Task, corrects_measured: bool) -> dict[int, int]:
    """For each state whose history is corrected, the number of B-splines that do so."""
    counts = {}
    for i in task.model.delayed_states:
        if i not in task.measured:
            counts[i] = _HIDDEN_SPLINES
        elif corrects_measured:
            counts[i] = _MEASURED_SPLINES
    return counts


def _domain_of_offsets(task: Task, stretch: Stretch, first: int, spline_counts: dict[int, int]) -> Domain:
    """The state at the sample `first`, and then the weights of each state's B-splines."""
    domain = Domain.unbounded(task.sizes.states)
    if spline_counts:  # the starting state must continue a measured history
        measured_state = task.measured_state(stretch, first)
        for i in np.flatnonzero(np.isfinite(measured_state)).tolist():
            bound = _error_bound(task, stretch, i, samples=1)
            domain.low[i] = measured_state[i] - bound
            domain.high[i] = measured_state[i] + bound
    for i, count in spline_counts.items():
        bounds = np.full(count, _error_bound(task, stretch, i, samples=first / count))
        domain = domain.joined(Domain.between(-bounds, bounds, scale=np.full(count, task.sizes.states[i])))
    return domain


def _b_splines(start: float, end: float, count: int, times: Floats) -> Floats:
    """A basis of splines with even knots from `start` to `end`, of shape (count, times)."""
    breaks = np.linspace(start, end, count - _SPLINE_DEGREE + 1)
    knots = np.pad(breaks, _SPLINE_DEGREE, mode="edge")
    return scipy.interpolate.BSpline(knots, np.eye(count), _SPLINE_DEGREE)(times).T


def observed(
    task: Task, stretch: Stretch, first: int, estimate: Callable[[], Floats], corrects_measured: bool = True
) -> Beginning:
    """The samples before `first` are the history. For each state i that is

        x_i(t) = curve_i(t) + sum_k weight_ik B_k(t)

    The curve follows the data if the state is measured. Otherwise it follows `estimate()`, which gives the states at
    the samples up to `first`, of shape (first + 1, n). The offsets are the state at `first`, and then the weights.
    """
    n = len(task.model.states)
    spline_counts = _spline_counts(task, corrects_measured)
    offsets = _domain_of_offsets(task, stretch, first, spline_counts)
    row_count = 1 + len(offsets.scale)  # a `Past` has a base, and then a pattern for each offset
    start = float(stretch.time[0])
    origin = float(stretch.time[first])

    def make_past() -> Past:
        estimated = np.nan_to_num(estimate())
        curves = {i: scipy.interpolate.CubicSpline(stretch.time[: first + 1], estimated[:, i]) for i in range(n)}
        curves |= task.measured_curves(stretch, first)

        def before(times: Floats) -> Floats:
            times = times.clip(start, origin)
            patterns = np.zeros((row_count, n, len(times)))
            patterns[0] = [curves[i](times) for i in range(n)]
            row = 1 + n
            for i, count in spline_counts.items():
                patterns[row : row + count, i] = _b_splines(start, origin, count, times)
                row += count
            return patterns

        at_origin = np.zeros((row_count, n))
        at_origin[1 : 1 + n] = np.eye(n)
        return Past(origin, at_origin, before)

    return Beginning(stretch, first, offsets, make_past)
