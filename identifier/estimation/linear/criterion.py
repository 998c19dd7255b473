"""Which of several linear models is the better, when a real rig's errors are a drift rather than noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from identifier.estimation.linear.descent import Fitted, best_of
from identifier.estimation.linear.model import Data, LinearModel
from identifier.estimation.uncertainty import long_run_variance

WHITE = 2.0  # errors of which fewer samples than this are worth one independent sample are noise
_DRIFTING = 4.0  # and those of which more are, a drift
_DRIFT_SAMPLES = (10, 20)  # the independent samples that a drifting error counts as
_ROUNDING = 1e-8  # of y's variance
_FITS_WELL = 0.1  # of y's variance, left in the errors
_FITS_CLOSELY = 0.003
_FAR_BETTER = 30.0


def colour(data: Data, fit: Fitted) -> float:
    """How many of a fit's errors are worth one independent sample, at the output's own frequencies."""
    if len(fit.model.noise):
        return 1.0
    return float(long_run_variance(fit.model.errors(data), data.y - data.y.mean())) / max(fit.loss, 1e-300)


def leaves_drift(data: Data, model: LinearModel) -> bool:
    """Whether the errors are a slow wander rather than noise."""
    return colour(data, Fitted(model, model.loss(data))) >= _DRIFTING


class Criterion(NamedTuple):
    """Schwarz's, lower for better. Drifting errors count as few samples, so a further figure needs a clear gain."""

    independent: float
    price: float
    floor: float

    @classmethod
    def on(cls, data: Data, best: Fitted) -> "Criterion":
        """With the errors of the fit that has the smallest."""
        count = len(data.y)
        worth = colour(data, best)
        independent = count / max(worth, 1) if worth < _DRIFTING else float(np.clip(count / worth, *_DRIFT_SAMPLES))
        return cls(independent, max(math.log(count), 4), _ROUNDING * float(data.y.var()))

    def score(self, fit: Fitted) -> float:
        """In units of a chi-square."""
        return self.independent * math.log(fit.loss + self.floor) + self.price * fit.model.size

    def promise(self, fit: Fitted) -> float:
        """The score if a start at rest fitted as well."""
        return self.score(Fitted(fit.model._replace(start="rest", drifts=False), fit.loss))


def chosen(data: Data, fits: Sequence[Fitted]) -> Fitted:
    """The best by that criterion."""
    return min(fits, key=Criterion.on(data, best_of(fits)).score)


def _adds_slow_motion(model: LinearModel, first: LinearModel, which: int, span: float) -> bool:
    """Whether a branch has a motion far slower than the rig's own, as `first` shows that with a single lag."""
    branch = model.branches[which]
    lag = first.branches[which].longest_lag
    if not branch.integrators:
        slowest = 1 / np.abs(branch.poles).min()  # by this measure an oscillation that rings for a while is not slow
        return branch.order > 1 and (slowest > max(4 * lag, span / 10) or branch.longest_lag > span / 2)
    others_settle = any(each.longest_lag < span for place, each in enumerate(first.branches) if place != which)
    return lag < span / 3 or others_settle or branch.zeros > 0


def only_follow_drift(data: Data, fits: Sequence[Fitted], which: int) -> list[bool]:
    """For each fit, whether a slow motion of one branch only follows the rig's drift. The first fit has one lag.

    Where other fits do well, such a motion must leave pure noise; and where they are close, far smaller errors too.
    """
    is_slow = [_adds_slow_motion(each.model, fits[0].model, which, data.span) for each in fits]
    plain = best_of(each for each, slow in zip(fits, is_slow, strict=True) if not slow).loss

    def is_needless(fit: Fitted) -> bool:
        if plain < _FITS_CLOSELY * data.y.var() and fit.loss * _FAR_BETTER > plain:
            return True
        return plain < _FITS_WELL * data.y.var() and colour(data, fit) > WHITE

    return [slow and is_needless(each) for each, slow in zip(fits, is_slow, strict=True)]
