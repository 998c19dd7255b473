"""Seeded random plants with delays off the grid, for the selection study and the tests."""

import numpy as np

from identifier import Scenario
from identifier.arrays import Floats
from identifier.certificates.roots import rightmost_roots
from identifier.threads import single_threaded

GRID = 0.1  # seconds between the candidate delays
_LEAST_DECAY = 0.05  # 1/s; a slower plant's transient would last for much of the run
TANH_GAIN = 3  # a nonlinear plant has phi = tanh(TANH_GAIN * x1)


def _polynomial(random: np.random.Generator, order: int, slowest: float, fastest: float) -> Floats:
    """Coefficients, lowest power first, of a monic polynomial with stable roots."""
    roots = -random.uniform(slowest, fastest, order).astype(complex)
    if order > 1 and random.random() < 0.5:
        roots[:2] = roots[0] * np.exp(np.array([1j, -1j]) * random.uniform(0.3, 1.1))
    return np.atleast_1d(np.poly(roots)).real[::-1]


def _input(random: np.random.Generator, smooth: bool) -> str:
    if not smooth:
        return f"prbs(t, {random.uniform(0.2, 0.6):.3f}, {random.integers(1000)})"
    frequencies = np.geomspace(0.3, 15, 12) * random.uniform(0.9, 1.1, 12)
    return " + ".join(f"0.5*sin({omega:.3f}*t + {random.uniform(0, 6.28):.2f})" for omega in frequencies)


def _delays(random: np.random.Generator) -> Floats:
    """Two or three, at least three grid steps apart and a fifth of a step from any candidate."""
    count = random.integers(2, 4)
    while True:
        delays = np.sort(random.integers(2, 29, count) + random.uniform(0.2, 0.8, count)) * GRID
        if np.diff(delays).min() > 3 * GRID:
            return random.permutation(delays.round(4))


Term = dict[str, float | Floats]  # a delay and its matrices, as in a scenario file


def _terms(random: np.random.Generator, order: int, is_nonlinear: bool) -> list[Term]:
    """An undelayed companion matrix, and two or three delayed terms of about half its size, one of them the input's."""
    T0 = np.eye(order)[-1]
    coefficients = _polynomial(random, order, slowest=0.8, fastest=3)[:-1]
    undelayed: Term = {"delay": 0.0, "A": np.eye(order, k=1) - np.outer(T0, coefficients)}
    terms = [undelayed]
    kinds = ["B", "D" if is_nonlinear else "A", random.choice(["A", "B"])]
    for kind, delay in zip(kinds, _delays(random), strict=False):
        size = random.choice([-1, 1]) * random.uniform(0.25, 0.7)
        state = random.integers(order)
        matrices = {
            "A": np.outer(T0, np.eye(order)[state]) * coefficients[state],
            "B": 2 * T0 * coefficients[0],
            "D": T0[:, None] * coefficients[0] / TANH_GAIN,
        }
        terms.append({"delay": float(delay), str(kind): (size * matrices[kind]).round(3)})
    if random.random() < 0.5:
        undelayed["B"] = T0 * coefficients[0]
    return terms


def _is_stable(terms: list[Term], order: int) -> bool:
    """With the tanh saturated, and with it at its steepest."""
    saturated = {float(term["delay"]): np.array(term["A"]) for term in terms if "A" in term}
    steepest = dict(saturated)
    for term in terms:
        if "D" in term:
            steepest[float(term["delay"])] = TANH_GAIN * np.array(term["D"]) * np.eye(1, order)
    return all(rightmost_roots(matrices)[0].real < -_LEAST_DECAY for matrices in (saturated, steepest))


@single_threaded
def random_plant(seed: int) -> Scenario:
    """Order 1 to 3 in companion form, with two or three delayed terms, under 1% noise for 200 s.

    Even seeds have a smooth input and odd seeds a switching one. A third of the plants have a tanh term.
    """
    random = np.random.default_rng(seed)
    order = 1 + seed % 3
    is_nonlinear = random.random() < 1 / 3
    terms = _terms(random, order, is_nonlinear)
    while not _is_stable(terms, order):
        terms = _terms(random, order, is_nonlinear)
    return Scenario(
        {
            "title": f"Random plant {seed}",
            "model": {
                "C": _polynomial(random, order - 1, slowest=0.5, fastest=4),
                "T0": np.eye(order)[-1],
                "phi": [f"tanh({TANH_GAIN}*x1)"] if is_nonlinear else [],
                "terms": [{"delay": 0, "A": np.eye(order, k=1)}],
            },
            "plant": {"terms": terms},
            "input": {"u": _input(random, smooth=seed % 2 == 0)},
            "noise": {"relative": 0.01, "seed": seed},
            "identifier": {"law": "least-squares", "select": True, "delays": {"start": 0, "stop": 3, "step": GRID}},
            "run": {"duration": 200},
        }
    )
