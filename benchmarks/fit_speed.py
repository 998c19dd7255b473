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
LONGEST_DELAY = 30.0
BOUNDS = (
    [0.01, 2, 1, 0.01, 0.01],
    [1, LONGEST_DELAY, 20, 1, 2],
)  # without them SciPy tries delays that cannot be simulated
DURATION = 300.0
SAMPLES = (600, 3000, 15_000)
NOISE = 0.02
STARTS = 7
START_ERROR = 0.02  # from further off, SciPy's free run often ends in another minimum
REPEATS = 3
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
SAME_ACCURACY = 0.1  # standard errors from the exact minimum


def _mackey_glass(samples: int) -> Record:
    times = np.linspace(0, DURATION, samples)

    def derivative(time: float, state: Array, past: Past) -> list[float]:
        earlier = past(time - TRUTH["tau"])[0]
        return [TRUTH["beta"] * earlier / (1 + earlier ** TRUTH["n"]) - TRUTH["gamma"] * state[0]]

    exact = solve(derivative, [0.9], DURATION, delays=[TRUTH["tau"]]).sample(times)[:, 0]
    return Record(times, None, exact + NOISE * exact.std() * np.random.default_rng(0).standard_normal(samples))


def _compiled() -> jitcdde:
    beta, tau, n, gamma = symbols = symengine.symbols("beta tau n gamma")
    earlier = y(0, t - tau)
    rate = beta * earlier / (1 + earlier**n) - gamma * y(0)
    solver = jitcdde([rate], control_pars=symbols, max_delay=LONGEST_DELAY, verbose=False)
    with tempfile.TemporaryDirectory() as elsewhere, chdir(elsewhere):  # its build would read our pyproject.toml
        solver.compile_C(simplify=False)
    return solver


def _with_jitcdde(solver: jitcdde, record: Record, guesses: dict[str, float], tolerance: float) -> Array:
    def residual(point: Array) -> Array:
        solver.purge_past()
        solver.constant_past(point[-1:])
        solver.set_parameters(*point[:-1])
        solver.set_integration_parameters(
            rtol=tolerance, atol=tolerance / 10, first_step=0.1, max_step=5, min_step=1e-14
        )
        solver.adjust_diff()
        return np.array([solver.integrate(time)[0] for time in record.time]) - record.y

    start = np.array([*guesses.values(), record.y[0]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        # It stops as we do: once a step gains less than a hundredth of one sample's share of the cost.
        found = least_squares(
            residual, start, bounds=BOUNDS, x_scale=start, diff_step=1e-6, ftol=0.01 / len(record.time)
        )
    return found.x[:-1]


def _without_report(record: Record, guesses: dict[str, float]) -> None:
    """What `least_squares` does too: from the record and the guesses to the minimum."""
    typed = Typed(equations=EQUATIONS, ranges={"tau": (2, LONGEST_DELAY)}, guesses=guesses)
    EquationFit([record], typed, Options(search=False), None).advance([], lambda _: True)


def _race(solver: jitcdde, record: Record, seed: int) -> tuple[float, float, float]:
    """The seconds that we take, alone and with the report, and those that JiTCDDE takes.

    JiTCDDE gets the loosest tolerance at which it still ends at the minimum.
    """
    shifts = np.random.default_rng(seed).uniform(-START_ERROR, START_ERROR, len(TRUTH))
    guesses = {name: value * (1 + shift) for (name, value), shift in zip(TRUTH.items(), shifts, strict=True)}
    whole = partial(fit, record, equations=EQUATIONS, ranges={"tau": (2, LONGEST_DELAY)}, guesses=guesses, search=False)
    found = whole()
    errors = np.array([each.stderr for each in found.parameters or []])
    minimum = _with_jitcdde(solver, record, TRUTH, 1e-9)

    def is_at_minimum(values: Array) -> bool:
        return bool(np.abs((values - minimum) / errors).max() < SAME_ACCURACY)

    assert is_at_minimum(np.array(list(found.values.values())))
    tolerance = next(each for each in TOLERANCES if is_at_minimum(_with_jitcdde(solver, record, guesses, each)))
    racers = (
        partial(single_threaded(_without_report), record, guesses),
        whole,
        partial(_with_jitcdde, solver, record, guesses, tolerance),
    )
    alone, reported, theirs = np.min([[timed(racer)[0] for racer in racers] for _ in range(REPEATS)], axis=0)
    return alone, reported, theirs


def versus_jitcdde() -> None:
    """Print the medians over the starts, for each length of the log."""
    solver = _compiled()
    for samples in SAMPLES:
        record = _mackey_glass(samples)
        alone, reported, theirs = np.array([_race(solver, record, seed) for seed in range(STARTS)]).T
        print(
            f"{samples:,} samples: JiTCDDE {np.median(theirs):.3f} s; "
            f"Delay Lab {np.median(alone):.4f} s, {np.median(theirs / alone):.1f} times as fast; "
            f"with its report {np.median(reported):.4f} s, {np.median(theirs / reported):.1f} times"
        )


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
