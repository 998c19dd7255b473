"""What drives a run of any kind: it picks the kind, advances it in chunks, changes it, and saves its state."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from identifier.adaptive.curves import Curves, channel_names
from identifier.adaptive.divergence import Divergence
from identifier.adaptive.online import OnlineFit
from identifier.arrays import Floats
from identifier.certificates.certificate import Certificate
from identifier.errors import InputError
from identifier.scenarios.certifying import certify
from identifier.scenarios.derived_run import DerivedRun
from identifier.scenarios.files import Scenario
from identifier.scenarios.matrix_run import MatrixRun
from identifier.scenarios.output_error_run import OutputErrorRun
from identifier.scenarios.result import Outcome, Result, attach_curves
from identifier.scenarios.sampled_run import SampledRun, sampled_curves
from identifier.solver.sources import Noise, RecordSource
from identifier.threads import single_threaded

_SECTIONS = ("model", "parameters", "plant", "input", "noise", "identifier", "run")
_CHANGEABLE_IF_SAMPLED = {"run": {"duration"}}
_CHANGEABLE = {
    "identifier": {"gain", "K", "bound", "filter", "forgetting"},
    "input": {"u"},
    "run": {"duration", "step"},
    "model": {"lipschitz"},
}
_SIDES = 3  # of a point of the curves: its value, and the least and the greatest since the point before


def check_change(old: Scenario, new: Scenario, reached: float) -> None:
    """Refuse a change that a run in progress cannot take. `reached` is its plant time."""
    before = old.document.model_dump()
    after = new.document.model_dump()
    changeable = _CHANGEABLE_IF_SAMPLED if old.sampled else _CHANGEABLE
    allowed = "the duration" if old.sampled else "the gains, the bound, the input, the step and the duration"
    for section in _SECTIONS:
        was = before.get(section) or {}
        now = after.get(section) or {}
        for key in sorted({*was, *now} - changeable.get(section, set())):
            if was.get(key) != now.get(key):
                remedy = f"only {allowed} can. Undo it, or start a new run"
                raise InputError(f"{section}.{key}", f"cannot change in mid-run; {remedy}")
    if new.document.run.duration <= reached:
        raise InputError("run.duration", f"must be more than the {reached:.6g} s already run; lengthen it")


def curve_names(scenario: Scenario, law: str) -> list[str]:
    """The channels of the curves of a scenario's run under a law, in order."""
    if scenario.sampled:
        return sampled_curves(scenario.sampled.model, law)
    return channel_names(scenario.system.model.n, scenario.system.design.unknowns)


@single_threaded
def _run_of(
    scenario: Scenario,
    certificate: Certificate,
    signals: Noise | RecordSource,
    saved: Mapping[str, Any],
    input_since: float,
) -> MatrixRun | SampledRun:
    if scenario.sampled is None:
        return MatrixRun(scenario, certificate, signals, saved, input_since)
    if scenario.sampled.form is None or OutputErrorRun.wrote(saved):
        return OutputErrorRun(scenario, certificate, saved)
    return DerivedRun(scenario, certificate, saved)


class Runner:
    """The library's side of a `Simulation`, which workers and fits use too.

    `signals` is the noise on a simulated plant, or a record in its place. `saved` holds the arrays of a checkpoint, and
    `input_since` is the time at which the user last changed u.
    """

    def __init__(
        self,
        scenario: Scenario,
        certificate: Certificate,
        signals: Noise | RecordSource,
        saved: Mapping[str, Any] | None = None,
        input_since: float = 0.0,
    ) -> None:
        self.run = _run_of(scenario, certificate, signals, saved or {}, input_since)
        self._scenario = scenario
        self._signals = signals
        self._input_since = input_since
        self._is_stopped = False

    @classmethod
    def restored(
        cls, header: Mapping[str, Any], arrays: Mapping[str, Any], record: RecordSource | None = None
    ) -> "Runner":
        """From what `header` and `arrays` gave. A run on a record needs that again."""
        certificate = Certificate.model_validate(header["certificate"])
        signals = record or Noise(*header["noise"])
        runner = cls(Scenario(header["scenario"]), certificate, signals, arrays, header["input_since"])
        runner._is_stopped = header["stopped"]
        runner.run.divergence = header["divergence"] and Divergence.model_validate(header["divergence"])
        runner.run.points[:] = [arrays["points"]] if "points" in arrays else []
        return runner

    @property
    def time(self) -> float:
        """The plant time reached."""
        return self.run.time

    @property
    def outcome(self) -> Outcome:
        """`running` until the run has `finished`, been `stopped` or `diverged`."""
        if self.run.divergence:
            return "diverged"
        if self.time >= self._scenario.document.run.duration:
            return "finished"
        return "stopped" if self._is_stopped else "running"

    @property
    def least_squares(self) -> OnlineFit | None:
        """The samples and sums of that law, if a run on matrices has them."""
        return self.run.least_squares if isinstance(self.run, MatrixRun) else None

    @single_threaded
    def advance(self, *, until: float = math.inf, seconds: float = math.inf) -> Result:
        """Compute until the plant time has passed `until`, or for about `seconds` of real time."""
        deadline = time.monotonic() + seconds
        while self.outcome == "running" and self.time < until:
            self.run.advance_chunk(until, deadline)
            if time.monotonic() >= deadline:
                break
        return self.result()

    def stop(self) -> Result:
        """End the run here, with its curves brought up to the present."""
        if self.outcome == "running":
            self._is_stopped = True
            self.run.close()
        return self.result()

    def resume(self, scenario: Scenario | None = None) -> None:
        """Go on, as it was or under a changed scenario. Raises `InputError` for a change that cannot be taken."""
        if self.outcome == "diverged":
            raise InputError("run", "has diverged, so it cannot go on; change the scenario and start a new run")
        wanted = scenario or self._scenario
        check_change(self._scenario, wanted, self.time)
        if wanted != self._scenario:
            self._change_to(wanted)
        self._is_stopped = False

    def _change_to(self, scenario: Scenario) -> None:
        has_same_input = scenario.document.input == self._scenario.document.input
        input_since = self._input_since if has_same_input else self.time
        # A sampled run can change only its duration, which does not enter the certificate.
        certificate = self.run.certificate if scenario.sampled else certify(scenario)
        changed = _run_of(scenario, certificate, self._signals, self.arrays(), input_since)
        changed.points[:] = self.run.points
        changed.mark_change()
        self.run = changed
        self._scenario = scenario
        self._input_since = input_since

    @single_threaded
    def result(self) -> Result:
        """The run as it stands."""
        found = self.run.result(self.outcome)
        return attach_curves(found, self._scenario, Curves(self.run.names, self.points()))

    def points(self) -> Floats:
        """The curves since this runner was made or restored, with the shape (points, sides, channels)."""
        no_points = np.zeros((0, _SIDES, len(self.run.names)))
        joined = np.concatenate([no_points, *self.run.points])
        self.run.points[:] = [joined]
        return joined

    def arrays(self) -> dict[str, Any]:
        """The numbers of a checkpoint, apart from the curves."""
        return self.run.save()

    def header(self) -> dict[str, Any]:
        """The part of a checkpoint that is JSON."""
        divergence = self.run.divergence
        signals = self._signals
        return {
            "scenario": self._scenario.to_dict(),
            "certificate": self.run.certificate.to_dict(),
            "noise": list(signals) if isinstance(signals, Noise) and signals.std else [],
            "stopped": self._is_stopped,
            "input_since": self._input_since,
            "divergence": divergence and divergence.to_dict(),
        }
