"""Which of several linear models is the better, when a real rig's errors are a drift rather than noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from identifier.arrays import TINY
from identifier.estimation.linear.descent import Fitted, best_of
from identifier.estimation.linear.model import Data, LinearModel
from identifier.estimation.uncertainty import long_run_variance

DECISIVE = 6.0  # in chi-square: a model with so much lower a score is twenty times as likely

WHITE = 2.0  # samples: errors with a shorter correlation length are noise
_DRIFTING = 4.0  # samples: errors with a longer one are a drift
# A drift's own length is too uncertain to go by, so the independent samples that it counts as are kept within these.
_FEWEST_IN_A_DRIFT = 10
_MOST_IN_A_DRIFT = 20
_LEAST_PENALTY = 4  # in chi-square: even on a short record a further pole must show two standard errors
_ROUNDING = 1e-8  # of y's variance: among fits that leave less, the smallest model wins

# When a slow motion only follows the drift.
_FITS_WELL = 0.1  # of y's variance, left in the errors of the best fit that has no slow motion
_FITS_CLOSELY = 0.003  # the same
_FAR_BETTER = 30.0  # the ratio of mean squared errors by which a slow motion must beat a close fit
_SLOW_LAGS = 4  # a motion is slow if it takes this many times the rig's own lag...
_SLOW_IN_RECORD = 10  # ...and fits into the record fewer than this many times
_SETTLING_LAGS = 3  # a rig is seen to settle if the record lasts this many times its lag


def correlation_length(data: Data, fit: Fitted) -> float:
    """How many of a fit's errors are worth one independent sample, at the output's own frequencies."""
    if fit.model.has_noise_model:
        return 1.0
    in_band = float(long_run_variance(fit.model.errors(data), data.y - data.y.mean()))
    return in_band / max(fit.loss, TINY)


def leaves_drift(data: Data, model: LinearModel) -> bool:
    """Whether the errors are a slow wander rather than noise."""
    return correlation_length(data, Fitted(model, model.loss(data))) >= _DRIFTING


class Criterion(NamedTuple):
    """Schwarz's criterion: score = independent * ln(loss + floor) + penalty * size of the model.

    Drifting errors count as few samples, so a further pole or zero must bring a clear gain.
    """

    independent: float  # how many independent samples the errors are worth
    penalty: float  # in chi-square, for each pole
    floor: float

    @classmethod
    def on(cls, data: Data, best: Fitted) -> "Criterion":
        """With the errors of the fit that has the smallest."""
        count = len(data.y)
        length = correlation_length(data, best)
        if length < _DRIFTING:
            independent = count / max(length, 1)
        else:
            independent = float(np.clip(count / length, _FEWEST_IN_A_DRIFT, _MOST_IN_A_DRIFT))
        return cls(independent, penalty=max(math.log(count), _LEAST_PENALTY), floor=_ROUNDING * float(data.y.var()))

    def score(self, fit: Fitted) -> float:
        """In the units of a chi-square, and lower for better."""
        return self.independent * math.log(fit.loss + self.floor) + self.penalty * fit.model.size

    def best_case(self, fit: Fitted) -> float:
        """The score if a start at rest, which costs nothing, fitted as well."""
        at_rest = fit.model._replace(start="rest", drifts=False)
        return self.score(Fitted(at_rest, fit.loss))


def chosen(data: Data, fits: Sequence[Fitted]) -> Fitted:
    """The best by Schwarz's criterion."""
    criterion = Criterion.on(data, best_of(fits))
    return min(fits, key=criterion.score)


def _adds_slow_motion(model: LinearModel, first_order: LinearModel, which: int, span: float) -> bool:
    """Whether a branch has a motion far slower than the rig's own, as the model of `first_order` shows that."""
    branch = model.branches[which]
    own_lag = first_order.branches[which].longest_lag
    if branch.integrators:
        settles = own_lag < span / _SETTLING_LAGS
        others = [other for index, other in enumerate(first_order.branches) if index != which]
        others_settle = any(other.longest_lag < span for other in others)
        return settles or others_settle or branch.zeros > 0
    if branch.order == 1:
        return False
    slowest = 1 / np.abs(branch.poles).min()  # by this measure an oscillation that rings for a while is not slow
    is_slow = slowest > max(_SLOW_LAGS * own_lag, span / _SLOW_IN_RECORD)
    return is_slow or branch.longest_lag > span / 2


def only_follow_drift(data: Data, fits: Sequence[Fitted], which: int) -> list[bool]:
    """For each fit, whether a slow motion of one branch only follows the rig's drift. The first fit has one lag.

    Where other fits do well, such a motion must leave pure noise; and where they are close, far smaller errors too.
    """
    first_order = fits[0].model
    is_slow = [_adds_slow_motion(fit.model, first_order, which, data.span) for fit in fits]
    plain_loss = min(fit.loss for fit, slow in zip(fits, is_slow, strict=True) if not slow)
    plain_fits_well = plain_loss < _FITS_WELL * data.y.var()
    plain_fits_closely = plain_loss < _FITS_CLOSELY * data.y.var()

    def is_needless(fit: Fitted) -> bool:
        if plain_fits_closely and fit.loss * _FAR_BETTER > plain_loss:
            return True
        return plain_fits_well and correlation_length(data, fit) > WHITE

    return [slow and is_needless(fit) for fit, slow in zip(fits, is_slow, strict=True)]
