"""A reference solver for delay differential equations, which shares no code with the lab's own stepper.

It is the method of steps on SciPy's DOP853. No piece of the solution is longer than the shortest delay, so every
delayed value is read from a piece that is already finished. A new piece also begins wherever the solution is not
smooth: at the start, at each edge of an input, and at their first echoes through the delays.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Array = NDArray[np.float64]
Past = Callable[[float], Array]
RightHandSide = Callable[[float, Array, Past], Sequence[float]]
"""`f(t, state, past)` gives the state's derivative, where `past(s)` is the whole state at an earlier time `s`."""

RELATIVE_TOLERANCE = 1e-9
ABSOLUTE_TOLERANCE = 1e-12  # far below the smallest state of the study
ECHOES = 3  # each pass through a delay smooths a jump by one derivative, and step control copes with the later ones
TIME_RESOLUTION = 1e-12  # as a share of the time elapsed: instants closer than this differ only by rounding
FIRST_SLIP_STEP = 1e-4  # as a share of the longest step: short, so that it cannot pass over a whole brief slip


class Trajectory:
    """A solution that can be read at any time up to `end`. Before time zero it is constant, and equal to `start`."""

    def __init__(self, start: Sequence[float]) -> None:
        self.start = np.array(start, dtype=float)
        self.end = 0.0
        self.state = self.start
        self._piece_ends: list[float] = []
        self._pieces: list[Past] = []

    def __call__(self, time: float) -> Array:
        """The state at one time."""
        if time <= 0:
            return self.start
        if time > self.end * (1 + TIME_RESOLUTION):
            raise ValueError(f"The solution ends at {self.end}, before {time}. Is a delay not declared?")
        if time >= self.end:
            return self.state
        piece = self._pieces[bisect_left(self._piece_ends, time)]
        return piece(time)

    def sample(self, times: Array) -> Array:
        """The states at many times, with shape (times, states)."""
        return np.array([self(time) for time in times])

    def advance(self, derivative: RightHandSide, until: float, **options: Any) -> None:
        """Add one smooth piece, which ends at `until` or at a terminal event. `options` go to `solve_ivp`.

        The right-hand side is only asked about times just inside the piece. An input that jumps at either end is
        therefore read on the correct side of its jump.
        """
        margin = TIME_RESOLUTION * until
        earliest = self.end + margin
        latest = until - margin
        if latest <= earliest:
            return

        def inside(time: float, state: Array) -> Sequence[float]:
            return derivative(min(max(time, earliest), latest), state, self)

        result = solve_ivp(
            inside,
            (self.end, until),
            self.state,
            method="DOP853",
            rtol=RELATIVE_TOLERANCE,
            atol=ABSOLUTE_TOLERANCE,
            dense_output=True,
            **options,
        )
        if not result.success:
            raise RuntimeError(f"The reference solver failed after time {self.end}: {result.message}")
        self.end = float(result.t[-1])
        self.state = result.y[:, -1].copy()
        self._piece_ends.append(self.end)
        self._pieces.append(result.sol)


def restart_times(end: float, delays: Sequence[float], edges: Iterable[float]) -> list[float]:
    """The start, the edges and their echoes that lie between zero and `end`, in order, followed by `end`."""
    lags = [sum(path) for passes in range(ECHOES + 1) for path in combinations_with_replacement(delays, passes)]
    times = {edge + lag for edge in (0.0, *edges) for lag in lags}
    return [*sorted(time for time in times if 0 < time < end), end]


def solve(
    derivative: RightHandSide,
    start: Sequence[float],
    end: float,
    delays: Sequence[float] = (),
    edges: Iterable[float] = (),
) -> Trajectory:
    """Solve from the constant history `start` until `end`.

    `delays` are those at which the state is read. `edges` are the times at which the right-hand side jumps, so the
    edges of a delayed input are given with its delay added.

    The solution of x' = -x(t - 1) from x = 1 is a polynomial on each unit interval, and x(3) = -1/6:

    >>> x = solve(lambda t, state, past: [-past(t - 1)[0]], [1.0], end=3.0, delays=[1.0])
    >>> round(float(x(3.0)[0]), 9)
    -0.166666667
    """
    trajectory = Trajectory(start)
    longest_piece = min(delays, default=math.inf)
    for restart in restart_times(end, delays, edges):
        pieces = max(1, math.ceil((restart - trajectory.end) / longest_piece))
        for until in np.linspace(trajectory.end, restart, pieces + 1)[1:]:
            trajectory.advance(derivative, float(until))
    return trajectory


class Crossing(NamedTuple):
    """An event for `solve_ivp` that ends the piece when `level(t, state)` falls through zero."""

    level: Callable[[float, Array], float]
    direction: int = -1
    terminal: bool = True

    def __call__(self, time: float, state: Array) -> float:
        return self.level(time, state)


class SlidingMass(NamedTuple):
    """The mechanics `mass * x'' = force(t, x, x') - friction * sign(x')`, where `force` is continuous.

    At rest the mass sticks for as long as the force is no greater than the friction.
    """

    mass: float
    friction: float
    force: Callable[[float, float, float], float]

    def solve(self, position: float, end: float, longest_step: float) -> Trajectory:
        """Solve from rest at `position` until `end`. The state is (x, x').

        Events are looked for once in a step, so `longest_step` must be short beside the changes of the force.

        On a unit spring, friction of 1 takes 2 off each swing: from 4.5 to -2.5, and then to 0.5, where it sticks.

        >>> x = SlidingMass(1.0, 1.0, lambda t, x, v: -x).solve(4.5, end=10.0, longest_step=0.1)
        >>> x(10.0).round(8).tolist()
        [0.5, 0.0]
        """
        trajectory = Trajectory([position, 0.0])
        finish = end * (1 - 2 * TIME_RESOLUTION)
        while trajectory.end < finish:
            if abs(self._force_at_rest(trajectory.end, trajectory.state)) <= self.friction:
                self._stick(trajectory, end, longest_step)
            if trajectory.end < finish:
                self._slip(trajectory, end, longest_step)
        return trajectory

    def _force_at_rest(self, time: float, state: Array) -> float:
        return self.force(time, state[0], 0.0)

    def _stick(self, trajectory: Trajectory, end: float, longest_step: float) -> None:
        """Stay in place until the force overcomes the friction."""
        breakaway = Crossing(lambda time, state: self.friction - abs(self._force_at_rest(time, state)))
        trajectory.advance(lambda time, state, past: [0.0, 0.0], end, events=breakaway, max_step=longest_step)

    def _slip(self, trajectory: Trajectory, end: float, longest_step: float) -> None:
        """Slide from rest, the way the force points, until the velocity is zero again."""
        heading = math.copysign(1.0, self._force_at_rest(trajectory.end, trajectory.state))

        def derivative(time: float, state: Array, past: Past) -> list[float]:
            position, velocity = state
            net_force = self.force(time, position, velocity) - self.friction * heading
            return [velocity, net_force / self.mass]

        halt = Crossing(lambda time, state: heading * state[1])
        first_step = min(FIRST_SLIP_STEP * longest_step, end - trajectory.end)
        trajectory.advance(derivative, end, events=halt, max_step=longest_step, first_step=first_step)
        if trajectory.end < end:
            trajectory.state[1] = 0.0  # the event finds the halt only to within rounding
