"""Seeded random plants with delays off the grid, for the selection study and the tests."""

import numpy as np

from identifier import Scenario
from identifier.arrays import Floats
from identifier.certificates.roots import rightmost_roots
from identifier.threads import single_threaded

GRID = 0.1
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


@single_threaded
def random_plant(seed: int) -> Scenario:
    """Order 1 to 3 in companion form, with two or three delayed terms, under 1% noise for 200 s.

    Even seeds have a smooth input and odd seeds a switching one. A third of the plants have a tanh term.
    """
    random, n = np.random.default_rng(seed), 1 + seed % 3
    T0, shift = np.eye(n)[-1], np.eye(n, k=1)
    nonlinear = random.random() < 1 / 3
    while True:
        poles = _polynomial(random, n, 0.8, 3)[:-1]
        terms: list[dict[str, float | Floats]] = [{"delay": 0.0, "A": shift - np.outer(T0, poles)}]
        kinds = ["B", "D" if nonlinear else "A", random.choice(["A", "B"])]
        for kind, delay in zip(kinds, _delays(random), strict=False):
            size, state = random.choice([-1, 1]) * random.uniform(0.25, 0.7), random.integers(n)
            rows = {
                "A": np.outer(T0, np.eye(n)[state]) * poles[state],
                "B": 2 * T0 * poles[0],
                "D": T0[:, None] * poles[0] / 3,
            }
            terms.append({"delay": float(delay), str(kind): (size * rows[kind]).round(3)})
        if random.random() < 0.5:
            terms[0]["B"] = T0 * poles[0]
        linear = {float(term["delay"]): np.array(term["A"]) for term in terms if "A" in term}
        steepest = linear | {
            float(term["delay"]): TANH_GAIN * np.array(term["D"]) * np.eye(1, n) for term in terms if "D" in term
        }
        if max(rightmost_roots(matrices)[0].real for matrices in (linear, steepest)) < -0.05:
            break
    return Scenario(
        {
            "title": f"Random plant {seed}",
            "model": {
                "C": _polynomial(random, n - 1, 0.5, 4),
                "T0": T0,
                "phi": [f"tanh({TANH_GAIN}*x1)"] * nonlinear,
                "terms": [{"delay": 0, "A": shift}],
            },
            "plant": {"terms": terms},
            "input": {"u": _input(random, seed % 2 == 0)},
            "noise": {"relative": 0.01, "seed": seed},
            "identifier": {"law": "least-squares", "select": True, "delays": {"start": 0, "stop": 3, "step": GRID}},
            "run": {"duration": 200},
        }
    )
