"""What a model is taken to have done before a stretch of data. Each kind leaves some numbers to be fitted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from identifier.arrays import Floats
from identifier.estimation.fitter import Domain
from identifier.estimation.stretches import Stretch, white_noise_size
from identifier.estimation.task import Task
from identifier.solver.model_problem import Past

_MARGIN = 1.1  # of the longest delay, so that it can still grow during the fit
_DOUBT = 3.0  # standard errors
_NOISE_SAMPLES = 2000
_INTERPOLATION = 0.01  # of an output's spread: what a curve through its samples may miss
MEASURED_PATTERNS = 4  # B-splines that correct the history of a measured state
HIDDEN_PATTERNS = 7  # and of a hidden one


class Beginning(NamedTuple):
    """A stretch is simulated from its sample `first` on. `offsets` is the domain of the past's offsets.

    The past is made only when it is needed, since that may take a simulation.
    """

    stretch: Stretch
    first: int
    offsets: Domain
    make_past: Callable[[], Past]


def steady(task: Task, stretch: Stretch) -> Beginning:
    """The states have always been as they are at the first sample. The offsets are those states."""
    n = len(task.model.states)
    patterns = np.vstack([np.zeros(n), np.eye(n)])
    return Beginning(
        stretch, 0, Domain.unbounded(task.sizes.states), lambda: Past.constant(patterns, float(stretch.time[0]))
    )


def history_samples(task: Task, stretch: Stretch, values: Floats) -> int:
    """How many samples must pass before no delay reads from before the data."""
    model = task.model
    lengths = dict(zip(model.delays, model.delay_values(values), strict=True))
    logged_before = np.inf if stretch.inputs.is_past_given else stretch.time[0] - stretch.inputs.time[0]
    waits = [
        _MARGIN * lengths[node.delay] - (logged_before if node.op == "input" else 0.0)
        for node in model.delayed_signals
        if node.delay
    ]
    return int(np.searchsorted(stretch.time, stretch.time[0] + max([0.0, *waits])))


def _doubt(task: Task, stretch: Stretch, state: int, samples: float) -> float:
    """By how much a state's mean over some samples may be wrong. A measured one is known to within its noise."""
    output, order = task.measured.get(state, (0, None))
    if order != 0:
        return np.inf
    noise = white_noise_size(stretch.outputs[:_NOISE_SAMPLES, output])
    return _DOUBT * noise / np.sqrt(max(samples, 1)) + _INTERPOLATION * task.data_sizes.spreads[output]


def observed(
    task: Task, stretch: Stretch, first: int, estimate: Callable[[], Floats], corrected: bool = True
) -> Beginning:
    """The samples before `first` are the history. The offsets are the states there, then corrections of that history.

    `estimate()` gives the states at the samples up to `first`, and serves for those that are not measured.
    """
    n = len(task.model.states)
    counts = {i: MEASURED_PATTERNS if i in task.measured else HIDDEN_PATTERNS for i in task.model.delayed_states}
    counts = {i: count for i, count in counts.items() if corrected or i not in task.measured}
    offsets = Domain.unbounded(task.sizes.states)
    if counts:  # a history that is measured must be met at the origin
        shown = task.shown_state(stretch, first)
        for i in np.flatnonzero(np.isfinite(shown)).tolist():
            offsets.low[i] = shown[i] - _doubt(task, stretch, i, 1)
            offsets.high[i] = shown[i] + _doubt(task, stretch, i, 1)
    for i, count in counts.items():
        doubt = np.full(count, _doubt(task, stretch, i, first / count))
        offsets = offsets.joined(Domain.between(-doubt, doubt, np.full(count, task.sizes.states[i])))
    start = float(stretch.time[0])
    origin = float(stretch.time[first])

    def make_past() -> Past:
        known = np.nan_to_num(estimate())
        curves = {i: scipy.interpolate.CubicSpline(stretch.time[: first + 1], known[:, i]) for i in range(n)}
        curves |= task.measured_curves(stretch, first)

        def before(times: Floats) -> Floats:
            times = times.clip(start, origin)
            patterns = np.zeros((1 + len(offsets.scale), n, len(times)))
            patterns[0] = [curves[i](times) for i in range(n)]
            row = 1 + n
            for i, count in counts.items():
                knots = np.r_[[start] * 3, np.linspace(start, origin, count - 2), [origin] * 3]
                patterns[row : row + count, i] = scipy.interpolate.BSpline(knots, np.eye(count), 3)(times).T
                row += count
            return patterns

        state = np.zeros((1 + len(offsets.scale), n))
        state[1 : 1 + n] = np.eye(n)
        return Past(origin, state, before)

    return Beginning(stretch, first, offsets, make_past)
