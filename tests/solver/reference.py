"""An independent solver: SciPy's DOP853 by the method of steps, on equations written out from the paper."""

from bisect import bisect_right
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy.integrate import solve_ivp


def solve(case, duration):
    """x, xhat and the estimates at `duration`, for a dict of plain matrices and Python functions."""
    C, T0, phi, psi, u, delays = (case[key] for key in ("C", "T0", "phi", "psi", "u", "delays"))
    n, starts, pieces = len(C), [], []
    first = np.r_[case["x0"], case["xhat0"], np.zeros(len(case["gain"]))]

    def rates(t, w, middle):
        def at(delay):
            if delay == 0:
                state = w
            elif middle < delay:
                state = first
            else:
                state = pieces[max(bisect_right(starts, t - delay) - 1, 0)](t - delay)
            return state[:n], state[n : 2 * n], u(t - delay, middle - delay) if middle > delay else 0.0

        past = {delay: at(delay) for delay in delays}
        plant = observer = 0
        for delay, (A, D, G, B) in case["plant"].items():
            x, _, value = past[delay]
            plant = plant + A @ x + D @ phi(x) + G @ psi(C @ x) + B * value
        for delay, (A, D, G, B) in case["known"].items():
            x, xhat, value = past[delay]
            observer = observer + A @ xhat + D @ phi(xhat) + G @ psi(C @ x) + B * value
        for delay, K in case["K"].items():
            observer = observer + K * (C @ (past[delay][0] - past[delay][1]))
        rows = [(xhat, phi(xhat), psi(C @ x), [value]) for x, xhat, value in past.values()]
        Phi = np.concatenate([row[kind] for kind in range(4) for row in rows])
        change = np.sign(C @ T0) * case["gain"] @ Phi * (C @ (w[:n] - w[n : 2 * n]))
        return np.r_[plant, observer + T0 * (w[2 * n :] @ Phi), change]

    echoes = {sum(chosen) for chosen in combinations_with_replacement(delays, 2)}
    breaks = {edge + echo for edge in [0.0, *case["edges"]] for echo in echoes}
    breaks |= set(np.arange(0, duration, min(delay for delay in delays if delay)))
    state = first
    for start, end in pairwise([*sorted(time for time in breaks if time < duration), duration]):
        if end - start > 1e-12:
            options = {"method": "DOP853", "rtol": 1e-9, "atol": 1e-11, "dense_output": True}
            solution = solve_ivp(rates, (start, end), state, args=((start + end) / 2,), **options)
            starts.append(start)
            pieces.append(solution.sol)
            state = solution.y[:, -1]
    return state[:n], state[n : 2 * n], state[2 * n :]
