"""Compile the kernels, or load them from the cache: `python -m identifier.warmup`."""

import numpy as np

from identifier.adaptive.gradient_steps import adapt
from identifier.data.record import Record
from identifier.estimation.linear.response import Signal, filtered, poles_of
from identifier.fits.fitting import fit
from identifier.scenarios.files import Scenario
from identifier.scenarios.simulation import run


def _run_a_scenario() -> None:
    """Uses the stepper, the adaptive law and the LMI solver."""
    run(Scenario.load("quick-start").updated({"input.u": "square(t, 0.1)", "run.duration": 0.2}))


def _fit_an_equation() -> None:
    """Uses the stepper with sensitivities."""
    time = np.arange(20)
    decay = Record(time, None, 0.9**time)
    fit(decay, equations="x' = -a*x", guesses={"a": 0.1}, search=False)


def _take_a_gradient_step() -> None:
    """Uses the gradient law on samples. Only the types of the arguments matter."""
    regressors = np.ones((1, 1))
    directions = np.ones((1, 1))
    targets = np.ones(1)
    K = 1.0
    spacing = 1.0
    error = 0.0
    estimates = np.zeros(1)
    adapt(regressors, directions, targets, K, spacing, error, estimates)


def _filter_a_signal() -> None:
    """Uses the response of a linear model."""
    times = np.zeros(1)
    values = np.zeros(1)
    signal = Signal.through(times, values, 0.0, held=True)
    poles = poles_of(np.zeros(1))
    filtered(poles, signal, times, 1)


def warm_up() -> None:
    """Call every compiled kernel once, on the smallest problem that reaches it."""
    _run_a_scenario()
    _fit_an_equation()
    _take_a_gradient_step()
    _filter_a_signal()


if __name__ == "__main__":
    warm_up()
