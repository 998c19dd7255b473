"""The gradient law's listening in matrix form: when it has measured enough, and the design that follows.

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

_FIRST_SAMPLES = 100  # beyond the longest delay, before the first check
_MOST_ROWS = 20_000  # samples in the window that R is measured on, which bounds the time of the trials
_DAMPINGS = (1, 2, 4)  # the values of C K that are tried, over the least
_DOMINANCE = 2.0  # C K is at least this many times the plant's own rate, so that e follows the trials' one equation
_MOST_RADIANS = 0.5  # of C K for each sample; more would only shorten the steps
_LISTENING_RADIANS = _MOST_RADIANS / 5  # the least C K for each sample, while the law listens
_LEAST_DAMPING = 0.5  # of the signals' typical frequency: the least C K that is designed
_GIVEN_DAMPING_RATIO = 10  # the trials take a K that the user gave as at most this many times below that frequency
_K_DIGITS = 3  # a design is rounded, so that it can be read and copied into a scenario
_TIME_DIGITS = 6
_OBSERVER_LAG = 2.0  # a slow law takes this many times as long as its trials, since xhat is in its regressors


def _linear_rate(model: MatrixModel, blocks: Blocks) -> float:
    """A bound on how fast a plant's linear part moves, in rad/s."""
    summed = np.zeros((model.n, model.n))
    for block in blocks.values():
        summed += np.abs(block[:, model.columns("A")])
    return float(np.abs(np.linalg.eigvals(summed)).max())


def while_listening(model: MatrixModel, design: Design, spacing: float) -> Design:
    """No adaptation, and injection enough to keep the observer near y with the starting estimates."""
    own_rate = _linear_rate(model, model.blocks_with(design.unknowns, design.estimates))
    damping = max(_DOMINANCE * own_rate, _LISTENING_RADIANS / spacing)
    K = design.injection[0.0] + damping * model.T0 / model.CT0
    return replace(design, injection=design.injection | {0.0: K})


def with_design(design: Design, designed: LawDesign) -> Design:
    """The settings with the designed Gamma as fixed numbers, and the designed K unless the user has given one."""
    injection = dict(design.injection)
    if design.auto_K:
        injection[0.0] = np.array(designed.K)
    return replace(design, gain=np.array(designed.gain), auto_gain=False, injection=injection, auto_K=False)


class Listener:
    """Decides when the listening ends, and designs Gamma and K from it.

    `law` is least squares on the same signals. `tolerance` and `duration` are the run's.
    """

    def __init__(self, design: Design, law: LeastSquares, tolerance: float, duration: float) -> None:
        self.design = design
        self.law = law
        self.model = law.model
        self.spacing = law.samples.spacing
        self.tolerance = tolerance
        self.duration = duration

    def next_check(self, time: float) -> float:
        """When to ask next whether it has listened enough."""
        due = gain_design.next_check(time, gain_design.LONGEST_LISTENING * self.duration)
        return max(due, self.law.span + _FIRST_SAMPLES * self.spacing)

    def listen(self, time: float) -> LawDesign | None:
        """The design from the samples up to `time`; None while it is too early for one."""
        law = self.law
        end = law.next_sample
        lead = round(law.span / self.spacing)
        after_start_up = lead + int(gain_design.START_UP_SHARE * (end - lead))
        first = max(after_start_up, end - _MOST_ROWS)
        count = end - first
        periods = count * self.spacing * law.tuning.corner / math.tau
        is_late = (
            time >= gain_design.LONGEST_LISTENING * self.duration
            or periods > gain_design.MOST_PERIODS
            or count == _MOST_ROWS
        )
        if not gain_design.is_worth_judging(count, len(law.unknowns), periods, is_late):
            return None
        regressors = law.samples.regression(self.model, law.unknowns, first, count)[:-1]
        window = regressors.T
        if not gain_design.has_signal(window):
            return None
        if is_late or (gain_design.excites_all(window) and gain_design.is_steady(window)):
            return self._design(gain_design.without_transients(window), start=first * self.spacing, end=time)
        return None

    def _demands(self, window: Floats, time: float) -> Demands:
        law = self.law
        errors = law.standard_errors() if law.has_white_noise else None
        noise = 0.0 if errors is None else errors.max()
        distance = gain_design.greatest_error(window, law.estimates - self.design.estimates)
        return Demands(
            noise=noise / self.tolerance,
            distance=distance / self.tolerance,
            listened=time,
            left=(self.duration - time) / _OBSERVER_LAG,
        )

    def _given_injection(self, blocks: Blocks) -> dict[float, Floats]:
        """The user's K, under the rate at which it and the plant damp e: C K - C A_0 T0 / (C T0)."""
        model = self.model
        K = self.design.injection[0.0]
        A0 = blocks[0.0][:, model.columns("A")] if 0.0 in blocks else np.zeros((model.n, model.n))
        damping = float(model.C @ K - model.C @ A0 @ model.T0 / model.CT0)
        return {max(damping, self.law.tuning.corner / _GIVEN_DAMPING_RATIO): K}

    def _designed_injections(self, blocks: Blocks) -> dict[float, Floats]:
        """Choices of K, each under its C K. They add to the least K that the certificate needs, along T0."""
        model = self.model
        needed = least_injection(model, self.design, blocks)
        needed_damping = float(model.C @ needed)
        own_rate = min(_linear_rate(model, blocks), 1 / self.spacing)  # the samples cannot show a faster one
        least = max(_DOMINANCE * max(own_rate, needed_damping), _LEAST_DAMPING * self.law.tuning.corner)
        most = _MOST_RADIANS / self.spacing
        injections = {}
        for factor in _DAMPINGS:
            damping = significant(max(min(factor * least, most), least))
            K = needed + (damping - needed_damping) * model.T0 / model.CT0
            injections[damping] = np.array([significant(entry, _K_DIGITS) for entry in K])
        return injections

    def _design(self, window: Floats, start: float, end: float) -> LawDesign:
        """From regressors of the shape (samples, unknowns), which were measured from `start` to `end`."""
        demands = self._demands(window, end)
        blocks = self.model.blocks_with(self.design.unknowns, self.law.estimates)
        injections = self._designed_injections(blocks) if self.design.auto_K else self._given_injection(blocks)
        loop = gain_design.design_loop(window, self.spacing, list(injections), demands.speed_limit)
        gamma = significant(loop.gamma / abs(self.model.CT0))  # C T0 stands between the estimates' errors and e
        R = mean_square(window)
        return LawDesign(
            listened=[significant(start, _TIME_DIGITS), significant(end, _TIME_DIGITS)],
            coefficients=[unknown.label for unknown in self.design.unknowns],
            gain=(gamma * Spectrum.of(R).bounded_inverse).tolist(),
            K=injections[loop.K].tolist(),
            gamma=[gamma],
            condition=gain_design.condition_number(R),
            notes=design_notes(window, demands, loop.speed),
        )
