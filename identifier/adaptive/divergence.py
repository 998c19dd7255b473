"""When a run breaks down: was it the plant, the identifier or the step?"""

from dataclasses import replace
from typing import Literal

import numpy as np

from identifier.adaptive import steps
from identifier.adaptive.assembly import Setup
from identifier.reports import Report
from identifier.solver.integrator import Integrator
from identifier.solver.kernels.layout import ESCAPED, HISTORY_FULL, MEASURED_Y, PAUSED, START_NODE

TRIAL_STEPS = 1_500_000  # the most that one trial takes, which bounds the wait for a diagnosis

# How far a trial goes, as a multiple of the time of the failure
_AFTER_ESCAPE = 1.001  # if the plant is the cause of an escape, alone it escapes at the same time
_AFTER_COLLAPSE = 6  # a plant that grows collapses the law's step long before it overflows
_WITH_AUTOMATIC_STEP = 3
_PLANT_AFTER_FIXED_STEP = 2

# Multiples of the time of the failure, within which the plant alone counts as escaping at that time
_SAME_TIME = 1.01
_SAME_STEP = 1.0001

_MOST_STEP_GROWTH = 20  # the plant alone may take steps this many times as long as the run's
_BOUNDED = 1e3  # times the size of the start and the input: a state within this has not escaped
_RUNAWAY = 30  # times the size of the plant's signals: an observer beyond this has run away
_HOPELESS_STEPS = 2e9  # still to be taken
_UNUSED_STATE = 1e-9  # of the size of the start and the input: the value and scale of an observer that is left out


class Divergence(Report):
    """When the run ended, what is to blame, and what to do."""

    time: float
    blame: Literal["plant", "identifier", "step"]
    message: str


def _without_identifier(failed: Integrator[Setup], setup: Setup, step: float) -> Integrator[Setup]:
    """The plant of an integration, from here on alone. `setup` is that integration's, less its design."""
    saved = failed.save()
    for name in ("state", "scale", "rates"):
        saved[name] = saved[name][..., : failed.equations.routine_states]
    for name in ("nodes", "cubics"):
        saved[name] = saved[name][..., : setup.width]
    for name in ("state", "scale"):
        saved[name][setup.model.n :] = _UNUSED_STATE * failed.problem.size
    alone = Integrator(setup, step, automatic=True, saved=saved)
    alone.clock["tiny_steps"] = 0
    alone.mark_change()
    return alone


def _escape_of_plant(failed: Integrator[Setup], horizon: float) -> Integrator[Setup] | None:
    """The plant alone, if it diverges by `horizon`."""
    if not failed.problem.regimes:
        return None
    regimes_so_far = failed.problem.regimes[: failed.regime + 1]
    setup = replace(failed.problem, design=None, regimes=regimes_so_far)
    step = min(steps.longest_step(setup, horizon), _MOST_STEP_GROWTH * failed.step)
    alone = Integrator(setup, step, automatic=True)
    status = alone.finish(horizon, steps=TRIAL_STEPS)
    if status == PAUSED and alone.time < failed.time:  # too long to run again, so go on from where it failed
        alone = _without_identifier(failed, setup, alone.step)
        status = alone.finish(horizon, steps=TRIAL_STEPS)
    return alone if status == ESCAPED else None


def _blame_plant(time: float, alone: Integrator[Setup]) -> Divergence:
    """For a run that ended at `time`, where `alone` is the plant's own integration up to its escape."""
    is_bounded = np.abs(alone.work.state).max() < _BOUNDED * alone.problem.size
    if is_bounded and not np.isfinite(alone.work.trial).all():
        message = (
            f"The plant's equation is not a finite number at t = {alone.time:.3g} s: phi, psi or the input is "
            "undefined there. Guard the formula, for instance with abs or max."
        )
    elif alone.time < _SAME_TIME * time:
        message = (
            f"The plant diverges at t = {alone.time:.3g} s, with or without an identifier. Stabilise it, "
            "or weaken the input."
        )
    else:
        message = (
            f"The plant grows without bound, so the run ended at t = {time:.3g} s; alone, it overflows by "
            f"t = {alone.time:.3g} s. Stabilise it, or weaken the input."
        )
    return Divergence(time=time, blame="plant", message=message)


def _blame_identifier(time: float, setup: Setup) -> Divergence:
    message = f"The identifier diverges at t = {time:.3g} s while the plant stays bounded."
    if setup.model.phi:
        message += " If the certificate holds, check that phi is defined for every state."
    return Divergence(time=time, blame="identifier", message=message)


def _blame_step(time: float, message: str) -> Divergence:
    return Divergence(time=time, blame="step", message=f"The integration broke down at t = {time:.3g} s: {message}")


def _observer_has_run_away(failed: Integrator[Setup]) -> bool:
    n = failed.problem.model.n
    plant_size = failed.work.scale[:n].max()
    observer_size = failed.work.scale[n : 2 * n].max()
    y = failed.work.nodes[START_NODE, MEASURED_Y]
    return bool(observer_size > _RUNAWAY * max(plant_size, failed.problem.size, abs(y)))


def _diagnose_fixed_step(failed: Integrator[Setup], duration: float) -> Divergence:
    """The step is to blame, unless the plant or the identifier fails with an automatic one too."""
    time = failed.time
    again = Integrator(failed.problem, steps.longest_step(failed.problem, duration), automatic=True)
    status = again.finish(_WITH_AUTOMATIC_STEP * time + failed.step, steps=TRIAL_STEPS)
    found = None if status == PAUSED else _find_cause(again, status, time, duration)
    if found is None and again.time < time:  # the trial did not get as far as the run
        alone = _escape_of_plant(failed, _PLANT_AFTER_FIXED_STEP * time)
        if alone and alone.time > _SAME_STEP * time:
            found = _blame_plant(time, alone)
    if found and found.blame != "step":
        return found
    return _blame_step(time, f"a step of {failed.step:g} s is too coarse. Leave run.step out, or shorten it.")


def _find_cause(failed: Integrator[Setup], status: int, time: float, duration: float) -> Divergence | None:
    """Try the plant alone, and then look at the observer and the step. `time` is when the user's run ended."""
    multiple = _AFTER_ESCAPE if status == ESCAPED else _AFTER_COLLAPSE
    alone = _escape_of_plant(failed, horizon=multiple * failed.time + failed.step)
    if alone:
        return _blame_plant(time, alone)
    if status == ESCAPED or _observer_has_run_away(failed):
        return _blame_identifier(time, failed.problem)
    step = max(float(failed.clock["step"]), float(failed.clock["last_step"]))
    if status == HISTORY_FULL or (duration - time) / step > _HOPELESS_STEPS:
        return _blame_step(time, f"it needs steps of about {step:.1g} s, too many to take. Lower identifier.gain or K.")
    return None


def diagnose(failed: Integrator[Setup], status: int, duration: float) -> Divergence | None:
    """Find what is to blame for the stepper's `status`, by trials without the identifier and without the fixed step.

    None means that nothing is wrong: the automatic step is small because the problem is fast.
    """
    if not failed.automatic and status != HISTORY_FULL:
        return _diagnose_fixed_step(failed, duration)
    return _find_cause(failed, status, failed.time, duration)
