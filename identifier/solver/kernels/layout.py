"""The data that the kernels share.

The *state* is `[x, observer, estimates]`. The observer is xhat under the gradient law, and z under least squares,
whose estimates are kept outside the stepper.

The *signals* at one instant are `[y, x, phi(x), psi(y), u]` for the plant, where the first y is the measured one,
followed by `[xhat, phi(xhat), psi(y), u, e]` for the identifier. The *taps* are the signals at each distinct delay,
end to end, starting with delay 0.

`[x, observer]`, the estimates and the signals are each padded with zeros to whole groups of lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from identifier.arrays import Floats, Integers

NO_LAW, GRADIENT, LEAST_SQUARES = range(3)
PAUSED, HISTORY_FULL, ESCAPED, STRAINED = range(4)
FIRST, MIDDLE, EARLIER, SPARE = range(4)  # the rows of `Work.nodes`

CLOCK = np.dtype(
    [
        ("time", "f8"),
        ("step", "f8"),  # the next automatic step
        ("last_step", "f8"),  # 0 when the signals may be unsmooth at `time`
        ("rows", "i8"),  # history rows ever written
        ("steps", "i8"),
        ("rough_steps", "i8"),  # steps whose error estimate was far over the tolerance
        ("strain", "i8"),  # grows while the automatic step stays tiny
        ("next_point", "f8"),  # when the open stretch of the curves ends
        ("last_glance", "f8"),  # when the regressors were last noted
        ("interval", "i8"),  # the open sampling interval
        ("unsettled", "f8"),  # the last time that an estimate was out of tolerance
    ],
    align=True,
)
FILLED = np.dtype(
    [("points", "i8"), ("glances", "i8"), ("moments", "i8"), ("probes", "i8"), ("energy", "i8")], align=True
)


class Sparse(NamedTuple):
    """The entries of a matrix that are not zero."""

    row: Integers
    column: Integers
    value: Floats


class Columns(NamedTuple):
    """The columns of a matrix that are not zero, with their rows padded."""

    places: Integers
    values: Floats  # (columns, rows)


class Equations(NamedTuple):
    """The right-hand side. `instant` and `delayed` map the taps to the rates of x and the observer."""

    law: int
    n: int
    signals: int  # the length of [x, phi, psi, u]
    width: int  # the padded length of all the signals
    all_signals: int  # addresses of the functions that signals.py compiles
    stage_signals: int
    channel: Floats  # T0 in the observer's rows of the state
    delays: Floats
    instant: Columns
    delayed: Columns
    regressors: Integers  # the tap of each unknown; the padding points to a last tap that is always zero
    gain: Floats  # the diagonal of sign(C T0) Gamma
    cross_gain: Columns  # the rest of it


class Table(NamedTuple):
    """A measured signal: on piece i it is the cubic `coefficients[i]` in `t - knots[i]`, lowest power first."""

    knots: Floats
    coefficients: Floats
    cursor: Integers


class Drive(NamedTuple):
    """What enters from outside: u from a formula or a table; and noise on y, or y itself from a table."""

    formula: int  # 0 for a table
    u: Table
    held: bool
    y: Table
    noise_std: float
    noise_rate: float
    noise_seed: int
    noise_cache: Floats  # the index of a noise sample, then four samples around it
    scratch: Floats


class History(NamedTuple):
    """A ring of steps. Row r holds a cubic for each signal, in the share of the step gone by, lowest power first."""

    spans: Floats  # (capacity, 3): start, end, 1 / length
    cubics: Floats  # (capacity, 4, width)
    cursors: Integers  # the row that each delay read last


class Control(NamedTuple):
    """How steps are chosen."""

    automatic: bool
    longest: float  # the fixed step, or the ceiling of the automatic one
    tolerance: float
    rough_floor: float  # below this step a rough nonlinearity only has to meet a loose tolerance
    ceiling: float  # the size past which a state has diverged
    breaks: Floats  # coming times at which a step must end, in order


class Work(NamedTuple):
    """The state and the scratch space of a step."""

    clock: Any  # one CLOCK record, in an array
    state: Floats
    scale: Floats  # the largest size that each state has had
    trial: Floats
    rates: Floats  # (5, state): the four stages, and the rate at the new state
    taps: Floats
    forcing: Floats  # the delayed terms' share of the rates
    regressors: Floats
    nodes: Floats  # (4, width): the signals at the step's start and middle, the last step's middle, and a spare


class Watch(NamedTuple):
    """What is noted as the run goes. Empty buffers switch a part off."""

    filled: Any  # one FILLED record, in an array
    spacing: float  # the least length of a stretch of the curves
    growth: float  # a stretch's length over the time at which it starts
    final: float  # the run's end, where the last stretch closes
    envelope: Floats  # (3, channels): the latest, least and greatest values of the open stretch
    points: Floats  # (room, 3, channels)
    truth: Floats
    tolerance: float
    P: Floats  # the Lyapunov-Krasovskii functional
    lags: Integers  # the tap of each S, shortest delay first
    S: Floats
    energy: Floats  # (capacity, n, n): a running integral of eps eps' up to the end of each history row
    inverse_gain: Sparse
    sample_time: float
    glanced: Integers  # the tap of each regressor whose excitation is measured
    glances: Floats  # (room, 1 + unknowns): the time that a row stands for, and the regressors
    moment: Floats  # (2, width): the open interval's means of the signals, plain and ramped
    moments: Floats  # (room, 2, width)
    probe_times: Floats
    probes: Floats  # y at probe_times
