"""The run of a scenario in matrix form: the law's course, and beside it the observer that selection needs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from identifier.adaptive.assembly import Setup
from identifier.adaptive.course import Course, RunSettings
from identifier.adaptive.curves import channel_names
from identifier.adaptive.divergence import Divergence
from identifier.adaptive.online import OnlineFit
from identifier.adaptive.selection.report import Selected, select_terms
from identifier.arrays import Floats
from identifier.certificates.certificate import Certificate
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import plant_alone
from identifier.scenarios.result import Outcome, Result
from identifier.scenarios.snapshot import snapshot
from identifier.solver.sources import FormulaSource, Noise, RecordSource


class MatrixRun:
    """`signals` is the noise on a simulated plant, or a record in its place. u last changed at `input_since`."""

    def __init__(
        self,
        scenario: Scenario,
        certificate: Certificate,
        signals: Noise | RecordSource,
        saved: Mapping[str, Any],
        input_since: float,
    ) -> None:
        system = scenario.system
        settings = RunSettings(**scenario.document.run.model_dump())
        design = replace(system.design, injection=system.design.injection | {0.0: np.array(certificate.K)})
        if isinstance(signals, RecordSource):
            setup = Setup(system.model, signals, design=design)
        else:
            source = FormulaSource({"u": system.u}, [system.u_history], settings.duration, signals)
            setup = replace(plant_alone(scenario), source=source, design=design)
        self.scenario = scenario
        self.certificate = certificate
        self.input_since = input_since
        self.main = Course(setup, settings, certificate.proofs, saved.get("main"))
        self.courses = {"main": self.main}
        # Selection and the output-error polish need the observer that has no unknowns in it.
        if design.law == "gradient" and (design.select or not setup.regimes):
            beside = replace(setup, design=replace(design, law="least-squares"))
            self.courses["beside"] = Course(beside, settings, [], saved.get("beside"))
        self.names = channel_names(system.model.n, design.unknowns)
        self.divergence: Divergence | None = None
        self.points: list[Floats] = self.main.points
        self._selected: tuple[float, Selected] | None = None

    def save(self) -> dict[str, Any]:
        """Everything but the curves."""
        return {name: course.save() for name, course in self.courses.items()}

    @property
    def time(self) -> float:
        """The plant time reached."""
        return self.main.time

    @property
    def least_squares(self) -> OnlineFit | None:
        """That law's course, whether it is the main one or runs beside it."""
        return self.courses.get("beside", self.main).fit

    def leg(self, until: float, deadline: float) -> None:
        """Compute a few milliseconds' worth, stopping once past `until`."""
        self.main.leg(until)
        self.divergence = self.main.divergence
        beside = self.courses.get("beside")
        while beside and beside.time < self.time and not (beside.divergence or self.divergence):
            beside.leg(self.time)
            beside.points.clear()

    def close(self) -> None:
        """Bring the curves up to the present."""
        self.main.close()

    def mark_change(self) -> None:
        """Note that the input or a gain is different from now on."""
        for course in self.courses.values():
            course.integrator.mark_change()

    def _selection(self, outcome: Outcome) -> Selected | None:
        fit = self.least_squares
        if not (fit and self.scenario.system.design.select and outcome in ("finished", "stopped")):
            return None
        if self._selected is None or self._selected[0] != self.time:
            self._selected = self.time, select_terms(self.main.setup, fit.law, self.input_since)
        return self._selected[1]

    def result(self, outcome: Outcome) -> Result:
        """The run as it stands, without its curves."""
        self.main.divergence = self.divergence  # a restored run has it from the checkpoint's header
        return snapshot(self.scenario, self.certificate, self.main, outcome, self._selection(outcome))
