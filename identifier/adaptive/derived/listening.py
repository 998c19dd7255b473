"""The gradient law's listening on a derived form: when it has heard enough, and the design that follows."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from identifier.adaptive import gain_design
from identifier.adaptive.derived.law import Given
from identifier.adaptive.derived.least_squares import DerivedLeastSquares
from identifier.adaptive.derived.regression import FilteredRegression
from identifier.adaptive.design_report import LawDesign, design_notes
from identifier.adaptive.gain_design import Demands, Loop, Spectrum, mean_square
from identifier.arrays import Floats, significant

_DAMPINGS = (0.5, 1, 2, 4, 8, 16)  # the values of K that are tried, over the filter's corner


class Heard(NamedTuple):
    """The design after `samples` samples, and what else the listening measured."""

    design: LawDesign
    samples: int
    noise: Floats  # of each output
    weights: Floats  # of the equations
    mean_square: Floats  # of the regressors, with the equations weighed
    noise_share: Floats  # of that

    def save(self) -> dict[str, Any]:
        """The arrays that `restored` takes back."""
        return self._asdict() | {"design": self.design.model_dump_json()}

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Heard":
        """As it was saved."""
        arrays = {name: saved[name] for name in ("noise", "weights", "mean_square", "noise_share")}
        return cls(LawDesign.model_validate_json(str(saved["design"])), int(saved["samples"]), **arrays)


class Listener:
    """Asks from time to time whether the regressors have become steady."""

    def __init__(self, given: Given, saved: Mapping[str, Any]) -> None:
        self.settings = given.settings
        self.spacing = given.measurements.spacing
        self.fit = DerivedLeastSquares(given._replace(settings=given.settings._replace(memory=None)), saved)

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return self.fit.save()

    @property
    def _last_chance(self) -> int:
        """The number of samples at which the listening ends, if there is anything to hear."""
        return math.ceil(gain_design.LONGEST_LISTENING * self.settings.duration / self.spacing)

    @property
    def samples_due(self) -> int:
        """How many samples the next question waits for."""
        return max(math.ceil(gain_design.next_check(self.fit.seen, self._last_chance)), self.fit.samples_due)

    def _window(self, samples: int) -> Floats:
        """The regressors after the start-up, a row for each sample."""
        fit = self.fit
        regression = FilteredRegression(fit.form, fit.measurements, fit.regression.tuning, adds_noise=False)
        rows = np.concatenate(list(regression.take(samples)))[:, : fit.coefficients.count, 0]
        return rows[int(gain_design.START_UP_SHARE * len(rows)) :]

    def listen(self, samples: int) -> Heard | None:
        """Go on to `samples` samples. None while it is too early to design."""
        fit = self.fit
        settings = self.settings
        is_late = samples >= self._last_chance
        if is_late:
            fit.retune(samples)
        fit.update(samples)
        if not fit.has_estimates or not fit.sums.count:
            return None
        if all(given is not None for given in (settings.gain, settings.K, settings.corner)):
            return self._heard(self._window(samples))
        rows = round((1 - gain_design.START_UP_SHARE) * fit.sums.count)
        periods = rows * self.spacing * fit.regression.tuning.corner / math.tau
        is_late = is_late or periods > gain_design.MOST_PERIODS
        if not gain_design.is_worth_judging(rows, fit.coefficients.count, periods, is_late):
            return None
        window = self._window(samples)
        parts = self._by_equation(window)
        is_rich = gain_design.excites_all(self._of_parameters(parts, fit.sums.weights()))
        is_steady = is_rich and all(map(gain_design.is_steady, parts))
        is_audible = all(map(gain_design.is_audible, parts))
        return self._heard(window) if is_audible and (is_steady or is_late) else None

    def _by_equation(self, window: Floats) -> list[Floats]:
        return [window[:, self.fit.coefficients.equation_of == i] for i in range(len(self.fit.form.equations))]

    def _demands(self, of_parameters: Floats) -> Demands:
        fit = self.fit
        tolerance = self.settings.tolerance
        noise = 0.0
        if any(fit.regression.tuning.noise):
            errors = fit.standard_errors()
            noise = math.inf if np.isnan(errors).all() else np.nanmax(errors)
        distance = gain_design.greatest_error(of_parameters, fit.estimates - np.nan_to_num(fit.solver.guesses))
        return Demands(noise / tolerance, distance / tolerance, fit.time, self.settings.duration - fit.time)

    def _loop(self, equation: int, regressors: Floats, speed_limit: float) -> tuple[Floats, Loop]:
        """One equation's Gamma and K, each as the user gave it or else designed."""
        settings = self.settings
        corner = self.fit.regression.tuning.corner
        dampings = sorted({significant(min(factor * corner, 1 / self.spacing)) for factor in _DAMPINGS})
        if settings.K is not None:
            dampings = [float(settings.K[equation])]
        if settings.gain is None:
            loop = gain_design.design_loop(regressors, self.spacing, dampings, speed_limit)
            return loop.gamma * Spectrum.of(mean_square(regressors)).bounded_inverse, loop
        own = self.fit.coefficients.equation_of == equation
        whole = settings.gain if isinstance(settings.gain, np.ndarray) else settings.gain * np.eye(len(own))
        gain = whole[np.ix_(own, own)]
        return gain, gain_design.design_damping(regressors, self.spacing, dampings, gain)

    def _of_parameters(self, parts: list[Floats], weights: Floats) -> Floats:
        """The parameters' own regressors, with the equations weighed and their rows in turn."""
        coefficients = self.fit.coefficients
        jacobian = np.nan_to_num(coefficients.jacobian(self.fit.estimates), posinf=0, neginf=0).clip(-1e50, 1e50)
        rows = [math.sqrt(weights[i]) * part @ jacobian[coefficients.equation_of == i] for i, part in enumerate(parts)]
        return np.stack(rows, axis=1).reshape(-1, jacobian.shape[1])

    def _heard(self, window: Floats) -> Heard:
        fit = self.fit
        weights = fit.sums.weights()
        parts = [gain_design.without_transients(part) for part in self._by_equation(window)]
        of_parameters = self._of_parameters(parts, weights)
        demands = self._demands(of_parameters)
        gains, loops = zip(*(self._loop(i, part, demands.speed_limit) for i, part in enumerate(parts)), strict=True)
        R = block_diag(*map(mean_square, parts))
        is_designed = self.settings.gain is None
        speed = max(loop.speed for loop in loops)
        so_far = fit.design()
        assert so_far is not None
        design = LawDesign(
            listened=[significant(fit.time - len(window) * self.spacing, 6), significant(fit.time, 6)],
            filter=so_far.filter,
            candidates=so_far.candidates,
            coefficients=fit.coefficients.labels,
            gain=block_diag(*gains).tolist(),
            K=[loop.K for loop in loops],
            gamma=[loop.gamma for loop in loops] if is_designed else [],
            condition=gain_design.condition_number(R),
            notes=design_notes(of_parameters, demands, speed) if is_designed else [],
        )
        return Heard(design, fit.seen, np.array(fit.regression.tuning.noise), weights, *fit.mean_squares())
