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
from identifier.adaptive.derived.listening import Heard, Listener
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
_UPDATE_GROWTH = 0.015  # of the time since adaptation began
_MEMORY = 0.3  # of the window that R was measured on
_LASTING_SHARE = 1e-9  # of what was listened to: it holds the parameters once the signals have died away


class DerivedGradient(DerivedLaw):
    """`theta` holds the coefficients' estimates, `errors` each equation's e, and `products` the sum of Phi Phi'.

    The law makes thetahat . Phi right for the regressors of the recent past, and says nothing of directions that were
    excited only earlier. So the parameters are solved back with `recent`, a mean of Phi Phi' that forgets.
    """

    listens = True

    def __init__(self, given: Given, saved: Mapping[str, Any]) -> None:
        super().__init__(given, saved)
        self.heard: Heard | None = None
        if "heard" not in saved:
            self.listener = Listener(given, saved.get("listener", {}))
            return
        self._begin(Heard.restored(saved["heard"]))
        self.regression.restore(saved)
        self.theta = np.array(saved["theta"])
        self.errors = np.array(saved["errors"])
        self.products = np.array(saved["products"])
        self.recent = np.array(saved["recent"])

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
        return self.heard.design.K if self.heard else []

    def _begin(self, heard: Heard) -> None:
        self.heard = heard
        design = heard.design
        assert design.filter is not None
        tuning = Tuning(design.filter, tuple(heard.noise.tolist()))
        self.regression = FilteredRegression(self.form, self.measurements, tuning, adds_noise=False)
        self.coefficients = coefficients = self.regression.coefficients
        self.solver = BackSolver(coefficients, self.knowledge)
        self.gain = np.array(design.gain)
        self._members = [np.flatnonzero(coefficients.equation_of == i) for i in range(len(self.form.equations))]
        self.theta = self.solver.first_coefficients
        self.errors = np.zeros(len(self._members))
        self.products = np.zeros((coefficients.count, coefficients.count))
        self.recent = heard.mean_square.copy()
        start, end = design.listened or (0.0, 0.0)
        self._forgetting = self.measurements.spacing / (_MEMORY * (end - start))

    def save(self) -> dict[str, Any]:
        if self.heard is None:
            return super().save() | {"listener": self.listener.save()}
        state = {"theta": self.theta, "errors": self.errors, "products": self.products, "recent": self.recent}
        return super().save() | self.regression.save() | state | {"heard": self.heard.save()}

    @property
    def samples_due(self) -> int:
        if self.heard is None:
            return self.listener.samples_due
        return self.seen + max(int(_UPDATE_GROWTH * (self.seen - self.heard.samples)), FEWEST_NEW_SAMPLES)

    def update(self, samples: int) -> None:
        self.seen = samples
        if self.heard is None:
            if heard := self.listener.listen(samples):
                self._begin(heard)
                for _ in self.regression.take(samples):  # this brings the filter up to the present
                    pass
            return
        for rows in self.regression.take(samples):
            self._adapt(rows[..., 0], self.heard)
        self.solve_back(self.solver, self._target(), samples - self.heard.samples)

    def _adapt(self, rows: Floats, heard: Heard) -> None:
        spacing = self.measurements.spacing
        self.recent *= math.exp(-self._forgetting * len(rows))
        for i, (own, K) in enumerate(zip(self._members, heard.design.K, strict=True)):
            regressors = np.ascontiguousarray(rows[:, own])
            directions = regressors @ self.gain[np.ix_(own, own)]
            targets = rows[:, self.coefficients.count + i].copy()
            estimates = self.theta[own]
            self.errors[i] = adapt(regressors, directions, targets, K, spacing, float(self.errors[i]), estimates)
            self.theta[own] = estimates
            products = heard.weights[i] * regressors.T @ regressors
            self.products[np.ix_(own, own)] += products
            self.recent[np.ix_(own, own)] += self._forgetting * products

    def _target(self) -> Target:
        assert self.heard is not None
        matrix = self.recent + _LASTING_SHARE * self.heard.mean_square
        return Target.of(matrix, matrix @ self.theta)

    def functional(self, truth: Floats) -> float:
        """V = e' e + (theta - thetahat)' inv(Gamma) (theta - thetahat)"""
        if self.heard is None:
            return np.nan
        miss = self.coefficients.at(truth.clip(self.solver.low, self.solver.high)) - self.theta
        return float(self.errors @ self.errors + miss @ np.linalg.solve(self.gain, miss))

    def excitation(self) -> Excitation:
        if self.heard is None or not self.has_estimates:
            return NOTHING_SEEN
        matrix = self.products / (self.seen - self.heard.samples)
        since = (self.heard.samples - 1) * self.measurements.spacing
        return self.excitation_from(self.coefficients, matrix, self.heard.noise_share, since)

    def design(self) -> LawDesign | None:
        return self.heard.design if self.heard else None

    def doubts(self) -> list[str]:
        return self.rival_warnings(self.solver, self._target())
