"""A fit of Mackey-Glass beside JiTCDDE with SciPy's `least_squares`, and the cost of ten times the samples.

Both start from the same guesses and fit the same five numbers: four parameters and the constant history. Compilation
is left out. The two take turns, and the best time of each counts, since a shared machine only ever adds time.
"""

import tempfile
import warnings
from contextlib import chdir
from functools import partial

import numpy as np
import symengine
from jitcdde import jitcdde, t, y
from scipy.optimize import least_squares
from scipy.signal import lfilter

from benchmarks.study.reference import Array, Past, solve
from benchmarks.timing import timed
from identifier import Record, fit
from identifier.estimation.validation import Options
from identifier.fits.binding import Typed
from identifier.fits.equations import EquationFit
from identifier.threads import single_threaded

EQUATIONS = "x' = beta*x(t - tau)/(1 + x(t - tau)^n) - gamma*x"
TRUTH = {"beta": 0.2, "tau": 17.0, "n": 10.0, "gamma": 0.1}
GUESSES = {"beta": 0.204, "tau": 16.8, "n": 9.7, "gamma": 0.102}
LONGEST_DELAY = 30.0
BOUNDS = (
    [0.01, 2, 1, 0.01, 0.01],
    [1, LONGEST_DELAY, 20, 1, 2],
)  # without them SciPy tries delays that cannot be simulated
TIMES = np.arange(0, 300, 0.5)
NOISE = 0.02
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
SAME_ACCURACY = 0.1  # standard errors from the exact minimum
REPEATS = 7


def _mackey_glass() -> Record:
    def derivative(time: float, state: Array, past: Past) -> list[float]:
        earlier = past(time - TRUTH["tau"])[0]
        return [TRUTH["beta"] * earlier / (1 + earlier ** TRUTH["n"]) - TRUTH["gamma"] * state[0]]

    exact = solve(derivative, [0.9], TIMES[-1], delays=[TRUTH["tau"]]).sample(TIMES)[:, 0]
    return Record(TIMES, None, exact + NOISE * exact.std() * np.random.default_rng(0).standard_normal(len(TIMES)))


def _compiled() -> jitcdde:
    beta, tau, n, gamma = symbols = symengine.symbols("beta tau n gamma")
    earlier = y(0, t - tau)
    rate = beta * earlier / (1 + earlier**n) - gamma * y(0)
    solver = jitcdde([rate], control_pars=symbols, max_delay=LONGEST_DELAY, verbose=False)
    with tempfile.TemporaryDirectory() as elsewhere, chdir(elsewhere):  # its build would read our pyproject.toml
        solver.compile_C(simplify=False)
    return solver


def _with_jitcdde(solver: jitcdde, record: Record, tolerance: float) -> Array:
    def residual(point: Array) -> Array:
        solver.purge_past()
        solver.constant_past(point[-1:])
        solver.set_parameters(*point[:-1])
        solver.set_integration_parameters(
            rtol=tolerance, atol=tolerance / 10, first_step=0.1, max_step=5, min_step=1e-14
        )
        solver.adjust_diff()
        return np.array([solver.integrate(time)[0] for time in TIMES]) - record.y

    start = np.array([*GUESSES.values(), record.y[0]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        # It stops as we do: once a step gains less than a hundredth of one sample's share of the cost.
        found = least_squares(residual, start, bounds=BOUNDS, x_scale=start, diff_step=1e-6, ftol=0.01 / len(TIMES))
    return found.x[:-1]


def _without_report(record: Record) -> None:
    """What `least_squares` does too: from the record and the guesses to the minimum."""
    typed = Typed(equations=EQUATIONS, ranges={"tau": (2, LONGEST_DELAY)}, guesses=GUESSES)
    EquationFit([record], typed, Options(search=False), None).advance([], lambda _: True)


def versus_jitcdde() -> None:
    """JiTCDDE gets the loosest tolerance at which it still ends at the minimum."""
    record = _mackey_glass()
    solver = _compiled()
    ours = partial(fit, record, equations=EQUATIONS, ranges={"tau": (2, LONGEST_DELAY)})
    found = ours(guesses=GUESSES, search=False)
    errors = np.array([each.stderr for each in found.parameters or []])
    minimum = _with_jitcdde(solver, record, 1e-9)

    def distance(values: Array) -> float:
        return float(np.abs((values - minimum) / errors).max())

    tolerance = next(each for each in TOLERANCES if distance(_with_jitcdde(solver, record, each)) < SAME_ACCURACY)
    own_times = []
    whole_times = []
    other_times = []
    for _ in range(REPEATS):
        own_times.append(timed(single_threaded(_without_report), record)[0])
        whole_times.append(timed(ours, guesses=GUESSES, search=False)[0])
        other_times.append(timed(_with_jitcdde, solver, record, tolerance)[0])
    own_distance = distance(np.array(list(found.values.values())))
    other_distance = distance(_with_jitcdde(solver, record, tolerance))
    print(f"Delay Lab: {min(own_times):.4f} s, {own_distance:.3f} standard errors from the minimum")
    print(f"JiTCDDE at rtol {tolerance:g}: {min(other_times):.3f} s, {other_distance:.3f} standard errors")
    print(f"Ratio: {min(other_times) / min(own_times):.1f}")
    print(
        f"With standard errors, checks and exports: {min(whole_times):.4f} s, {min(other_times) / min(whole_times):.1f}"
    )
    ours()
    seconds, searched = timed(ours)
    print(f"With no guess: {seconds:.2f} s, {distance(np.array(list(searched.values.values()))):.3f} standard errors")


def _lag_with_dead_time(samples: int) -> Record:
    random = np.random.default_rng(0)
    u = np.repeat(random.choice([-1.0, 1.0], samples // 20), 20)
    pole = np.exp(-1 / 12)
    exact = lfilter([0] * 8 + [2 * (1 - pole)], [1, -pole], u)
    return Record(np.arange(samples), u, exact + NOISE * random.standard_normal(samples))


def growth() -> None:
    """Whole fits with no guess."""
    equations = "T*y' = K*u(t - L) - y"
    fit(_lag_with_dead_time(2000), equations=equations)
    for samples in (2_000, 20_000, 200_000, 2_000_000):
        seconds, found = timed(fit, _lag_with_dead_time(samples), equations=equations)
        print(f"{samples:,} samples: {seconds:.2f} s, L = {found.values['L']:.4f} of 7")


if __name__ == "__main__":
    versus_jitcdde()
    growth()
