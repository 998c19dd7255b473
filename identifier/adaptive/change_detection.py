"""Telling from a window of recent samples whether the plant has changed.

The window is fitted on its own. Its *excess* is how much larger its mean squared residual is at the estimates from all
the samples. The plant has changed if that excess is far more than noise or the model's own error would explain.
"""

import math
from typing import NamedTuple

from identifier.adaptive.normal_equations import Window
from identifier.arrays import TINY, Floats

_ALARM_RATIO = 10.0  # a lower one would see smaller changes, and throw away good sums more often
_FLOOR = 1e-8  # of the target's mean square: a smaller excess may be the error of the integration
_USUAL_MEMORY = 4  # lengths of its window, over which the usual excess is averaged
_MOST_USUAL_SHARE = 0.5  # the largest weight that one test has in that average


class ChangeTest(NamedTuple):
    """The mean squares of one recent window."""

    own_residual: float  # at the window's own estimates
    excess: float
    chance_excess: float  # what fitting so many unknowns to white noise would give
    floor: float

    @classmethod
    def of(cls, recent: Window, own_estimates: Floats, whole: Window, whole_estimates: Floats) -> "ChangeTest":
        """Compare a recent window with the one of all the samples. Each comes with the estimates that fit it best."""
        own_residual = recent.residual_energy(own_estimates) / recent.weight_squares
        target_square = max(recent.target_energy / recent.weight_squares, whole.target_energy / whole.weight_squares)
        return cls(
            own_residual=own_residual,
            excess=recent.residual_energy(whole_estimates) / recent.weight_squares - own_residual,
            chance_excess=own_residual * len(own_estimates) / recent.effective_count,
            floor=_FLOOR * target_square,
        )

    def is_surprising(self, usual_excess: float) -> bool:
        """Whether the excess is far more than chance gives, and than this window usually has."""
        return self.excess > _ALARM_RATIO * max(self.floor, self.chance_excess, usual_excess)

    @property
    def dwarfs_residual(self) -> bool:
        """Whether the excess is far more than the window's own residual, however usual it has become."""
        return self.excess > _ALARM_RATIO * max(self.floor, self.own_residual)

    @property
    def level(self) -> float:
        """The excess, or its floor."""
        return max(self.excess, self.floor, TINY)

    def updated_usual(self, usual_excess: float, lengths_elapsed: float) -> float:
        """The usual excess after this test: a fading geometric mean, which is infinite before the first test."""
        if math.isinf(usual_excess):
            return self.level
        share = min(lengths_elapsed / _USUAL_MEMORY, _MOST_USUAL_SHARE)
        return usual_excess * (self.level / usual_excess) ** share
