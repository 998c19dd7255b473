"""The data that the kernels share.

The stepper advances a *state* whose rates come from a compiled routine. The *signals* are what it keeps of each
instant for the delays to read. The *taps* are the signals at each delay, end to end, starting with delay 0.

- For a model, the state is its n states and then a *row* of sensitivities for each. The signals are the states, the
  inputs, and those rows.
- For the online identifier, the state is `[x, observer, estimates]`. The observer is xhat under the gradient law, and
  z under least squares, whose estimates are kept outside the stepper. The signals are `[y, x, phi(x), psi(y), u]` for
  the plant, where y is the measured one, followed by `[xhat, phi(xhat), psi(y), u, e]` for the identifier.

Each part is padded with zeros to whole groups of lanes. A *break* is a time at which the solution may not be smooth,
so that a step must end there. Two times that differ by less than the *resolution* count as the same time.

Kernels read and write plain arrays, so the constants below name their rows and columns.
"""

from typing import Any, NamedTuple

import numpy as np

from identifier.arrays import Flags, Floats, Integers

# The values of `Equations.law`.
NO_LAW = 0
GRADIENT = 1
LEAST_SQUARES = 2

# Why the stepper returned.
PAUSED = 0  # it has reached the time or the number of steps that it was given
HISTORY_FULL = 1
ESCAPED = 2  # a state has passed the divergence limit, or is not finite
STEP_COLLAPSED = 3  # the automatic step has stayed tiny for too long

# The rows of `Work.rates`: the four stages of Runge-Kutta, and the rate at the new state, which starts the next step.
K1, K2, K3, K4, END_RATE = range(5)
STAGES = 5

# The rows of `Work.nodes`: the signals at the step's start and middle, at the last step's middle, and a spare row.
START_NODE, MIDDLE_NODE, EARLIER_NODE, SPARE_NODE = range(4)
NODES = 4

# The rows of `Work.instants`: for either end of a step, for its middle, and a spare row.
AT_END, AT_MIDDLE, SPARE_INSTANT = range(3)
INSTANTS = 3

# The entries of an instant.
NOW = 0
INSIDE = 1  # a time on the same smooth piece of the input
ADDED = 2  # what is added to C x to give the measured y
INPUTS = 3  # the first input. The inputs are followed by their slopes

# The columns of `Switches.guards`: a guard, its rate, and its rate if its switch were +1 or -1.
GUARD, RATE, RATE_ABOVE, RATE_BELOW = range(4)
GUARD_COLUMNS = 4
NO_SWITCH = -1

# The columns of `History.spans`.
SPAN_START, SPAN_END, INVERSE_LENGTH = range(3)
SPAN_COLUMNS = 3
CUBIC_TERMS = 4

# The online identifier's signals start with the measured y and then the plant's.
MEASURED_Y = 0
PLANT_SIGNALS = 1

# A point of the curves has three sides: the value at its time, and the extremes since the point before.
LATEST, LEAST, GREATEST = range(3)
SIDES = 3

# The channels of a point. From `STATES` on come x, xhat and x - xhat, then padding, and then the estimates.
TIME, V, U, Y, Y_ESTIMATE, ERROR, STATES = range(7)

# The moments of a signal over a sampling interval: its mean, and its mean under a ramp that rises from 0 to 1.
PLAIN_MEAN, RAMPED_MEAN = range(2)
MOMENTS = 2

# The columns of a regressor sample: the length of time that it stands for, and then Phi.
DURATION = 0
FIRST_REGRESSOR = 1

# `Drive.noise_cache` holds the index of a noise sample, and then the four samples around the interval that it starts.
CACHED_INDEX = 0
CACHED_NOISE = 1
NOISE_POINTS = 4

NUDGE = 1.5  # resolutions: a signal that jumps at a time is read this far to one side of it, to get that side's limit

CLOCK = np.dtype(
    [
        ("time", "f8"),
        ("step", "f8"),  # the next automatic step
        ("last_step", "f8"),  # 0 when `time` is a break
        ("rows", "i8"),  # history rows ever written
        ("steps", "i8"),
        ("rough_steps", "i8"),  # steps whose error estimate was far over the tolerance
        ("tiny_steps", "i8"),  # goes up with each tiny automatic step, and down with each other one
        ("next_point", "f8"),  # when the next point of the curves is due
        ("last_regressor_sample", "f8"),  # its time
        ("interval", "i8"),  # the index of the open sampling interval
        ("unsettled", "f8"),  # the last time that an estimate was out of tolerance
    ],
    align=True,
)
EVENT = np.dtype(
    [
        ("sought", "i8"),  # the switch whose crossing the present step aims at
        ("due", "i8"),  # the switch that has reached its surface and is still to be flipped
        ("direction", "i8"),  # of that crossing: +1 or -1
        ("last_break", "f8"),  # the time of the last break that was crossed
    ],
    align=True,
)
# How many rows of each of the monitor's buffers are written.
FILLED = np.dtype(
    [
        ("points", "i8"),
        ("regressor_samples", "i8"),
        ("moments", "i8"),
        ("probes", "i8"),
        ("error_integral", "i8"),
    ],
    align=True,
)


class Sparse(NamedTuple):
    """The entries of a matrix that are not zero."""

    row: Integers
    column: Integers
    value: Floats


class Columns(NamedTuple):
    """The columns of a matrix that are not zero."""

    indices: Integers
    values: Floats  # (columns, padded rows)


class Adaptation(NamedTuple):
    """The gradient law's update. Its unknowns may number thousands, so it is a loop and not a compiled formula."""

    T0: Floats  # in the observer's rows of the state, and 0 in the plant's
    regressor_taps: Integers  # of each unknown; the padding points to a last tap that is always zero
    gain: Floats  # the diagonal of sign(C T0) Gamma
    cross_gain: Columns  # the rest of it


class Equations(NamedTuple):
    """The right-hand side, as the addresses of compiled routines, and the sizes of what they work on."""

    law: int
    n: int
    signal_count: int  # the length of [x, phi, psi, u], or of a model's states and inputs
    width: int  # the padded length of all the signals
    routine_states: int  # how much of the state the routines give the rates of; the gradient law's estimates follow
    controlled_states: int  # how much of the state the error control judges; the sensitivities follow
    stage_routine: int  # computes the rates, and the signals that they need
    whole_routine: int  # computes the rates, and all the signals
    signals_routine: int  # computes all the signals
    outputs_routine: int  # computes the outputs from the taps into `signals`, and their sensitivities into `rates`
    has_delayed_outputs: bool
    delays: Floats  # of each tap, in any order after the first, which is 0
    moving_taps: Integers  # those whose delay has a sensitivity
    adaptation: Adaptation


class Table(NamedTuple):
    """Sampled signals. On piece i, signal j is the cubic `coefficients[i, j]` in `t - knots[i]`, lowest power first."""

    knots: Floats  # (pieces,)
    coefficients: Floats  # (pieces, signals, 4)
    held: Flags  # for each signal, whether it jumps at the knots
    cursor: Integers  # (1,): the piece that was read last


class Drive(NamedTuple):
    """What enters from outside: inputs from formulas or a table; and noise on y, or y itself from a table."""

    inputs: int  # how many
    formula: int  # the address of their compiled formulas, or 0 if they come from the table `u`
    u: Table
    y: Table
    noise_std: float
    noise_rate: float  # samples in a second
    noise_seed: int
    noise_cache: Floats


class History(NamedTuple):
    """A ring buffer of steps. A row has a cubic for each signal, in the share of its step gone by."""

    spans: Floats  # (capacity, SPAN_COLUMNS)
    cubics: Floats  # (capacity, CUBIC_TERMS, width), lowest power first
    cursors: Integers  # (taps,): the row that each tap read last


class Control(NamedTuple):
    """How steps are chosen. Times are in seconds."""

    automatic: bool
    longest_step: float  # the fixed step, or the ceiling of the automatic one
    tolerance: float  # relative
    rough_step: float  # up to this step, a rough nonlinearity only has to meet a loose tolerance
    divergence_limit: float  # on the size of any state
    least_size: float  # a state that has barely moved is judged as if it were this share of all the states
    shortest_delay: float
    shortest_state_delay: float
    reach: float  # how far back the history must go
    breaks: Floats  # the coming ones, in order


class Switches(NamedTuple):
    """The functions that jump in a model's rates; see switching.py."""

    event: Any  # one EVENT record, in an array
    is_floor: Flags  # (switches,)
    modes: Floats  # (switches,)
    guards: Floats  # (switches, GUARD_COLUMNS), as the last evaluation left them
    start_guards: Floats  # the same at the step's start
    guard_rows: Floats  # (switches, row): the guards' sensitivities
    crossing_row: Floats  # (row,): a copy of one of those, from just before its switch is flipped


class Work(NamedTuple):
    """The state and the scratch space of a step."""

    clock: Any  # one CLOCK record, in an array
    state: Floats
    scale: Floats  # the largest size that each state has had
    trial: Floats  # the state at the present stage; after the last, the step's result
    rates: Floats  # (STAGES, state)
    taps: Floats  # (taps * width + 1,); the last entry stays 0
    slopes: Floats  # the taps' derivatives in time; empty if no routine reads them
    instants: Floats  # (INSTANTS, INPUTS + 2 inputs)
    regressors: Floats  # the gradient law's Phi, padded
    nodes: Floats  # (NODES, width): the values that a step's cubics pass through
    delay_seeds: Floats  # (taps, row): the sensitivities of the delays
    innovations: Floats  # (outputs,): the weighted output errors that are being fed back
    innovation_rows: Floats  # (outputs, row): their sensitivities
    switches: Switches
    addresses: Integers  # of the arrays that the routines read; see `ROUTINE_ARRAYS` in problem.py


class Probes(NamedTuple):
    """The outputs at chosen times. With `measured` values, each error times its weight is fed back."""

    times: Floats
    outputs: Floats  # (times, outputs)
    rows: Floats  # (times, outputs, row): their sensitivities
    states: Floats  # (times, n), or (times, 0)
    measured: Floats  # (times, outputs), or empty
    weights: Floats  # the same


class Monitor(NamedTuple):
    """What is recorded as the integration goes. An empty buffer switches its part off."""

    filled: Any  # one FILLED record, in an array

    # The curves
    point_spacing: float  # the least time between two points
    point_growth: float  # the time between two points, over the time of the first
    end_time: float  # of the run, where the last point lies
    envelope: Floats  # (SIDES, channels): the point that is being gathered
    points: Floats  # (capacity, SIDES, channels)
    truth: Floats  # of the estimates, padded with NaN
    tolerance: float  # on the estimates' errors

    # The Lyapunov-Krasovskii functional; see functional.py
    P: Floats  # (n, n)
    S: Floats  # (delays, n, n), shortest delay first
    S_taps: Integers  # the tap of each S
    error_integral: Floats  # (history's capacity, n, n): a running integral of eps eps' up to the end of each row
    inverse_gain: Sparse

    # The samples of the regressors, for the gradient law's excitation, and the moments, for least squares
    sample_time: float
    regressor_taps: Integers
    regressor_samples: Floats  # (capacity, 1 + padded unknowns)
    moment: Floats  # (MOMENTS, width): of the open sampling interval, so far
    moments: Floats  # (capacity, MOMENTS, width)

    probes: Probes
