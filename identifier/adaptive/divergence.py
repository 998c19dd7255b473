"""When a run breaks down: was it the plant, the identifier or the step?"""

from dataclasses import replace
from typing import Literal

import numpy as np

from identifier.adaptive import steps
from identifier.adaptive.assembly import Setup
from identifier.reports import Report
from identifier.solver.integrator import Integrator
from identifier.solver.kernels.layout import ESCAPED, HISTORY_FULL, PAUSED

TRIAL_STEPS = 1_500_000


class Divergence(Report):
    """When the run ended, what is to blame, and what to do."""

    time: float
    blame: Literal["plant", "identifier", "step"]
    message: str


def _without_identifier(failed: Integrator[Setup], setup: Setup, step: float) -> Integrator[Setup]:
    """The plant of an integration, from here on alone. `setup` is that integration's, less its design."""
    saved = failed.save()
    saved |= {name: saved[name][..., : failed.equations.head] for name in ("state", "scale", "rates")}
    saved |= {name: saved[name][..., : setup.width] for name in ("nodes", "cubics")}
    saved["state"][setup.model.n :] = saved["scale"][setup.model.n :] = 1e-9 * failed.problem.size
    alone = Integrator(setup, step, True, saved)
    alone.clock["strain"] = 0
    alone.mark_change()
    return alone


def _escape_of_plant(failed: Integrator[Setup], horizon: float) -> Integrator[Setup] | None:
    """The plant alone, if it diverges by `horizon`."""
    if not failed.problem.regimes:
        return None
    setup = replace(failed.problem, design=None, regimes=failed.problem.regimes[: failed.regime + 1])
    alone = Integrator(setup, min(steps.longest_step(setup, horizon), failed.step * 20), automatic=True)
    status = alone.finish(horizon, steps=TRIAL_STEPS)
    if status == PAUSED and alone.time < failed.time:  # too long to run again, so go on from where it failed
        alone = _without_identifier(failed, setup, alone.step)
        status = alone.finish(horizon, steps=TRIAL_STEPS)
    return alone if status == ESCAPED else None


def _blame_plant(time: float, alone: Integrator[Setup]) -> Divergence:
    if np.abs(alone.work.state).max() < 1e3 * alone.problem.size and not np.isfinite(alone.work.trial).all():
        message = (
            f"The plant's equation is not a finite number at t = {alone.time:.3g} s: phi, "
            "psi or the input is undefined "
            "there. Guard the formula, for instance with abs or max."
        )
    elif alone.time < 1.01 * time:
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
    n, scale = failed.problem.model.n, failed.work.scale
    return bool(scale[n : 2 * n].max() > 30 * max(scale[:n].max(), failed.problem.size, abs(failed.work.nodes[0, 0])))


def diagnose(failed: Integrator[Setup], status: int, duration: float, ended: float | None = None) -> Divergence | None:
    """Find the culprit by trials without the identifier and without the fixed step.

    None means that nothing is wrong: the automatic step is small because the problem is fast.
    `ended` is when the user's run ended, if `failed` is itself a trial.
    """
    time = failed.time if ended is None else ended
    if not failed.automatic and status != HISTORY_FULL:
        again = Integrator(failed.problem, steps.longest_step(failed.problem, duration), automatic=True)
        second = again.finish(3 * time + failed.step, steps=TRIAL_STEPS)
        found = diagnose(again, second, duration, time) if second != PAUSED else None
        if found is None and again.time < time and (alone := _escape_of_plant(failed, 2 * time)):
            found = _blame_plant(time, alone) if alone.time > 1.0001 * time else None
        if found and found.blame != "step":
            return found
        return _blame_step(time, f"a step of {failed.step:g} s is too coarse. Leave run.step out, or shorten it.")
    if alone := _escape_of_plant(failed, (1.001 if status == ESCAPED else 6) * failed.time + failed.step):
        return _blame_plant(time, alone)
    if status == ESCAPED or _observer_has_run_away(failed):
        return _blame_identifier(time, failed.problem)
    pace = max(float(failed.clock["step"]), float(failed.clock["last_step"]))
    if status == HISTORY_FULL or (duration - time) / pace > 2e9:
        return _blame_step(time, f"it needs steps of about {pace:.1g} s, too many to take. Lower identifier.gain or K.")
    return None
