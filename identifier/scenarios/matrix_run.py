"""The run of a scenario in matrix form: the law's course, and beside it the observer that has no unknowns in it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from identifier.adaptive.assembly import Setup
from identifier.adaptive.course import Course, RunSettings, sample_time
from identifier.adaptive.curves import channel_names
from identifier.adaptive.design_report import LawDesign
from identifier.adaptive.divergence import Divergence
from identifier.adaptive.listening import Listener, while_listening, with_design
from identifier.adaptive.online import OnlineFit
from identifier.adaptive.reviews import Review, Reviewer
from identifier.arrays import Floats
from identifier.certificates.certificate import TIME_LIMIT, Certificate, certify_system
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import noise_share, pilot, plant_alone
from identifier.scenarios.result import Outcome, Result
from identifier.scenarios.snapshot import snapshot
from identifier.solver.sources import FormulaSource, Noise, RecordSource


class MatrixRun:
    """`signals` is the noise on a simulated plant, or a record in its place. u last changed at `input_since`.

    The run pauses at set times, to see whether it has listened enough and whether a review is due. Those times depend
    on the run alone, and never on where its caller pauses.
    """

    def __init__(
        self,
        scenario: Scenario,
        certificate: Certificate,
        signals: Noise | RecordSource,
        saved: Mapping[str, Any],
        input_since: float,
    ) -> None:
        system = scenario.system
        design = system.design
        self.scenario = scenario
        self.certificate = certificate
        self.input_since = input_since
        self.settings = settings = RunSettings(**scenario.document.run.model_dump())
        self.names = channel_names(system.model.n, design.unknowns)
        self.divergence: Divergence | None = None
        self.points: list[Floats] = []
        if isinstance(signals, RecordSource):
            self.setup = Setup(system.model, signals, design=design)
        else:
            source = FormulaSource({"u": system.u}, [system.u_history], settings.duration, signals)
            self.setup = replace(plant_alone(scenario), source=source, design=design)
        designs_gain = design.auto_gain and design.law == "gradient" and bool(design.unknowns)
        self.designed: LawDesign | None = None
        if designs_gain and "design" in saved:
            self.designed = LawDesign.model_validate_json(str(saved["design"]))
        self.is_listening = designs_gain and self.designed is None
        self.main = self._main_course(saved.get("main"))
        self.beside = None
        if design.law == "gradient" and (self.is_listening or self._needs_samples):
            beside = replace(self.setup, design=replace(design, law="least-squares"))
            self.beside = Course(beside, settings, [], saved.get("beside"))
        self.noise_share = noise_share(scenario, signals)
        fit = self.least_squares
        self.reviewer = None
        if fit and design.unknowns and (design.select or (design.law == "least-squares" and not design.forgetting)):
            self.reviewer = Reviewer(self.setup, fit.law, self.noise_share, saved.get("reviewer"))
        self.next_listening = math.inf
        if self.is_listening:
            self.next_listening = float(saved.get("next_listening", self._listener().next_check(0.0)))
        self._final: Review | None = None
        self._keep_samples()
        self._collect()

    @property
    def _needs_samples(self) -> bool:
        """Selection, and the fit that follows a run on a record, work on the samples of least squares."""
        return self.scenario.system.design.select or not self.setup.regimes

    def _keep_samples(self) -> None:
        """A long run with no noise has no use for a review's many samples, and is quicker to save without them."""
        is_reviewed = self.reviewer is not None and self.reviewer.latest.is_needed
        if self.least_squares:
            self.least_squares.keep_samples(self._needs_samples or self.is_listening or is_reviewed)

    def _main_course(self, saved: Mapping[str, Any] | None) -> Course:
        system = self.scenario.system
        design = system.design
        if self.is_listening:
            spacing = sample_time(self.setup.source, design, self.settings.duration)
            design = while_listening(system.model, design, spacing)
            return Course(replace(self.setup, design=design), self.settings, [], saved)
        if self.designed:
            design = with_design(design, self.designed)
            if design.injection[0.0].tolist() != self.certificate.K:
                designed = system._replace(design=design)
                self.certificate = certify_system(designed, lambda: pilot(self.scenario), TIME_LIMIT)
        design = replace(design, injection=design.injection | {0.0: np.array(self.certificate.K)})
        return Course(replace(self.setup, design=design), self.settings, self.certificate.proofs, saved)

    def save(self) -> dict[str, Any]:
        """Everything but the curves."""
        parts = {"main": self.main, "beside": self.beside, "reviewer": self.reviewer}
        saved: dict[str, Any] = {name: part.save() for name, part in parts.items() if part}
        if self.designed:
            saved["design"] = self.designed.model_dump_json()
        return saved | ({"next_listening": self.next_listening} if self.is_listening else {})

    @property
    def time(self) -> float:
        """The plant time reached."""
        return self.main.time

    @property
    def least_squares(self) -> OnlineFit | None:
        """That law's course, whether it is the main one or runs beside it."""
        return (self.beside or self.main).fit

    def _collect(self) -> None:
        self.points += self.main.points
        self.main.points.clear()

    def _listener(self) -> Listener:
        assert self.least_squares is not None
        settings = self.settings
        return Listener(self.scenario.system.design, self.least_squares.law, settings.tolerance, settings.duration)

    def _listen(self) -> None:
        listener = self._listener()
        self.next_listening = listener.next_check(self.time)
        self.designed = listener.listen(self.time)
        if self.designed:
            self.is_listening = False
            self.next_listening = math.inf
            self.main = self._main_course(self.main.save())
            self.main.integrator.mark_change()
            self.beside = self.beside if self._needs_samples else None

    def advance_chunk(self, until: float, deadline: float) -> None:
        """Compute a few milliseconds' worth, stopping once past `until`; and then listen or review, if that is due."""
        reviewer = self.reviewer
        next_review = reviewer.next_check if reviewer else math.inf
        self.main.leg(min(until, max(min(self.next_listening, next_review), math.nextafter(self.time, math.inf))))
        self.divergence = self.main.divergence
        beside = self.beside
        while beside and beside.time < self.time and not (beside.divergence or self.divergence):
            beside.leg(self.time)
            beside.points.clear()
        self._collect()
        if self.divergence:
            return
        if self.time >= self.settings.duration:
            self._end_at_final_review()
            return
        if self.time >= self.next_listening:
            self._listen()
        if reviewer and self.time >= next_review and reviewer.check(self.time, self.input_since, self.main.estimates):
            latest = reviewer.latest
            self.main.correct(latest.values(reviewer.law) if latest.parameters else None)
            self._keep_samples()

    def _final_review(self) -> Review | None:
        if self.reviewer and not (self._final and self._final.time == self.time):
            self._final = self.reviewer.review(self.time, self.input_since, self.main.estimates, is_final=True)
        return self._final

    def _end_at_final_review(self) -> None:
        """Let the curves' last point hold the estimates that are reported."""
        review = self._final_review()
        if not (self.reviewer and review and review.parameters):
            return
        if not (self.points and len(self.points[-1])):
            self.points.append(self.main.present_point())
        values = review.values(self.reviewer.law)
        latest, least, greatest = self.points[-1][-1, :, -len(values) :]
        latest[:] = values
        least[:] = np.minimum(least, values)
        greatest[:] = np.maximum(greatest, values)

    def close(self) -> None:
        """Bring the curves up to the present."""
        self.main.close()
        self._collect()
        self._end_at_final_review()

    def mark_change(self) -> None:
        """Note that the input or a gain is different from now on."""
        for course in filter(None, (self.main, self.beside)):
            course.integrator.mark_change()

    def _review(self, outcome: Outcome) -> Review | None:
        """The one that the result rests on."""
        if self.reviewer is None or outcome == "diverged":
            return None
        if outcome != "running":
            return self._final_review()
        latest = self.reviewer.latest
        if not self.main.is_corrected:
            return None
        if latest.selection:
            return latest
        errors = self.reviewer.standard_errors(latest, self.time)
        parameters = [
            each.model_copy(update={"estimate": float(estimate), "stderr": float(error) if error > 0 else None})
            for each, estimate, error in zip(latest.parameters, self.main.estimates, errors, strict=True)
        ]
        return latest.model_copy(update={"parameters": parameters})

    def _design(self) -> LawDesign | None:
        fit = self.main.fit
        return LawDesign(filter=fit.law.tuning.corner) if fit else self.designed

    def result(self, outcome: Outcome) -> Result:
        """The run as it stands, without its curves."""
        self.main.divergence = self.divergence  # a restored run has it from the checkpoint's header
        review = self._review(outcome)
        return snapshot(self.scenario, self.certificate, self.main, outcome, review, self._design(), self.noise_share)
