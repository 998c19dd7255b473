"""An independent solver: SciPy's DOP853 by the method of steps, on equations written out from the paper."""

from bisect import bisect_right
from collections.abc import Callable
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp


class Case(NamedTuple):
    """A plant and a gradient law, as plain matrices and Python functions."""

    C: np.ndarray
    T0: np.ndarray
    delays: list[float]
    known: dict  # from a delay to its A, D, G and B
    plant: dict  # the same
    gain: np.ndarray
    K: dict  # from a delay to its injection
    x0: np.ndarray
    xhat0: np.ndarray
    phi: Callable
    psi: Callable
    u: Callable  # of the time, and of a time on the same smooth piece
    edges: np.ndarray  # of u


class Signals(NamedTuple):
    """At one delay."""

    x: np.ndarray
    xhat: np.ndarray
    u: float


def right_hand_side(case, past, estimates):
    """The rates of the plant, the observer and the law. `past` maps each delay to its `Signals`."""
    C = case.C
    plant = 0
    for delay, (A, D, G, B) in case.plant.items():
        x, _, u = past[delay]
        plant = plant + A @ x + D @ case.phi(x) + G @ case.psi(C @ x) + B * u
    observer = 0
    for delay, (A, D, G, B) in case.known.items():
        x, xhat, u = past[delay]
        observer = observer + A @ xhat + D @ case.phi(xhat) + G @ case.psi(C @ x) + B * u
    errors = {delay: C @ (signals.x - signals.xhat) for delay, signals in past.items()}
    for delay, K in case.K.items():
        observer = observer + K * errors[delay]
    Phi = np.concatenate(
        [
            *(signals.xhat for signals in past.values()),
            *(case.phi(signals.xhat) for signals in past.values()),
            *(case.psi(C @ signals.x) for signals in past.values()),
            [signals.u for signals in past.values()],
        ]
    )
    law = np.sign(C @ case.T0) * case.gain @ Phi * errors[0]
    return np.concatenate([plant, observer + case.T0 * (estimates @ Phi), law])


def breaks_of(case, duration):
    """The edges with their first two echoes, and enough further times that no piece is longer than a delay."""
    echoes = {sum(pair) for pair in combinations_with_replacement(case.delays, 2)}
    breaks = {edge + echo for edge in [0.0, *case.edges] for echo in echoes}
    shortest_delay = min(delay for delay in case.delays if delay)
    breaks |= set(np.arange(0, duration, shortest_delay))
    return [*sorted(time for time in breaks if time < duration), duration]


def solve(case, duration):
    """x, xhat and the estimates at `duration`."""
    n = len(case.C)
    first_state = np.r_[case.x0, case.xhat0, np.zeros(len(case.gain))]
    piece_starts = []
    pieces = []

    def signals_at(delay, t, state, middle):
        if delay == 0:
            then = state
        elif middle < delay:
            then = first_state
        else:
            piece = max(bisect_right(piece_starts, t - delay) - 1, 0)
            then = pieces[piece](t - delay)
        u = case.u(t - delay, middle - delay) if middle > delay else 0.0
        return Signals(x=then[:n], xhat=then[n : 2 * n], u=u)

    def rates(t, state, middle):
        past = {delay: signals_at(delay, t, state, middle) for delay in case.delays}
        return right_hand_side(case, past, estimates=state[2 * n :])

    state = first_state
    options = {"method": "DOP853", "rtol": 1e-9, "atol": 1e-11, "dense_output": True}
    for start, end in pairwise(breaks_of(case, duration)):
        if end - start > 1e-12:
            middle = (start + end) / 2
            solution = solve_ivp(rates, (start, end), state, args=(middle,), **options)
            piece_starts.append(start)
            pieces.append(solution.sol)
            state = solution.y[:, -1]
    return np.split(state, [n, 2 * n])
