"""Improving one first guess: searches on the linearised output error propose, and polished free runs decide.

    score = misfit / variance + cost of the structure

The variance is the noise's, as the best fit so far shows it. So the score is in the units of a chi-square.
"""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np
import scipy

from identifier.adaptive.selection.calibration import calibrate
from identifier.adaptive.selection.equation_error import Fit, Regression, inverse_gram
from identifier.adaptive.selection.filters import impulse_response
from identifier.adaptive.selection.output_error import Candidate, FreeRun, Polished
from identifier.adaptive.selection.readings import Reading
from identifier.adaptive.selection.stepwise import RESOLUTION, independent_samples, ranked_structures
from identifier.adaptive.selection.structure import DELAY_COST, SHORT_DELAY, Structure, structure, without
from identifier.adaptive.selection.weighting import filtered
from identifier.arrays import TINY, Floats
from identifier.estimation.stretches import white_noise_size
from identifier.estimation.uncertainty import long_run_variance

_AS_GOOD = 6.0  # in chi-square: a rival this close is at least a twentieth as likely as the best

# When an error counts as noise.
_NEARLY_WHITE = 3  # times the variance of its white part: the most that it may have, overall or in y's band
_NEGLIGIBLE = 10 * RESOLUTION  # of y's spread: so small an error may be the simulation's own
_LARGEST_COLOURED_NOISE = 0.1  # of y's spread: a larger coloured error is not taken for noise
_CHANCE = 25.0  # in chi-square: noise seldom correlates so well with any signal at any lag
_LAGS_TESTED = 3  # times the longest candidate delay, since a missing term may lie beyond it

# Which simpler structures are worth a polish. The Jacobian only estimates what they lose, hence the margins.
_DROP_MARGIN = 2  # times the cost of a term with a delay of its own
_MERGE_MARGIN = 4  # times the cost of a delay

# The shares of its misfit to which a regression refines its delays.
_COLOUR_PRECISION = 1e-4  # for a fit that only shows the residual's colour
_START_PRECISION = 1e-5  # for a fit from which a polish starts


class Judge:
    """Compares structures by their polished free runs. A log has `readings`, and a simulated run has none.

    Attributes:
        best: The best fit so far.
        tried: The fits whose misfits compare with that of the best.
        variance: That of white noise which would disturb a fit as much as the best fit's residual does.
    """

    def __init__(self, runner: FreeRun, first: Polished, readings: list[Reading]) -> None:
        self.runner = runner
        self.rules = runner.rules
        self.readings = readings
        self.tried = [first]
        self._signatures_tried = {self.rules.signature(first.terms)}
        self._adopt(first)

    def _adopt(self, best: Polished) -> None:
        """Make a fit the best so far, linearise the output error about it, and measure the noise by what it leaves."""
        if self.readings:
            self.runner, best = calibrate(self.runner, best, self.readings)
            self.tried = [best]  # misfits under the earlier weighting do not compare with those to come
            self._signatures_tried = {self.rules.signature(best.terms)}
        self.best = best
        residual = best.residual[: self.runner.experiment.count]  # without the entries of the edges' offsets
        self._replay = self.runner.replay(best.candidate)
        plant_response = impulse_response(self._replay, best.terms, best.candidate.values)
        self._response = np.convolve(plant_response, self.runner.weighting.taps)
        self._regression = Regression(self._replay, self.rules, self._response, output_error=residual)
        self.variance = self._noise_variance(residual)

    def _noise_variance(self, residual: Floats) -> float:
        """The residual's variance in the band of y, but no less than keeps integration error from adding a term."""
        output = self.runner.experiment.output
        whitened = filtered(self.runner.weighting.taps, output[None] - output.mean())[0]
        floor = RESOLUTION**2 * len(output) * whitened.var() / self.rules.term_cost
        if self.readings:  # fitted edges take noise out of the band of the signals
            floor = max(floor, self.best.misfit / len(output))
        in_band = float(long_run_variance(residual, whitened))
        return max(in_band, floor, TINY)

    def _error_follows_the_signals(self) -> bool:
        """Whether a further term in u or in a power of y, at any lag, would explain some of the error."""
        replay = self._replay
        lead = replay.samples.lead
        signals = replay.signals[:, lead : lead + replay.count]
        u = signals[-1]
        y = replay.model.C @ signals[: replay.model.n]
        y = (y - y.mean()) / (y.std() or 1.0)
        square = y**2 - 1  # without its mean
        cube = y**3 - np.mean(y**4) * y  # without its part along y
        regressors = np.array([u, y, square, cube])
        responses = scipy.signal.oaconvolve(regressors, self._response[None], axes=1)[:, : replay.count]

        residual = self.best.residual[: replay.count]
        zero_lag = replay.count - 1
        for response in responses:
            correlations = scipy.signal.correlate(residual, response)[zero_lag : zero_lag + _LAGS_TESTED * lead]
            if np.max(correlations**2) > _CHANCE * self.variance * (response @ response):
                return True
        return False

    def leaves_white_noise(self) -> bool:
        """Whether the error is white or negligible, so that no further search can help."""
        output = self.runner.experiment.output
        error = self.best.error
        variance = np.mean(error**2)
        in_band = float(long_run_variance(error, output - output.mean()))
        white = white_noise_size(error) ** 2 if self.readings else variance  # a simulated run's noise is smoothed
        is_white = max(in_band, variance) < _NEARLY_WHITE * white
        is_negligible = variance < _NEGLIGIBLE**2 * output.var()
        return bool(is_white or is_negligible)

    def leaves_only_noise(self) -> bool:
        """The same; or on a log, whether a coloured error is small and seems to owe nothing to u or y."""
        if self.leaves_white_noise():
            return True
        if not self.readings:
            return False
        output = self.runner.experiment.output
        is_small = np.mean(self.best.error**2) < _LARGEST_COLOURED_NOISE**2 * output.var()
        return bool(is_small) and not self._error_follows_the_signals()

    def score(self, fit: Polished) -> float:
        """The information criterion, lower for better."""
        return fit.misfit / self.variance + self.rules.cost(fit.terms)

    def _beats_best(self, fit: Polished, cost: float) -> bool:
        """Whether a fit, whose structure has this `cost`, should replace the best."""
        best = self.best
        # The simulation's own error perturbs the scores, and within that the simpler structure is the better one.
        perturbation = 2 * self.runner.integration_error * math.sqrt(len(best.residual) / self.variance)
        margin = min(perturbation, 2 * self.rules.term_cost)
        handicap = np.sign(cost - self.rules.cost(best.terms)) * margin
        if self.score(fit) + handicap < self.score(best):
            return True
        # The variance in use belongs to the best so far, which makes a much better fit look only a little better.
        # The ratio of their likelihoods, each with its own variance, has no such fault.
        independent_residuals = best.misfit / self.variance
        misfit_ratio = max(best.misfit, TINY) / max(fit.misfit, TINY)
        gain = independent_residuals * math.log(misfit_ratio)
        return fit.misfit < best.misfit / 2 and gain > cost

    def _consider(self, fit: Fit | None) -> bool:
        """Polish a regression's fit; returns whether it is the new best."""
        if fit is None or self.rules.budget.steps < 0:
            return False
        signature = self.rules.signature(fit.terms)
        if signature in self._signatures_tried:
            return False
        self._signatures_tried.add(signature)

        cost = self.rules.cost(fit.terms)
        misfit_of_a_rival = (self.score(self.best) + _AS_GOOD - cost) * self.variance
        start = Candidate(fit.terms, fit.values, self.best.candidate.shift)
        polished = self.runner.polish(start, to_beat=misfit_of_a_rival)
        if polished is None or not self.rules.allows(polished.terms):
            return False
        self.tried.append(polished)
        if not self._beats_best(polished, cost):
            return False
        self._adopt(polished)
        return True

    def _simpler_structures(self) -> Iterator[Structure]:
        """The best with a term dropped or two delays merged, where its own Jacobian says that little is lost."""
        best = self.best
        rules = self.rules
        covariance = inverse_gram(best.jacobian) * self.variance
        coefficient_variances, other_variances = np.split(covariance.diagonal(), [len(best.terms)])
        losses = best.candidate.values**2 / coefficient_variances
        for index in np.argsort(losses):
            if losses[index] < _DROP_MARGIN * (rules.term_cost + DELAY_COST):
                yield without(best.terms, index)

        delay_variances = dict(zip(best.delays, other_variances, strict=False))  # those of the shift are left over
        for merge in rules.merges(best.terms):
            gap_variance = delay_variances.get(merge.removed, 0) + delay_variances.get(merge.nearest, 0)
            is_unsure = merge.gap**2 < _MERGE_MARGIN * DELAY_COST * gap_variance
            # Other states make up for a short delay to first order, so the Jacobian overrates how sure that is.
            is_short = merge.nearest == 0 and merge.removed < SHORT_DELAY * rules.grid
            if is_unsure or is_short:
                yield merge.terms

    def _undelayed_structures(self) -> Iterator[Structure]:
        """The best with a state that appears only delayed moved to delay 0, or put there as well.

        Its derivatives can make up for quite a long delay. The two fits then lie far apart, and no step joins them.
        """
        if self.runner.experiment.model.n == 1:
            return
        terms = self.best.terms
        for term in terms:
            undelayed = term._replace(delay=0.0)
            if term.kind == "A" and undelayed in self.rules.undelayed and undelayed not in terms:
                others = [other for other in terms if other != term]
                yield structure([*others, undelayed])
                yield structure([*terms, undelayed])

    def _proposals(self) -> Iterator[Fit | None]:
        """Fits to the output error linearised about the best: what a search finds, then variants of the best."""
        regression = self._regression
        terms = self.best.terms
        current = regression.fit(terms, _COLOUR_PRECISION) or regression.frozen(terms)
        ranking = ranked_structures(regression, terms, independent_samples(regression, current))
        yield from ranking[: self.rules.effort.rivals]
        for variant in chain(self._simpler_structures(), self._undelayed_structures()):
            yield regression.fit(variant, _START_PRECISION)

    def improve(self) -> None:
        """Polish proposals until one is the new best, and start again from that one, until none is."""
        for _ in range(self.rules.effort.rounds):
            has_improved = any(self._consider(fit) for fit in self._proposals())
            if not has_improved:
                return

    def rivals(self) -> list[Polished]:
        """The other structures that fit about as well as the best, in order of their scores."""
        about_as_good = self.score(self.best) + _AS_GOOD
        rivals: list[Polished] = []
        for fit in sorted(self.tried, key=self.score):
            is_new = not any(self.rules.alike(fit.terms, other.terms) for other in [self.best, *rivals])
            if is_new and self.score(fit) < about_as_good:
                rivals.append(fit)
        return rivals
