"""The run of a scenario in matrix form: its law, with the listening and the reviews around it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from identifier import laws
from identifier.adaptive.assembly import Setup
from identifier.adaptive.curves import channel_names
from identifier.adaptive.design_report import LawDesign
from identifier.adaptive.divergence import Divergence
from identifier.adaptive.identifier_run import IdentifierRun
from identifier.adaptive.listening import Listener, while_listening, with_design
from identifier.adaptive.online import OnlineFit
from identifier.adaptive.reviews import Review, Reviewer
from identifier.adaptive.steps import RunSettings, sample_time
from identifier.arrays import Floats
from identifier.certificates.certificate import TIME_LIMIT, Certificate, certify_system
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import noise_share, pilot, plant_alone
from identifier.scenarios.result import Outcome, Result
from identifier.scenarios.snapshot import snapshot
from identifier.solver.kernels.layout import GREATEST, LATEST, LEAST
from identifier.solver.sources import FormulaSource, Noise, RecordSource

_AUXILIARY_KEY = "beside"  # the name of the auxiliary run in a checkpoint


def _setup(scenario: Scenario, signals: Noise | RecordSource) -> Setup:
    system = scenario.system
    if isinstance(signals, RecordSource):
        return Setup(system.model, signals, design=system.design)
    source = FormulaSource({"u": system.u}, [system.u_history], scenario.document.run.duration, noise=signals)
    return replace(plant_alone(scenario), source=source, design=system.design)


class MatrixRun:
    """A run in matrix form.

    `main` runs the scenario's law. Where that is the gradient law, and samples of the regressors are needed too,
    `auxiliary` follows it with least squares, whose observer has no unknowns in it.

    `signals` is the noise on a simulated plant, or a record in its place. u last changed at `input_since`.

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
        self.settings = RunSettings(**scenario.document.run.model_dump())
        self.names = channel_names(system.model.n, design.unknowns)
        self.divergence: Divergence | None = None
        self.points: list[Floats] = []
        self.setup = _setup(scenario, signals)

        designs_gain = design.auto_gain and design.law == laws.GRADIENT and bool(design.unknowns)
        self.designed: LawDesign | None = None
        if designs_gain and "design" in saved:
            self.designed = LawDesign.model_validate_json(str(saved["design"]))
        self.is_listening = designs_gain and self.designed is None
        self.main = self._main_run(saved.get("main"))
        self.auxiliary = self._auxiliary_run(saved.get(_AUXILIARY_KEY))

        self.noise_share = noise_share(scenario, signals)
        self.reviewer = self._reviewer(saved.get("reviewer"))
        self._last_final_review: Review | None = None
        self.next_listening = math.inf
        if self.is_listening:
            first_check = self._listener().next_check(0.0)
            self.next_listening = float(saved.get("next_listening", first_check))
        self._set_samples_kept()
        self._collect_points()

    @property
    def _needs_samples(self) -> bool:
        """Selection, and the fit that follows a run on a record, work on the samples of least squares."""
        return self.scenario.system.design.select or not self.setup.regimes

    def _set_samples_kept(self) -> None:
        """A long run with no noise has no use for a review's many samples, and is quicker to save without them."""
        is_reviewed = self.reviewer is not None and self.reviewer.latest.is_needed
        if self.least_squares:
            self.least_squares.keep_samples(for_reviews=self._needs_samples or self.is_listening or is_reviewed)

    def _main_run(self, saved: Mapping[str, Any] | None) -> IdentifierRun:
        """The law as it is to run from here on. A designed K that the certificate does not have is certified."""
        system = self.scenario.system
        design = system.design
        if self.is_listening:
            spacing = sample_time(self.setup.source, design, self.settings.duration)
            design = while_listening(system.model, design, spacing)
            return IdentifierRun(replace(self.setup, design=design), self.settings, proofs=[], saved=saved)
        if self.designed:
            design = with_design(design, self.designed)
            if design.injection[0.0].tolist() != self.certificate.K:
                designed = system._replace(design=design)
                self.certificate = certify_system(designed, lambda: pilot(self.scenario), TIME_LIMIT)
        design = replace(design, injection=design.injection | {0.0: np.array(self.certificate.K)})
        return IdentifierRun(replace(self.setup, design=design), self.settings, self.certificate.proofs, saved)

    def _auxiliary_run(self, saved: Mapping[str, Any] | None) -> IdentifierRun | None:
        design = self.scenario.system.design
        if design.law != laws.GRADIENT or not (self.is_listening or self._needs_samples):
            return None
        setup = replace(self.setup, design=replace(design, law=laws.LEAST_SQUARES))
        return IdentifierRun(setup, self.settings, proofs=[], saved=saved)

    def _reviewer(self, saved: Mapping[str, Any] | None) -> Reviewer | None:
        design = self.scenario.system.design
        fit = self.least_squares
        removes_bias = design.law == laws.LEAST_SQUARES and not design.forgetting
        if fit and design.unknowns and (design.select or removes_bias):
            return Reviewer(self.setup, fit.law, self.noise_share, saved)
        return None

    def save(self) -> dict[str, Any]:
        """Everything but the curves."""
        saved: dict[str, Any] = {"main": self.main.save()}
        if self.auxiliary:
            saved[_AUXILIARY_KEY] = self.auxiliary.save()
        if self.reviewer:
            saved["reviewer"] = self.reviewer.save()
        if self.designed:
            saved["design"] = self.designed.model_dump_json()
        if self.is_listening:
            saved["next_listening"] = self.next_listening
        return saved

    @property
    def time(self) -> float:
        """The plant time reached."""
        return self.main.time

    @property
    def least_squares(self) -> OnlineFit | None:
        """That law's samples and sums, from the main run or the auxiliary one."""
        return (self.auxiliary or self.main).fit

    def _collect_points(self) -> None:
        self.points += self.main.points
        self.main.points.clear()

    def _listener(self) -> Listener:
        assert self.least_squares is not None
        settings = self.settings
        return Listener(self.scenario.system.design, self.least_squares.law, settings.tolerance, settings.duration)

    def _listen(self) -> None:
        """End the listening and start to adapt, if there are samples enough for a design."""
        listener = self._listener()
        self.next_listening = listener.next_check(self.time)
        self.designed = listener.listen(self.time)
        if self.designed:
            self.is_listening = False
            self.next_listening = math.inf
            self.main = self._main_run(self.main.save())
            self.main.integrator.mark_change()
            if not self._needs_samples:
                self.auxiliary = None

    def advance_chunk(self, until: float, deadline: float) -> None:
        """Compute a few milliseconds' worth, stopping once past `until`; and then listen or review, if that is due."""
        next_review = self.reviewer.next_check if self.reviewer else math.inf
        next_check = min(self.next_listening, next_review)
        just_after_now = math.nextafter(self.time, math.inf)  # so that a check that is overdue still allows a step
        self.main.advance_chunk(min(until, max(next_check, just_after_now)))
        self.divergence = self.main.divergence
        if self.auxiliary and not self.divergence:
            self._catch_up(self.auxiliary)
        self._collect_points()
        if self.divergence:
            return
        if self.time >= self.settings.duration:
            self._end_at_final_review()
            return
        if self.time >= self.next_listening:
            self._listen()
        if self.reviewer and self.time >= next_review:
            self._review_if_due(self.reviewer)

    def _catch_up(self, auxiliary: IdentifierRun) -> None:
        while auxiliary.time < self.time and not auxiliary.divergence:
            auxiliary.advance_chunk(self.time)
            auxiliary.points.clear()

    def _review_if_due(self, reviewer: Reviewer) -> None:
        if reviewer.check(self.time, self.input_since, self.main.estimates):
            review = reviewer.latest
            self.main.correct(review.values(reviewer.law) if review.parameters else None)
            self._set_samples_kept()

    def _final_review(self) -> Review | None:
        """The thorough review of a run that ends at the present time. It is made only once."""
        review = self._last_final_review
        is_up_to_date = review is not None and review.time == self.time
        if self.reviewer and not is_up_to_date:
            review = self.reviewer.review(self.time, self.input_since, self.main.estimates, is_final=True)
            self._last_final_review = review
        return review

    def _end_at_final_review(self) -> None:
        """Let the curves' last point hold the estimates that are reported."""
        review = self._final_review()
        if not (self.reviewer and review and review.parameters):
            return
        if not (self.points and len(self.points[-1])):
            self.points.append(self.main.present_point())
        values = review.values(self.reviewer.law)
        last_point = self.points[-1][-1]
        estimates = last_point[:, -len(values) :]
        estimates[LATEST] = values
        estimates[LEAST] = np.minimum(estimates[LEAST], values)
        estimates[GREATEST] = np.maximum(estimates[GREATEST], values)

    def close(self) -> None:
        """Bring the curves up to the present."""
        self.main.close()
        self._collect_points()
        self._end_at_final_review()

    def mark_change(self) -> None:
        """Note that the input or a gain is different from now on."""
        self.main.integrator.mark_change()
        if self.auxiliary:
            self.auxiliary.integrator.mark_change()

    def _reported_review(self, outcome: Outcome) -> Review | None:
        """The review that the result rests on. In mid-run, it is brought up to the present estimates."""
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
        parameters = []
        for parameter, estimate, error in zip(latest.parameters, self.main.estimates, errors, strict=True):
            stderr = float(error) if error > 0 else None
            parameters.append(parameter.model_copy(update={"estimate": float(estimate), "stderr": stderr}))
        return latest.model_copy(update={"parameters": parameters})

    def _design(self) -> LawDesign | None:
        fit = self.main.fit
        return LawDesign(filter=fit.law.tuning.corner) if fit else self.designed

    def result(self, outcome: Outcome) -> Result:
        """The run as it stands, without its curves."""
        self.main.divergence = self.divergence  # a restored run has it from the checkpoint's header
        return snapshot(
            self.scenario,
            self.certificate,
            self.main,
            outcome,
            review=self._reported_review(outcome),
            design=self._design(),
            noise_share=self.noise_share,
        )
