"""A run: it advances in slices, and can be stopped, changed, saved and continued."""

import math
import time
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from identifier.adaptive.curves import Curves, channel_names
from identifier.adaptive.divergence import Divergence
from identifier.adaptive.online import OnlineFit
from identifier.arrays import Floats
from identifier.certificates.certificate import Certificate
from identifier.errors import InputError
from identifier.scenarios import checkpoints
from identifier.scenarios.certifying import certify
from identifier.scenarios.derived_run import DerivedRun
from identifier.scenarios.files import Scenario
from identifier.scenarios.matrix_run import MatrixRun
from identifier.scenarios.output_error_run import OutputErrorRun
from identifier.scenarios.planning import check_plant, plan_noise
from identifier.scenarios.result import Outcome, Result
from identifier.scenarios.sampled_run import SampledRun, sampled_curves
from identifier.solver.sources import Noise, RecordSource
from identifier.threads import single_threaded

CHANGEABLE = {
    "identifier": {"gain", "K", "bound", "filter", "forgetting"},
    "input": {"u"},
    "run": {"duration", "step"},
    "model": {"lipschitz"},
}


def check_change(old: Scenario, new: Scenario, reached: float) -> None:
    """Refuse a change that a run in progress cannot take."""
    before, after = old.document.model_dump(), new.document.model_dump()
    changeable = {"run": {"duration"}} if old.sampled else CHANGEABLE
    allowed = "the duration" if old.sampled else "the gains, the bound, the input, the step and the duration"
    for section in ("model", "parameters", "plant", "input", "noise", "identifier", "run"):
        was, now = before.get(section) or {}, after.get(section) or {}
        for key in sorted({*was, *now} - changeable.get(section, set())):
            if was.get(key) != now.get(key):
                remedy = f"only {allowed} can. Undo it, or start a new run"
                raise InputError(f"{section}.{key}", f"cannot change in mid-run; {remedy}")
    if new.document.run.duration <= reached:
        raise InputError("run.duration", f"must be more than the {reached:.6g} s already run; lengthen it")


class Simulation:
    """A run in progress. Iterating gives a `Result` about four times a second, and the final one last.

    >>> simulation = Simulation(Scenario.load("paper").updated({"run.duration": 10}))
    >>> simulation.advance(until=4).outcome
    'running'
    >>> [result.outcome for result in simulation][-1]
    'finished'
    """

    def __init__(self, scenario: Scenario) -> None:
        """Certify the scenario and set the run up. Raises `InputError` if it cannot run."""
        check_plant(scenario)
        self._open(scenario, certify(scenario), plan_noise(scenario))

    @classmethod
    def _with(cls, *arguments: Any) -> "Simulation":
        """A run from parts that are at hand; see `_open`."""
        simulation = cls.__new__(cls)
        simulation._open(*arguments)
        return simulation

    @single_threaded
    def _open(
        self,
        scenario: Scenario,
        certificate: Certificate,
        signals: Noise | RecordSource,
        saved: Mapping[str, Any] | None = None,
        input_since: float = 0.0,
    ) -> None:
        self._run: MatrixRun | SampledRun
        saved = saved or {}
        if scenario.sampled is None:
            self._run = MatrixRun(scenario, certificate, signals, saved, input_since)
        elif scenario.sampled.form is None or OutputErrorRun.wrote(saved):
            self._run = OutputErrorRun(scenario, certificate, saved)
        else:
            self._run = DerivedRun(scenario, certificate, saved)
        self._scenario = scenario
        self._signals = signals
        self._input_since = input_since
        self._stopped = False

    @property
    def time(self) -> float:
        """The plant time reached."""
        return self._run.time

    @property
    def outcome(self) -> Outcome:
        """`running` until the run has `finished`, been `stopped` or `diverged`."""
        if self._run.divergence:
            return "diverged"
        if self.time >= self._scenario.document.run.duration:
            return "finished"
        return "stopped" if self._stopped else "running"

    @single_threaded
    def advance(self, *, until: float = math.inf, seconds: float = math.inf) -> Result:
        """Compute until the plant time has passed `until`, or for about `seconds` of real time."""
        deadline = time.monotonic() + seconds
        while self.outcome == "running" and self.time < until:
            self._run.leg(until, deadline)
            if time.monotonic() >= deadline:
                break
        return self.result()

    def __iter__(self) -> Iterator[Result]:
        while True:
            result = self.advance(seconds=0.25)
            yield result
            if result.outcome != "running":
                return

    def stop(self) -> Result:
        """End the run here. `resume` takes it up again."""
        if self.outcome == "running":
            self._stopped = True
            self._run.close()
        return self.result()

    def resume(self, scenario: Scenario | None = None) -> None:
        """Go on, as it was or with another duration, gain or input. A changed scenario is certified again."""
        if self.outcome == "diverged":
            raise InputError("run", "has diverged, so it cannot go on; change the scenario and start a new run")
        old, new = self._scenario, scenario or self._scenario
        check_change(old, new, self.time)
        if new != old:
            points = self._run.points
            since = self._input_since if new.document.input == old.document.input else self.time
            certificate = self._run.certificate if new.sampled else certify(new)  # a duration does not enter it
            self._open(new, certificate, self._signals, self._arrays(), since)
            self._run.points[:] = points
            self._run.mark_change()
        self._stopped = False

    @single_threaded
    def result(self) -> Result:
        """The run as it stands."""
        return self._run.result(self.outcome)._attach(self._scenario, Curves(self._run.names, self._points()))

    @property
    def _least_squares(self) -> OnlineFit | None:
        return self._run.least_squares if isinstance(self._run, MatrixRun) else None

    def _points(self) -> Floats:
        self._run.points[:] = [np.concatenate([np.zeros((0, 3, len(self._run.names))), *self._run.points])]
        return self._run.points[0]

    def _arrays(self) -> dict[str, Any]:
        return self._run.save()

    def _header(self) -> dict[str, Any]:
        divergence = self._run.divergence
        return {
            "scenario": self._scenario.to_dict(),
            "certificate": self._run.certificate.to_dict(),
            "noise": list(self._signals) if isinstance(self._signals, Noise) and self._signals.std else [],
            "stopped": self._stopped,
            "input_since": self._input_since,
            "divergence": divergence and divergence.to_dict(),
        }

    @classmethod
    def _restored(
        cls, header: Mapping[str, Any], arrays: Mapping[str, Any], record: RecordSource | None = None
    ) -> "Simulation":
        certificate = Certificate.model_validate(header["certificate"])
        signals = record or Noise(*header["noise"])
        simulation = cls._with(Scenario(header["scenario"]), certificate, signals, arrays, header["input_since"])
        simulation._stopped = header["stopped"]
        simulation._run.divergence = header["divergence"] and Divergence.model_validate(header["divergence"])
        simulation._run.points[:] = [arrays["points"]] if "points" in arrays else []
        return simulation

    def save(self, path: str | PathLike[str]) -> None:
        """Write a checkpoint, from which `load` goes on to the same numbers as an undisturbed run."""
        with Path(path).open("wb") as file:
            checkpoints.write(file, self._header(), self._arrays() | {"points": self._points()})

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Simulation":
        """Read a checkpoint that `save` wrote."""
        return cls._restored(*checkpoints.read(Path(path)))


def run(scenario: Scenario) -> Result:
    """Certify a scenario and run it to its end.

    >>> run(Scenario.load("quick-start")).converged
    True
    """
    return Simulation(scenario).advance()


def curve_names(scenario: Scenario, law: str) -> list[str]:
    """The channels of the curves of a scenario's run under a law, in order."""
    if scenario.sampled:
        return sampled_curves(scenario.sampled.model, law)
    return channel_names(scenario.system.model.n, scenario.system.design.unknowns)
