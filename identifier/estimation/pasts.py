"""What a model is taken to have done before a stretch of data. Each kind leaves some numbers to be fitted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from identifier.arrays import Floats
from identifier.estimation.stretches import Stretch
from identifier.estimation.task import Task
from identifier.solver.model_problem import Past

_MARGIN = 1.1  # of the longest delay, so that it can still grow during the fit
_SAMPLES_BEYOND = 50  # past the origin, that help to smooth the samples before it
MEASURED_PATTERNS = 4  # B-splines that correct the history of a measured state
HIDDEN_PATTERNS = 7  # and of a hidden one


class Beginning(NamedTuple):
    """A stretch is simulated from its sample `first` on. `sizes` are those of the past's offsets.

    The past is made only when it is needed, since that may take a simulation.
    """

    stretch: Stretch
    first: int
    sizes: Floats
    make_past: Callable[[], Past]


def steady(task: Task, stretch: Stretch) -> Beginning:
    """The states have always been as they are at the first sample. The offsets are those states."""
    n = len(task.model.states)
    patterns = np.vstack([np.zeros(n), np.eye(n)])
    return Beginning(stretch, 0, task.sizes.states, lambda: Past.constant(patterns, float(stretch.time[0])))


def measured_states(task: Task, stretch: Stretch, count: int) -> dict[int, CubicSpline]:
    """Curves through the first `count` samples, for the states that the outputs show."""
    head = stretch.part(0, count + _SAMPLES_BEYOND)
    curves = {output: head.smoothed(output) for output in {output for output, _ in task.measured.values()}}
    return {i: curve.derivative(order) for i, (output, order) in task.measured.items() if (curve := curves[output])}


def history_samples(task: Task, stretch: Stretch, values: Floats) -> int:
    """How many samples must pass before no delay reads from before the data."""
    model = task.model
    lengths = dict(zip(model.delays, model.delay_values(values), strict=True))
    logged_before = stretch.time[0] - stretch.inputs.time[0]
    waits = [
        _MARGIN * lengths[node.delay] - (logged_before if node.op == "input" else 0.0)
        for node in model.delayed_signals
        if node.delay
    ]
    return int(np.searchsorted(stretch.time, stretch.time[0] + max([0.0, *waits])))


def observed(
    task: Task, stretch: Stretch, first: int, estimate: Callable[[], Floats], corrected: bool = True
) -> Beginning:
    """The samples before `first` are the history. The offsets are the states there, then corrections of that history.

    `estimate()` gives the states at the samples up to `first`, and serves for those that are not measured.
    """
    n = len(task.model.states)
    counts = {i: MEASURED_PATTERNS if i in task.measured else HIDDEN_PATTERNS for i in task.model.delayed_states}
    counts = {i: count for i, count in counts.items() if corrected or i not in task.measured}
    sizes = np.concatenate([task.sizes.states, *(np.full(count, task.sizes.states[i]) for i, count in counts.items())])
    start = float(stretch.time[0])
    origin = float(stretch.time[first])

    def make_past() -> Past:
        known = np.nan_to_num(estimate())
        curves = {i: CubicSpline(stretch.time[: first + 1], known[:, i]) for i in range(n)}
        curves |= measured_states(task, stretch, first)

        def before(times: Floats) -> Floats:
            times = times.clip(start, origin)
            patterns = np.zeros((1 + len(sizes), n, len(times)))
            patterns[0] = [curves[i](times) for i in range(n)]
            row = 1 + n
            for i, count in counts.items():
                knots = np.r_[[start] * 3, np.linspace(start, origin, count - 2), [origin] * 3]
                patterns[row : row + count, i] = BSpline(knots, np.eye(count), 3)(times).T
                row += count
            return patterns

        state = np.zeros((1 + len(sizes), n))
        state[1 : 1 + n] = np.eye(n)
        return Past(origin, state, before)

    return Beginning(stretch, first, sizes, make_past)
