"""Compile the kernels, or load them from the cache: `python -m identifier.warmup`."""

import numpy as np

from identifier.adaptive.gradient_steps import adapt
from identifier.data.record import Record
from identifier.estimation.linear.response import Signal, filtered, poles_of
from identifier.fits.fitting import fit
from identifier.scenarios.files import Scenario
from identifier.scenarios.simulation import run


def warm_up() -> None:
    """Run a tiny scenario that touches every kernel and the solver."""
    run(Scenario.load("quick-start").updated({"input.u": "square(t, 0.1)", "run.duration": 0.2}))
    fit(Record(np.arange(20), None, 0.9 ** np.arange(20)), equations="x' = -a*x", guesses={"a": 0.1}, search=False)
    adapt(np.ones((1, 1)), np.ones((1, 1)), np.ones(1), 1.0, 1.0, 0.0, np.zeros(1))
    filtered(poles_of(np.zeros(1)), Signal.through(np.zeros(1), np.zeros(1), 0.0, held=True), np.zeros(1), 1)


if __name__ == "__main__":
    warm_up()
