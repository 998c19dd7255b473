"""A run: it advances in slices, and can be stopped, changed, saved and continued."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from identifier.adaptive.assembly import Setup
from identifier.adaptive.course import Course, RunSettings
from identifier.adaptive.curves import Curves, channel_names
from identifier.adaptive.divergence import Divergence
from identifier.adaptive.selection.report import Selected, select_terms
from identifier.arrays import Floats
from identifier.certificates.certificate import Certificate
from identifier.errors import InputError
from identifier.scenarios import checkpoints
from identifier.scenarios.certifying import certify
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import plan_noise, plant_alone
from identifier.scenarios.result import Outcome, Result
from identifier.scenarios.snapshot import snapshot
from identifier.solver.sources import FormulaSource, Noise, RecordSource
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
    for section in ("model", "plant", "input", "noise", "identifier", "run"):
        was, now = before[section] or {}, after[section] or {}
        for key in sorted({*was, *now} - CHANGEABLE.get(section, set())):
            if was.get(key) != now.get(key):
                remedy = (
                    "only the gains, the bound, the input, the step and the duration can. Undo it, or start a new run"
                )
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
        plant_alone(scenario)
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
    ) -> None:
        system, document, saved = scenario.system, scenario.document, saved or {}
        design = replace(system.design, injection=system.design.injection | {0.0: np.array(certificate.K)})
        if isinstance(signals, RecordSource):
            setup = Setup(system.model, signals, design=design)
        else:
            source = FormulaSource({"u": system.u}, [system.u_history], document.run.duration, signals)
            setup = replace(plant_alone(scenario), source=source, design=design)
        settings = RunSettings(**document.run.model_dump())
        courses = {"main": Course(setup, settings, certificate.proofs, saved.get("main"))}
        # Selection and the output-error polish need the observer that has no unknowns in it.
        if design.law == "gradient" and (document.identifier.select or not setup.regimes):
            beside = replace(setup, design=replace(design, law="least-squares"))
            courses["beside"] = Course(beside, settings, [], saved.get("beside"))
        self._scenario, self._certificate, self._signals = scenario, certificate, signals
        self._courses, self._main = courses, courses["main"]
        self._stopped, self._input_since = False, 0.0
        self._selected: Selected | None = None

    @property
    def time(self) -> float:
        """The plant time reached."""
        return self._main.time

    @property
    def outcome(self) -> Outcome:
        """`running` until the run has `finished`, been `stopped` or `diverged`."""
        if self._main.divergence:
            return "diverged"
        return "finished" if self.time >= self._main.run.duration else "stopped" if self._stopped else "running"

    @single_threaded
    def advance(self, *, until: float = math.inf, seconds: float = math.inf) -> Result:
        """Compute until the plant time has passed `until`, or for about `seconds` of real time."""
        deadline = time.monotonic() + seconds
        while self.outcome == "running" and self.time < until:
            self._main.leg(until)
            beside = self._courses.get("beside")
            while beside and beside.time < self.time and not (beside.divergence or self._main.divergence):
                beside.leg(self.time)
                beside.points.clear()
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
            self._main.close()
        return self.result()

    def resume(self, scenario: Scenario | None = None) -> None:
        """Go on, as it was or with another duration, gain or input. A changed scenario is certified again."""
        if self.outcome == "diverged":
            raise InputError("run", "has diverged, so it cannot go on; change the scenario and start a new run")
        old, new = self._scenario, scenario or self._scenario
        check_change(old, new, self.time)
        if new != old:
            points, since = self._main.points, self._input_since
            self._open(new, certify(new), self._signals, self._arrays())
            self._main.points, self._input_since = (
                points,
                since if new.document.input == old.document.input else self.time,
            )
            for course in self._courses.values():
                course.integrator.mark_change()
        self._stopped, self._selected = False, None

    @single_threaded
    def result(self) -> Result:
        """The run as it stands."""
        fit = self._courses.get("beside", self._main).fit
        if fit and self._scenario.document.identifier.select and self.outcome in ("finished", "stopped"):
            self._selected = self._selected or select_terms(self._main.setup, fit.law, self._input_since)
        result = snapshot(self._scenario, self._certificate, self._main, self.outcome, self._selected)
        return result._attach(
            self._scenario, Curves(channel_names(self._main.setup.model.n, self._main.unknowns), self._points())
        )

    def _points(self) -> Floats:
        channels = len(channel_names(self._main.setup.model.n, self._main.unknowns))
        self._main.points = [np.concatenate([np.zeros((0, 3, channels)), *self._main.points])]
        return self._main.points[0]

    def _arrays(self) -> dict[str, Any]:
        return {name: course.save() for name, course in self._courses.items()}

    def _header(self) -> dict[str, Any]:
        divergence = self._main.divergence
        return {
            "scenario": self._scenario.to_dict(),
            "certificate": self._certificate.to_dict(),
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
        simulation = cls._with(Scenario(header["scenario"]), certificate, record or Noise(*header["noise"]), arrays)
        simulation._stopped, simulation._input_since = header["stopped"], header["input_since"]
        simulation._main.divergence = header["divergence"] and Divergence.model_validate(header["divergence"])
        simulation._main.points = [arrays["points"]] if "points" in arrays else []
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
