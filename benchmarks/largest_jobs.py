"""The largest job of each kind that the limits allow."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.signal import lfilter

from identifier import Record, Scenario, limits
from identifier.fits.fitting import typed_model
from identifier.runs.fits import start_fit
from identifier.runs.job import Job
from identifier.runs.lab import Lab
from identifier.runs.sweeps import start_sweep

_BRACKETS = 25  # of one sine for each state, which brings a formula near the limit on its length


def long_formulas(count: int = limits.NONLINEARITIES) -> Scenario:
    """Twenty states, and nonlinearities as long as a formula may be."""
    n = limits.STATES

    def formula(offset: int) -> str:
        brackets = ("+".join(f"sin({k}*x{i}+{offset})" for i in range(1, n + 1)) for k in range(1, _BRACKETS + 1))
        return "+".join(f"({each})" for each in brackets)

    first = np.eye(n)[0]
    model = {"C": np.ones(n), "T0": first, "phi": [formula(offset) for offset in range(1, count + 1)]}
    plant = {"terms": [{"A": -2 * np.eye(n), "B": first}]}
    return Scenario({"model": model, "plant": plant, "input": {"u": "sin(t)"}, "run": {"duration": 1}})


def most_unknowns(law: str, selects: bool = False) -> Scenario:
    """The paper's plant, with six unknowns for each of 333 candidate delays."""
    delays = {"start": 0, "step": 0.01, "stop": 0.01 * (limits.UNKNOWNS // 6 - 1)}
    settings = {"identifier.delays": delays, "identifier.law": law, "identifier.select": selects}
    return Scenario.load("unknown-delays").updated(settings | {"run.duration": 10_000})


@cache
def longest_record() -> Record:
    """A lag with dead time."""
    random = np.random.default_rng(0)
    u = np.repeat(random.uniform(0, 1, limits.RECORD_ROWS // 100), 100)
    y = lfilter(np.r_[np.zeros(8), 0.1], [1, -0.95], u) + 0.01 * random.standard_normal(len(u))
    return Record(np.arange(len(u)), u, y)


def _sweep(lab: Lab, owner: str) -> Job:
    gains = np.geomspace(1, 400, limits.SWEEP_CASES).tolist()
    return start_sweep(lab, owner, most_unknowns("gradient"), {"identifier.gain": gains}, seconds=0)


def _equation_fit(lab: Lab, owner: str) -> Job:
    model = typed_model(None, Scenario({"model": {"equations": "T*y' = K*u(t - L) - y"}}))
    return start_fit(lab, owner, "", [longest_record()], None, model, {})


def _output_error(lab: Lab, owner: str) -> Job:
    duration = limits.LOG_SAMPLES / 2 - 1
    return lab.start(owner, Scenario.load("mackey-glass-exponent").updated({"run.duration": duration}))


LARGEST: dict[str, Callable[[Lab, str], Job]] = {
    "a certificate of long formulas": lambda lab, owner: lab.submit(owner, "certify", "", long_formulas()),
    "the gradient law, 1,998 unknowns": lambda lab, owner: lab.start(owner, most_unknowns("gradient")),
    "selection, 1,998 unknowns": lambda lab, owner: lab.start(owner, most_unknowns("least-squares", selects=True)),
    "output error, 200,000 samples": _output_error,
    "a linear fit, 2,000,000 rows": lambda lab, owner: start_fit(lab, owner, "", [longest_record()], None, None, {}),
    "an equation fit, 2,000,000 rows": _equation_fit,
    "a sweep, 400 cases of 1,998 unknowns": _sweep,
}
