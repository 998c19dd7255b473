"""The paper's gradient law on a derived form. For each equation z' = known + theta . Phi, with e = z - zhat,

    zhat' = known + thetahat . Phi + K e,        thetahat' = Gamma Phi e

It listens first, for whichever of the filter, Gamma and K it is to choose itself. Least squares runs meanwhile, and
tells the design how large the noise and the errors are. Its estimates are not passed on.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from identifier.adaptive.derived.law import FEWEST_NEW_SAMPLES, DerivedLaw, Given, LawSettings
from identifier.adaptive.derived.listening import Listener, ListeningResult
from identifier.adaptive.derived.regression import FilteredRegression
from identifier.adaptive.derived.solving_back import BackSolver, Target
from identifier.adaptive.derived.tuning import Tuning
from identifier.adaptive.design_report import LawDesign
from identifier.adaptive.excitation import NOTHING_SEEN, Excitation
from identifier.adaptive.gradient_steps import adapt
from identifier.arrays import Floats
from identifier.certificates.derived import ErrorDynamics, observer_errors
from identifier.models.derived.form import DerivedForm

_ANY_DAMPING = 1.0  # stands in for a K that is still to be designed; the LMI holds for every K > 0
_UPDATE_GROWTH = 0.015  # of the time since adaptation began, between updates: less draws finer curves, and costs more
_RECENT_MEMORY = 0.3  # of the window that R was measured on: less follows the law closely, and spans fewer directions
_LASTING_SHARE = 1e-9  # of the listening's R, kept in the weights: it holds the parameters once the signals die away


class DerivedGradient(DerivedLaw):
    """The gradient law. It has the attributes below only once `listening` is set, and until then a `listener`.

    The law makes thetahat . Phi right for the regressors of the recent past, and says nothing of directions that were
    excited only earlier. So the parameters are solved back with weights that forget.

    Attributes:
        theta: thetahat, of shape (coefficients,).
        gain: Gamma, of shape (coefficients, coefficients), with a diagonal block for each equation.
        output_errors: e, of shape (equations,).
        product_sum: The sum of Phi Phi' since adaptation began, with the equations weighed.
        recent_mean_square: The mean of the same, under exponential forgetting.
    """

    listens = True

    def __init__(self, given: Given, saved: Mapping[str, Any]) -> None:
        super().__init__(given, saved)
        self.listening: ListeningResult | None = None
        if "heard" not in saved:
            self.listener = Listener(given, saved.get("listener", {}))
            return
        self._begin_adapting(ListeningResult.restored(saved["heard"]))
        self.regression.restore(saved)
        self.theta = np.array(saved["theta"])
        self.output_errors = np.array(saved["errors"])
        self.product_sum = np.array(saved["products"])
        self.recent_mean_square = np.array(saved["recent"])

    def save(self) -> dict[str, Any]:
        if self.listening is None:
            return super().save() | {"listener": self.listener.save()}
        state = {
            "theta": self.theta,
            "errors": self.output_errors,
            "products": self.product_sum,
            "recent": self.recent_mean_square,
            "heard": self.listening.save(),
        }
        return super().save() | self.regression.save() | state

    @classmethod
    def error_dynamics(
        cls, form: DerivedForm, settings: LawSettings, designed_K: Sequence[float] = ()
    ) -> ErrorDynamics:
        if designed_K:
            return observer_errors(designed_K)
        if settings.K is None:
            return observer_errors([_ANY_DAMPING] * len(form.equations))
        return observer_errors(settings.K.tolist())

    @property
    def designed_K(self) -> list[float]:
        return self.listening.design.K if self.listening else []

    def _begin_adapting(self, listening: ListeningResult) -> None:
        """Set the law up with its design, at the coefficients that the guesses give."""
        self.listening = listening
        design = listening.design
        assert design.filter is not None and design.listened is not None
        tuning = Tuning(corner=design.filter, noise=tuple(listening.noise.tolist()))
        self.regression = FilteredRegression(self.form, self.measurements, tuning, adds_noise=False)
        coefficients = self.regression.coefficients
        self.coefficients = coefficients
        self.solver = BackSolver(coefficients, self.knowledge)
        equation_count = len(self.form.equations)
        self._columns_by_equation = [np.flatnonzero(coefficients.equation_of == i) for i in range(equation_count)]

        self.gain = np.array(design.gain)
        self.theta = self.solver.first_coefficients
        self.output_errors = np.zeros(equation_count)
        self.product_sum = np.zeros((coefficients.count, coefficients.count))
        self.recent_mean_square = listening.mean_square.copy()
        start, end = design.listened
        self._forgetting_per_row = self.measurements.spacing / (_RECENT_MEMORY * (end - start))

    @property
    def samples_due(self) -> int:
        if self.listening is None:
            return self.listener.samples_due
        adapted_samples = self.seen - self.listening.samples
        return self.seen + max(int(_UPDATE_GROWTH * adapted_samples), FEWEST_NEW_SAMPLES)

    def update(self, samples: int) -> None:
        self.seen = samples
        if self.listening is None:
            self._listen(samples)
            return
        for rows in self.regression.take(samples):
            self._adapt(rows[..., 0], self.listening)
        self.solve_back(self.solver, self._target(), rows=samples - self.listening.samples)

    def _listen(self, samples: int) -> None:
        listening = self.listener.listen(samples)
        if listening is None:
            return
        self._begin_adapting(listening)
        for _ in self.regression.take(samples):  # this brings the filter up to the present
            pass

    def _adapt(self, rows: Floats, listening: ListeningResult) -> None:
        """Step each equation's law over rows of shape (rows, coefficients + equations)."""
        spacing = self.measurements.spacing
        self.recent_mean_square *= math.exp(-self._forgetting_per_row * len(rows))
        for equation, columns in enumerate(self._columns_by_equation):
            block = np.ix_(columns, columns)
            regressors = np.ascontiguousarray(rows[:, columns])
            directions = regressors @ self.gain[block]
            targets = rows[:, self.coefficients.count + equation].copy()
            K = listening.design.K[equation]
            error = float(self.output_errors[equation])
            theta = self.theta[columns]  # a copy, which `adapt` moves in place
            self.output_errors[equation] = adapt(regressors, directions, targets, K, spacing, error, theta)
            self.theta[columns] = theta

            products = listening.weights[equation] * regressors.T @ regressors
            self.product_sum[block] += products
            self.recent_mean_square[block] += self._forgetting_per_row * products

    def _target(self) -> Target:
        assert self.listening is not None
        matrix = self.recent_mean_square + _LASTING_SHARE * self.listening.mean_square
        return Target.of(matrix, matrix @ self.theta)

    def functional(self, truth: Floats) -> float:
        """V = |e|^2 + (theta - thetahat)' inv(Gamma) (theta - thetahat)"""
        if self.listening is None:
            return np.nan
        true_theta = self.coefficients.at(truth.clip(self.solver.low, self.solver.high))
        theta_error = true_theta - self.theta
        output_part = self.output_errors @ self.output_errors
        coefficient_part = theta_error @ np.linalg.solve(self.gain, theta_error)
        return float(output_part + coefficient_part)

    def excitation(self) -> Excitation:
        listening = self.listening
        if listening is None or not self.has_estimates:
            return NOTHING_SEEN
        mean_square = self.product_sum / (self.seen - listening.samples)
        since = (listening.samples - 1) * self.measurements.spacing
        return self.excitation_from(self.coefficients, mean_square, listening.noise_share, since)

    def design(self) -> LawDesign | None:
        return self.listening.design if self.listening else None

    def doubts(self) -> list[str]:
        return self.rival_warnings(self.solver, self._target())
