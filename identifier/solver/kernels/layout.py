"""The data that the kernels share.

The stepper advances a *state* whose rates come from a compiled routine. The *signals* are what it keeps of each
instant for the delays to read. The *taps* are the signals at each delay, end to end, starting with delay 0.

- For a model, the state is its n states and then a *row* of sensitivities for each. The signals are the states, the
  inputs, and those rows.
- For the online identifier, the state is `[x, observer, estimates]`. The observer is xhat under the gradient law, and
  z under least squares, whose estimates are kept outside the stepper. The signals are `[y, x, phi(x), psi(y), u]` for
  the plant, where y is the measured one, followed by `[xhat, phi(xhat), psi(y), u, e]` for the identifier.

Each part is padded with zeros to whole groups of lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from identifier.arrays import Floats, Integers

NO_LAW, GRADIENT, LEAST_SQUARES = range(3)
PAUSED, HISTORY_FULL, ESCAPED, STRAINED = range(4)
FIRST, MIDDLE, EARLIER, SPARE = range(4)  # the rows of `Work.nodes`
EDGE, CENTRE = range(2)  # the rows of `Work.instants` for a step's ends and its middle; a third is spare
NOW, INSIDE, ADDED, INPUTS = range(4)  # an instant's time, a time on the same smooth piece, noise on y, the inputs
GUARD, RATE, RATE_ABOVE, RATE_BELOW = range(4)  # a guard, its rate, and its rate if its switch were +1 or -1
NO_SWITCH = -1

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
EVENT = np.dtype(
    [
        ("sought", "i8"),  # the switch whose crossing the present step aims at
        ("due", "i8"),  # the switch that has reached its surface and is still to be flipped
        ("direction", "i8"),  # of that crossing
        ("corner", "f8"),  # the time of the last corner turned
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


class Adaptation(NamedTuple):
    """The gradient law's update. Its unknowns may number thousands, so it is a loop and not a compiled formula."""

    channel: Floats  # T0 in the observer's rows of the state
    regressors: Integers  # the tap of each unknown; the padding points to a last tap that is always zero
    gain: Floats  # the diagonal of sign(C T0) Gamma
    cross_gain: Columns  # the rest of it


class Equations(NamedTuple):
    """The right-hand side, as the addresses of compiled routines, and the sizes of what they work on."""

    law: int
    n: int
    signals: int  # the length of [x, phi, psi, u], or of a model's states and inputs
    width: int  # the padded length of all the signals
    head: int  # how much of the state the routines give the rates of; the gradient law's estimates follow
    controlled: int  # how much of the state the error control judges; the sensitivities follow
    stage_routine: int  # the rates, and the signals that they need
    whole_routine: int  # the rates, and all the signals
    signals_routine: int  # all the signals
    outputs_routine: int  # the outputs from the taps, into `signals`; their sensitivities into `rates`
    outputs_look_back: bool  # whether an output reads a delayed tap
    delays: Floats  # of each tap, in any order after the first, which is 0
    moving_taps: Integers  # those whose delay has a sensitivity
    adaptation: Adaptation


class Table(NamedTuple):
    """Samples. On piece i, signal j is the cubic `coefficients[i, j]` in `t - knots[i]`, lowest power first."""

    knots: Floats
    coefficients: Floats
    held: Any  # for each signal, whether it jumps at the knots
    cursor: Integers


class Drive(NamedTuple):
    """What enters from outside: inputs from formulas or a table; and noise on y, or y itself from a table."""

    inputs: int
    formula: int  # 0 for a table
    u: Table
    y: Table
    noise_std: float
    noise_rate: float
    noise_seed: int
    noise_cache: Floats  # the index of a noise sample, then four samples around it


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
    least_size: float  # a state that has barely moved is judged as if it were this share of all the states
    shortest_delay: float
    shortest_state_delay: float
    reach: float  # how far back the history must go
    breaks: Floats  # coming times at which a step must end, in order


class Switches(NamedTuple):
    """The functions that jump in a model's rates; see switching.py."""

    event: Any  # one EVENT record, in an array
    is_floor: Any
    modes: Floats
    guards: Floats  # (switches, 4), as the last evaluation left them
    earlier: Floats  # the same at the step's start
    guard_rows: Floats  # (switches, row): the guards' sensitivities
    timing: Floats  # a spare row


class Work(NamedTuple):
    """The state and the scratch space of a step."""

    clock: Any  # one CLOCK record, in an array
    state: Floats
    scale: Floats  # the largest size that each state has had
    trial: Floats
    rates: Floats  # (5, state): the four stages, and the rate at the new state
    taps: Floats
    slopes: Floats  # the taps' derivatives in time; empty if no routine reads them
    instants: Floats  # (3, INPUTS + 2 inputs): the inputs are followed by their slopes
    regressors: Floats
    nodes: Floats  # (4, width): the signals at the step's start and middle, the last step's middle, and a spare
    delay_seeds: Floats  # (taps, row): the sensitivities of the delays
    innovations: Floats  # the outputs' errors that are being fed back
    innovation_rows: Floats
    switches: Switches
    addresses: Integers  # of the arrays that the routines read; see `TABLE` in problem.py


class Probes(NamedTuple):
    """The outputs at chosen times. With `measured` values, each error times its weight is fed back."""

    times: Floats
    outputs: Floats  # (times, outputs)
    rows: Floats  # (times, outputs, row): their sensitivities
    states: Floats  # (times, n), or (times, 0)
    measured: Floats
    weights: Floats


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
    probes: Probes
