"""The gradient law's listening on a derived form: when it has measured enough, and the design that follows.

To listen is to measure R = mean(Phi Phi') before adapting. `gain_design` makes Gamma and K from it.
"""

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

_DAMPINGS = (0.5, 1, 2, 4, 8, 16)  # the values of K that are tried, in units of the filter's corner
_TIME_DIGITS = 6  # of the window's ends, as they are reported


class ListeningResult(NamedTuple):
    """The design, and what else the listening measured."""

    design: LawDesign
    samples: int  # how many had been seen when it ended
    noise: Floats  # (outputs,), the standard deviation of each one's white noise
    weights: Floats  # (equations,), how much each counts in solving back
    mean_square: Floats  # (coefficients, coefficients), the mean of Phi Phi' with the equations weighed
    noise_share: Floats  # the part of `mean_square` that is due to noise

    def save(self) -> dict[str, Any]:
        """The arrays that `restored` takes back. The fields' names are the stored keys."""
        return self._asdict() | {"design": self.design.model_dump_json()}

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "ListeningResult":
        """From what `save` returned."""
        return cls(
            design=LawDesign.model_validate_json(str(saved["design"])),
            samples=int(saved["samples"]),
            noise=saved["noise"],
            weights=saved["weights"],
            mean_square=saved["mean_square"],
            noise_share=saved["noise_share"],
        )


class Listener:
    """Runs least squares, checks from time to time whether the regressors have become steady, and then designs."""

    def __init__(self, given: Given, saved: Mapping[str, Any]) -> None:
        self.settings = given.settings
        self.spacing = given.measurements.spacing
        without_forgetting = given._replace(settings=given.settings._replace(memory=None))
        self.least_squares = DerivedLeastSquares(without_forgetting, saved)

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return self.least_squares.save()

    @property
    def _most_samples(self) -> int:
        """The number of samples at which the listening ends, unless the regressors are still zero."""
        return math.ceil(gain_design.LONGEST_LISTENING * self.settings.duration / self.spacing)

    @property
    def samples_due(self) -> int:
        """How many samples the next check waits for."""
        next_check = gain_design.next_check(self.least_squares.seen, self._most_samples)
        return max(math.ceil(next_check), self.least_squares.samples_due)

    def listen(self, samples: int) -> ListeningResult | None:
        """Go on to `samples` samples. None while it is too early to design."""
        law = self.least_squares
        is_late = samples >= self._most_samples
        if is_late:
            law.retune(samples)
        law.update(samples)
        if not law.has_estimates or not law.sums.count:
            return None
        choices = (self.settings.gain, self.settings.K, self.settings.corner)
        if all(choice is not None for choice in choices):  # the user has left nothing to design
            return self._result(self._window(samples))

        rows = round((1 - gain_design.START_UP_SHARE) * law.sums.count)
        periods = rows * self.spacing * law.regression.tuning.corner / math.tau
        is_late = is_late or periods > gain_design.MOST_PERIODS
        if not gain_design.is_worth_judging(rows, law.coefficients.count, periods, is_late):
            return None
        window = self._window(samples)
        excites_all = gain_design.excites_all(self._parameter_regressors(window))
        is_steady = excites_all and all(map(gain_design.is_steady, window))
        has_signal = all(map(gain_design.has_signal, window))
        if has_signal and (is_steady or is_late):
            return self._result(window)
        return None

    def _window(self, samples: int) -> list[Floats]:
        """Each equation's regressors after the start-up, of shape (rows, its coefficients)."""
        law = self.least_squares
        coefficients = law.coefficients
        regression = FilteredRegression(law.form, law.measurements, law.regression.tuning, adds_noise=False)
        rows = np.concatenate(list(regression.take(samples)))
        start_up = int(gain_design.START_UP_SHARE * len(rows))
        regressors = rows[start_up:, : coefficients.count, 0]
        return [regressors[:, coefficients.equation_of == i] for i in range(len(law.form.equations))]

    def _parameter_regressors(self, window: list[Floats]) -> Floats:
        """Phi' J, where J is the Jacobian of the coefficients, of shape (rows * equations, parameters).

        The equations are weighed, and their rows are interleaved so as to stay in the order of time.
        """
        law = self.least_squares
        jacobian = law.coefficients.finite_jacobian(law.estimates)
        weights = law.sums.weights()
        by_equation = []
        for equation, regressors in enumerate(window):
            own_jacobian = jacobian[law.coefficients.equation_of == equation]
            by_equation.append(math.sqrt(weights[equation]) * regressors @ own_jacobian)
        return np.stack(by_equation, axis=1).reshape(-1, jacobian.shape[1])

    def _demands(self, parameter_regressors: Floats) -> Demands:
        """How much noise the design must bear, and how far the estimates must move, as least squares sees it."""
        law = self.least_squares
        tolerance = self.settings.tolerance
        largest_stderr = 0.0
        if any(law.regression.tuning.noise):
            errors = law.standard_errors()
            largest_stderr = math.inf if np.isnan(errors).all() else np.nanmax(errors)
        starting_errors = law.estimates - np.nan_to_num(law.solver.guesses)
        distance = gain_design.greatest_error(parameter_regressors, starting_errors)
        time_left = self.settings.duration - law.time
        return Demands(largest_stderr / tolerance, distance / tolerance, law.time, time_left)

    def _dampings(self, equation: int) -> list[float]:
        """The values of K to try: the user's own, or multiples of the corner up to the sampling rate."""
        if self.settings.K is not None:
            return [float(self.settings.K[equation])]
        corner = self.least_squares.regression.tuning.corner
        return sorted({significant(min(factor * corner, 1 / self.spacing)) for factor in _DAMPINGS})

    def _design_equation(self, equation: int, regressors: Floats, speed_limit: float) -> tuple[Floats, Loop]:
        """One equation's Gamma, and its loop with K. Each is as the user gave it, or else designed."""
        dampings = self._dampings(equation)
        given_gain = self.settings.gain
        if given_gain is None:
            loop = gain_design.design_loop(regressors, self.spacing, dampings, speed_limit)
            inverse_R = Spectrum.of(mean_square(regressors)).bounded_inverse
            return loop.gamma * inverse_R, loop
        coefficients = self.least_squares.coefficients
        whole_gain = given_gain if isinstance(given_gain, np.ndarray) else given_gain * np.eye(coefficients.count)
        is_own = coefficients.equation_of == equation
        gain = whole_gain[np.ix_(is_own, is_own)]
        return gain, gain_design.design_damping(regressors, self.spacing, dampings, gain)

    def _design(self, window: list[Floats]) -> LawDesign:
        """Gamma and K for every equation, from regressors that are free of transients."""
        law = self.least_squares
        parameter_regressors = self._parameter_regressors(window)
        demands = self._demands(parameter_regressors)
        gains = []
        loops = []
        for equation, regressors in enumerate(window):
            gain, loop = self._design_equation(equation, regressors, demands.speed_limit)
            gains.append(gain)
            loops.append(loop)

        gammas = []
        notes = []
        if self.settings.gain is None:
            gammas = [loop.gamma for loop in loops]
            notes = design_notes(parameter_regressors, demands, max(loop.speed for loop in loops))
        window_start = law.time - len(window[0]) * self.spacing
        R = block_diag(*map(mean_square, window))
        return LawDesign(
            listened=[significant(window_start, _TIME_DIGITS), significant(law.time, _TIME_DIGITS)],
            filter=law.regression.tuning.corner,
            candidates=law.candidate_delays(law.coefficients),
            coefficients=law.coefficients.labels,
            gain=block_diag(*gains).tolist(),
            K=[loop.K for loop in loops],
            gamma=gammas,
            condition=gain_design.condition_number(R),
            notes=notes,
        )

    def _result(self, window: list[Floats]) -> ListeningResult:
        law = self.least_squares
        design = self._design([gain_design.without_transients(regressors) for regressors in window])
        measured_mean_square, noise_share = law.mean_squares()
        return ListeningResult(
            design=design,
            samples=law.seen,
            noise=np.array(law.regression.tuning.noise),
            weights=law.sums.weights(),
            mean_square=measured_mean_square,
            noise_share=noise_share,
        )
