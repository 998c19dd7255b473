"""Least squares on a derived form. It is causal: its tuning and its estimates rest on earlier samples alone."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from identifier.adaptive.derived.law import FEWEST_NEW_SAMPLES, DerivedLaw, Given, LawSettings
from identifier.adaptive.derived.regression import FilteredRegression
from identifier.adaptive.derived.solving_back import BackSolver, Target
from identifier.adaptive.derived.sums import Sums
from identifier.adaptive.derived.tuning import Tuning, tune
from identifier.adaptive.design_report import LawDesign
from identifier.adaptive.excitation import NOTHING_SEEN, Excitation
from identifier.arrays import Floats
from identifier.certificates.derived import ErrorDynamics, filter_errors
from identifier.models.derived.form import DerivedForm

_FIRST_SAMPLES = 40  # beyond the longest history
_UPDATE_GROWTH = 0.02
_TUNING_GROWTH = 1.5
_INDEPENDENT_RADIANS = 4.0  # of the corner: the filter has forgotten most of a stretch that is this long
_UNEXPLAINED = 1e-3  # of a target's square, beyond what the noise accounts for


class DerivedLeastSquares(DerivedLaw):
    """Sums the filtered rows as they come. When the samples so far call for another tuning, it sums them anew."""

    def __init__(self, given: Given, saved: Mapping[str, Any]) -> None:
        super().__init__(given, saved)
        self.tuned = int(saved.get("tuned", 0))  # samples, when the tuning was last looked at
        if self.tuned:
            self._start(Tuning(float(saved["corner"]), tuple(map(float, saved["noise"]))), saved["sums"])
            self.regression.restore(saved)

    @classmethod
    def error_dynamics(
        cls, form: DerivedForm, settings: LawSettings, designed_K: Sequence[float] = ()
    ) -> ErrorDynamics:
        return filter_errors(form)._replace(form="least-squares")

    def _start(self, tuning: Tuning, sums: Mapping[str, Any] | None = None) -> None:
        self.regression = FilteredRegression(self.form, self.measurements, tuning, adds_noise=True)
        self.coefficients = self.regression.coefficients
        self.sums = Sums(self.coefficients, sums)
        self.solver = BackSolver(self.coefficients, self.knowledge)

    def save(self) -> dict[str, Any]:
        if not self.tuned:
            return super().save()
        regression = self.regression
        progress = {"tuned": self.tuned} | regression.save()
        return super().save() | regression.tuning._asdict() | progress | {"sums": self.sums.save()}

    @property
    def samples_due(self) -> int:
        first = math.ceil(self.form.longest_history / self.measurements.spacing) + _FIRST_SAMPLES
        return max(first, self.seen + max(int(_UPDATE_GROWTH * self.seen), FEWEST_NEW_SAMPLES))

    def retune(self, samples: int) -> None:
        """Look at the first `samples` outputs, and start the sums again if they call for another tuning."""
        measurements = self.measurements
        tuning = tune(self.form, measurements.outputs[:samples], measurements.spacing, self.settings.corner)
        if not (self.tuned and tuning.is_like(self.regression.tuning)):
            self._start(tuning)
        self.tuned = samples

    def update(self, samples: int) -> None:
        if samples >= _TUNING_GROWTH * self.tuned:
            self.retune(samples)
        self.seen = samples
        memory = self.settings.memory
        for rows in self.regression.take(samples):
            self.sums.add(rows, self.measurements.spacing / memory if memory else 0.0)
        if self.sums.count > 2 * len(self.estimates):
            self.solve_back(self.solver, self._target(), samples)

    def _target(self) -> Target:
        return Target.of(*self.sums.normal_equations(self.sums.blocks.sum(axis=0), self.sums.weights()))

    def mean_squares(self) -> tuple[Floats, Floats]:
        """The mean of Phi Phi', with the equations weighed; and the noise's share of it."""
        sums = self.sums
        products = np.stack([sums.measured, sums.measured - sums.blocks.sum(axis=0)]) / sums.count
        measured, noise = sums.normal_equations(products, sums.weights()).matrix
        return measured, noise

    def excitation(self) -> Excitation:
        if not self.has_estimates or not self.sums.count:
            return NOTHING_SEEN
        since = self.regression.first_row * self.measurements.spacing
        return self.excitation_from(self.coefficients, *self.mean_squares(), since)

    def standard_errors(self) -> Floats:
        corner = self.regression.tuning.corner
        return self.sums.standard_errors(self.estimates, _INDEPENDENT_RADIANS / (corner * self.measurements.spacing))

    def design(self) -> LawDesign | None:
        if not self.tuned:
            return None
        return LawDesign(filter=self.regression.tuning.corner, candidates=self.candidate_delays(self.coefficients))

    def doubts(self) -> list[str]:
        sums = self.sums
        theta = self.coefficients.at(self.estimates)
        unexplained = sums.misfits(sums.blocks.sum(axis=0), theta)
        noise = sums.misfits(sums.measured, theta) - unexplained
        found = self.rival_warnings(self.solver, self._target())
        if (unexplained > noise + _UNEXPLAINED * sums.misfits(sums.measured, 0 * theta)).any():
            found.append(
                "The regression leaves more than noise, so the estimates may be biased beyond their standard errors. "
                'Check the ranges, sample faster, or try law = "output-error".'
            )
        return found
