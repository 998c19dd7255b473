"""The gradient law's listening in matrix form: when it has heard enough, and the design that follows.

The regressors come from the observer that has no unknowns in it. The design sees them, and what least squares makes
of them, and never the simulated plant.
"""

import math
from dataclasses import replace

import numpy as np

from identifier.adaptive import gain_design
from identifier.adaptive.design_report import LawDesign, design_notes
from identifier.adaptive.gain_design import Demands, Spectrum, mean_square
from identifier.adaptive.least_squares import LeastSquares
from identifier.arrays import Floats, significant
from identifier.certificates.certificate import least_injection
from identifier.models.matrix import Blocks, Design, MatrixModel

_FIRST_SAMPLES = 100  # beyond the longest delay
_MOST_ROWS = 20_000
_DAMPINGS = (1, 2, 4)  # the values of C K that are tried, over the least
_DOMINANCE = 2.0  # C K is at least this many times the plant's own rate, so that e follows the trials' one equation
_MOST_RADIANS = 0.5  # of C K for each sample; more would only shorten the steps
_OBSERVER_LAG = 2.0  # a slow law takes this many times as long as its trials, since xhat is in its regressors


def _linear_rate(model: MatrixModel, blocks: Blocks) -> float:
    """A bound on how fast a plant's linear part moves, in rad/s."""
    sizes = sum((np.abs(block[:, : model.n]) for block in blocks.values()), np.zeros((model.n, model.n)))
    return float(np.abs(np.linalg.eigvals(sizes)).max())


def while_listening(model: MatrixModel, design: Design, spacing: float) -> Design:
    """No adaptation, and injection enough to keep the observer near y with the starting estimates."""
    own_rate = _linear_rate(model, model.blocks_with(design.unknowns, design.estimates))
    damping = max(_DOMINANCE * own_rate, _MOST_RADIANS / 5 / spacing)
    return replace(design, injection=design.injection | {0.0: design.injection[0.0] + damping * model.T0 / model.CT0})


def with_design(design: Design, designed: LawDesign) -> Design:
    """The settings with the designed Gamma as fixed numbers, and the designed K unless the user has given one."""
    injection = design.injection | ({0.0: np.array(designed.K)} if design.auto_K else {})
    return replace(design, gain=np.array(designed.gain), auto_gain=False, injection=injection, auto_K=False)


class Listener:
    """`law` is least squares on the same signals. `tolerance` and `duration` are the run's."""

    def __init__(self, design: Design, law: LeastSquares, tolerance: float, duration: float) -> None:
        self.design = design
        self.law = law
        self.model = law.model
        self.spacing = law.samples.spacing
        self.tolerance = tolerance
        self.duration = duration

    def next_check(self, time: float) -> float:
        """When to ask next whether it has heard enough."""
        due = gain_design.next_check(time, gain_design.LONGEST_LISTENING * self.duration)
        return max(due, self.law.span + _FIRST_SAMPLES * self.spacing)

    def listen(self, time: float) -> LawDesign | None:
        """None while it is too early to design."""
        law = self.law
        end = law.next_sample
        lead = round(law.span / self.spacing)
        first = max(lead + int(gain_design.START_UP_SHARE * (end - lead)), end - _MOST_ROWS)
        periods = (end - first) * self.spacing * law.tuning.corner / math.tau
        is_late = time >= gain_design.LONGEST_LISTENING * self.duration
        is_late = is_late or periods > gain_design.MOST_PERIODS or end - first == _MOST_ROWS
        if not gain_design.is_worth_judging(end - first, len(law.unknowns), periods, is_late):
            return None
        window = law.samples.regression(self.model, law.unknowns, first, end - first)[:-1].T
        if not gain_design.is_audible(window):
            return None
        if is_late or (gain_design.excites_all(window) and gain_design.is_steady(window)):
            return self._design(gain_design.without_transients(window), [first * self.spacing, time])
        return None

    def _demands(self, window: Floats, time: float) -> Demands:
        law = self.law
        errors = law.standard_errors() if law.hears_noise else None
        noise = 0.0 if errors is None else errors.max()
        distance = gain_design.greatest_error(window, law.estimates - self.design.estimates)
        return Demands(noise / self.tolerance, distance / self.tolerance, time, (self.duration - time) / _OBSERVER_LAG)

    def _injections(self) -> dict[float, Floats]:
        """The choices of K, each under the rate at which it damps e."""
        model = self.model
        design = self.design
        blocks = model.blocks_with(design.unknowns, self.law.estimates)
        corner = self.law.tuning.corner
        if not design.auto_K:
            undelayed = blocks.get(0.0, np.zeros((model.n, model.n)))[:, : model.n]
            damping = model.C @ design.injection[0.0] - model.C @ undelayed @ model.T0 / model.CT0
            return {max(float(damping), corner / 10): design.injection[0.0]}
        needed = least_injection(model, design, blocks)
        own_rate = min(_linear_rate(model, blocks), 1 / self.spacing)  # the samples cannot show a faster one
        least = max(_DOMINANCE * max(own_rate, float(model.C @ needed)), corner / 2)
        dampings = [significant(max(min(factor * least, _MOST_RADIANS / self.spacing), least)) for factor in _DAMPINGS]
        injections = (needed + (damping - model.C @ needed) * model.T0 / model.CT0 for damping in dampings)
        return {
            damping: np.array([significant(entry, 3) for entry in K])
            for damping, K in zip(dampings, injections, strict=True)
        }

    def _design(self, window: Floats, listened: list[float]) -> LawDesign:
        """C T0 stands between the estimates' errors and e, so Gamma is the trials' gamma over its size."""
        demands = self._demands(window, listened[1])
        injections = self._injections()
        loop = gain_design.design_loop(window, self.spacing, list(injections), demands.speed_limit)
        gamma = significant(loop.gamma / abs(self.model.CT0))
        return LawDesign(
            listened=[significant(time, 6) for time in listened],
            coefficients=[unknown.label for unknown in self.design.unknowns],
            gain=(gamma * Spectrum.of(mean_square(window)).bounded_inverse).tolist(),
            K=injections[loop.K].tolist(),
            gamma=[gamma],
            condition=gain_design.condition_number(mean_square(window)),
            notes=design_notes(window, demands, loop.speed),
        )
