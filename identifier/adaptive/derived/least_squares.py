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

_FIRST_SAMPLES = 40  # beyond the longest history, before the first update: enough for a rough spectrum and noise level
_UPDATE_GROWTH = 0.02  # of the samples so far, between updates: less draws finer curves, and costs more
_TUNING_GROWTH = 1.5  # the tuning is checked each time the data has grown by this factor, since a change sums it anew
_FEWEST_ROWS_PER_PARAMETER = 2  # with no more than that, there is no estimate
_INDEPENDENT_RADIANS = 4.0  # of the corner: the filter has forgotten most of a stretch that is this long
_UNEXPLAINED = 1e-3  # of a target's square: a residual may exceed the noise by this much without a warning


class DerivedLeastSquares(DerivedLaw):
    """Finds the parameters p that minimise the sum of (target - theta(p) . Phi)^2 over the filtered rows.

    It sums the rows' products as they come. When the samples so far call for another tuning, it sums them anew. It has
    a `regression`, `coefficients`, `sums` and a `solver` only once it has been tuned.
    """

    def __init__(self, given: Given, saved: Mapping[str, Any]) -> None:
        super().__init__(given, saved)
        self.samples_at_tuning = int(saved.get("tuned", 0))  # when the tuning was last checked; 0 before the first time
        if self.is_tuned:
            tuning = Tuning(corner=float(saved["corner"]), noise=tuple(map(float, saved["noise"])))
            self._start(tuning, saved["sums"])
            self.regression.restore(saved)

    def save(self) -> dict[str, Any]:
        if not self.is_tuned:
            return super().save()
        tuning = self.regression.tuning
        state = {
            "corner": tuning.corner,
            "noise": tuning.noise,
            "tuned": self.samples_at_tuning,
            "sums": self.sums.save(),
        }
        return super().save() | self.regression.save() | state

    @classmethod
    def error_dynamics(
        cls, form: DerivedForm, settings: LawSettings, designed_K: Sequence[float] = ()
    ) -> ErrorDynamics:
        return filter_errors(form)._replace(form="least-squares")

    @property
    def is_tuned(self) -> bool:
        """Whether the filter has been chosen yet."""
        return self.samples_at_tuning > 0

    def _start(self, tuning: Tuning, saved_sums: Mapping[str, Any] | None = None) -> None:
        self.regression = FilteredRegression(self.form, self.measurements, tuning, adds_noise=True)
        self.coefficients = self.regression.coefficients
        self.sums = Sums(self.coefficients, saved_sums)
        self.solver = BackSolver(self.coefficients, self.knowledge)

    @property
    def samples_due(self) -> int:
        history = math.ceil(self.form.longest_history / self.measurements.spacing)
        new_samples = max(int(_UPDATE_GROWTH * self.seen), FEWEST_NEW_SAMPLES)
        return max(history + _FIRST_SAMPLES, self.seen + new_samples)

    def retune(self, samples: int) -> None:
        """Look at the first `samples` outputs, and start the sums again if they call for another tuning."""
        outputs = self.measurements.outputs[:samples]
        tuning = tune(self.form, outputs, self.measurements.spacing, self.settings.corner)
        if not (self.is_tuned and tuning.is_like(self.regression.tuning)):
            self._start(tuning)
        self.samples_at_tuning = samples

    def update(self, samples: int) -> None:
        if samples >= _TUNING_GROWTH * self.samples_at_tuning:
            self.retune(samples)
        self.seen = samples
        memory = self.settings.memory
        forgetting_per_row = self.measurements.spacing / memory if memory else 0.0
        for rows in self.regression.take(samples):
            self.sums.add(rows, forgetting_per_row)
        if self.sums.count > _FEWEST_ROWS_PER_PARAMETER * len(self.estimates):
            self.solve_back(self.solver, self._target(), rows=samples)

    def _target(self) -> Target:
        matrix, vector = self.sums.normal_equations(self.sums.corrected, self.sums.weights())
        return Target.of(matrix, vector)

    def mean_squares(self) -> tuple[Floats, Floats]:
        """The mean of Phi Phi', with the equations weighed; and the part of it that is due to noise."""
        sums = self.sums
        weights = sums.weights()
        measured_mean = sums.measured / sums.count
        noise_mean = (sums.measured - sums.corrected) / sums.count
        return sums.normal_equations(measured_mean, weights).matrix, sums.normal_equations(noise_mean, weights).matrix

    def excitation(self) -> Excitation:
        if not self.has_estimates or not self.sums.count:
            return NOTHING_SEEN
        mean_square, noise_share = self.mean_squares()
        since = self.regression.first_row * self.measurements.spacing
        return self.excitation_from(self.coefficients, mean_square, noise_share, since)

    def standard_errors(self) -> Floats:
        radians_per_row = self.regression.tuning.corner * self.measurements.spacing
        return self.sums.standard_errors(self.estimates, independent_rows=_INDEPENDENT_RADIANS / radians_per_row)

    def design(self) -> LawDesign | None:
        if not self.is_tuned:
            return None
        return LawDesign(filter=self.regression.tuning.corner, candidates=self.candidate_delays(self.coefficients))

    def _leaves_more_than_noise(self) -> bool:
        """Whether in some equation the residual that noise does not explain is larger than the one that it does."""
        sums = self.sums
        theta = self.coefficients.at(self.estimates)
        unexplained = sums.squared_residuals(sums.corrected, theta)
        due_to_noise = sums.squared_residuals(sums.measured, theta) - unexplained
        target_squares = sums.squared_residuals(sums.measured, np.zeros_like(theta))
        return bool((unexplained > due_to_noise + _UNEXPLAINED * target_squares).any())

    def doubts(self) -> list[str]:
        warnings = self.rival_warnings(self.solver, self._target())
        if self._leaves_more_than_noise():
            warnings.append(
                "The regression leaves more than noise, so the estimates may be biased beyond their standard errors. "
                'Check the ranges, sample faster, or try law = "output-error".'
            )
        return warnings
