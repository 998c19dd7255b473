"""Choosing among linear models of one output: each input's order, zeros and integrators, and the start."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from identifier.errors import InputError
from identifier.estimation.linear.criterion import DECISIVE, Criterion, leaves_drift, only_follow_drift
from identifier.estimation.linear.descent import Delays, Fitted, best_of, refine
from identifier.estimation.linear.model import Branch, Data, LinearModel, Start
from identifier.estimation.linear.rest import PossibleStarts, misses_the_start, with_each_start
from identifier.estimation.linear.search import BranchSearch, best_lag
from identifier.estimation.linear.starts import correlated_lags, lags

HIGHEST_ORDER = 4  # a rig's log seldom determines more poles
MOST_INTEGRATORS = 2  # as from a force to a position

# A record must have some samples for each figure that is fitted.
_SAMPLES_PER_FIGURE = 3
_FIGURES_PER_ORDER = 3  # a pole, a coefficient of the numerator and a starting state
_FURTHER_FIGURES = 2  # the dead time and the offset

_COMMON_LAGS = (0.01, 0.1)  # of the record's length: starting values that several inputs share
_SWEEPS = 2  # through several inputs, so that each is also searched after all the others
_RESTART_EFFORT = 12  # trial steps of a fit that starts close to its minimum
_DRIFT_HANDICAP = 1e6  # in chi-square: it ranks a model that only follows the drift behind the others
_FAR_BETTER = 10.0  # the ratio of mean squared errors by which a fitted state must beat inputs that were off


class Wanted(NamedTuple):
    """What the user asked for. None leaves the choice to the data."""

    order: int | None
    integrators: int | None
    delays: Delays

    def allows_integrators(self, count: int) -> bool:
        """Whether a branch may have so many integrators."""
        return self.integrators is None or self.integrators == count

    def allows(self, branch: Branch) -> bool:
        """Whether a branch is of the kind asked for."""
        has_the_order = self.order is None or self.order == branch.order
        return has_the_order and self.allows_integrators(branch.integrators)


class Choice(NamedTuple):
    """The model to report, and for the first input the best of each order."""

    model: LinearModel
    by_order: dict[int, LinearModel]


class _Scored(NamedTuple):
    score: float
    fit: Fitted


def best_of_each_order(ranked: Iterable[LinearModel]) -> dict[int, LinearModel]:
    """The first of the models that has each order in its first branch, by rising order."""
    best: dict[int, LinearModel] = {}
    for model in ranked:
        best.setdefault(model.branches[0].order, model)
    return dict(sorted(best.items()))


def highest_order(data: Data, wanted: Wanted) -> int:
    """The highest order to try. Raises `InputError` if the record is too short for the one that is wanted."""
    samples_per_input = len(data.y) // len(data.inputs)
    figures = samples_per_input // _SAMPLES_PER_FIGURE
    determined = (figures - _FURTHER_FIGURES) // _FIGURES_PER_ORDER
    highest = max(min(HIGHEST_ORDER, determined), 1)
    if not wanted.order:
        return max(highest, wanted.integrators or 0)
    if wanted.order > highest:
        message = f"{len(data.y)} samples are too short a record to determine order {wanted.order}; lower it"
        raise InputError("order", message)
    return wanted.order


def first_order(data: Data, start: Start, delays: Delays) -> Fitted:
    """The best model with one lag for each input."""
    inputs = len(data.inputs)
    correlated = tuple(correlated_lags(u, data.times, data.y, delays)[0] for u in data.inputs)
    model = LinearModel(correlated, start)
    if inputs == 1:
        return best_lag(data, model, 0, delays)

    # One input's correlation is spoiled by the others, so lags that are all alike are tried too.
    trials = [model]
    for share in _COMMON_LAGS:
        common = Branch(lags(share * data.span), delay=0.0)
        trials.append(LinearModel((common,) * inputs, start))
    best = best_of(refine(data, trial, delays) for trial in trials)
    for _ in range(_SWEEPS):
        for which in range(inputs):
            best = best_of([best, best_lag(data, best.model, which, delays)])
    return best


def _structures(data: Data, model: LinearModel, which: int, wanted: Wanted) -> list[Fitted]:
    """The best model with each structure of one branch; that of first order comes first."""
    first = Fitted(model, model.loss(data))
    branch = model.branches[which]
    if branch.order > 1 or branch.integrators:
        first = best_lag(data, model, which, wanted.delays)
    highest = highest_order(data, wanted)
    search = BranchSearch(data, first, which, wanted.delays)
    search.add_stable(highest, is_required=wanted.order is not None)
    for integrators in range(1, MOST_INTEGRATORS + 1):
        if wanted.allows_integrators(integrators):
            search.add_integrating(highest, integrators, is_required=wanted.integrators is not None)
    fits = list(search.best.values())
    if len(model.branches) == 1:
        return fits
    return [refine(data, fit.model, wanted.delays, _RESTART_EFFORT) for fit in fits]  # the other branches move too


def _under_each_start(data: Data, fit: Fitted, past: PossibleStarts, delays: Delays) -> list[Fitted]:
    """The fit itself, and its model fitted again under every other start."""
    fits = [fit]
    for model in with_each_start(fit.model, past):
        is_as_searched = model.start == fit.model.start and model.has_drift == fit.model.has_drift
        if not is_as_searched:
            fits.append(refine(data, model, delays, _RESTART_EFFORT))
    return fits


def _starts_in_motion(data: Data, moving: Fitted, still: Fitted) -> bool:
    """Whether to take the best model that starts in motion, or the best that starts at rest.

    Where the errors are a drift, a fitted state can always follow some of it, and takes the gain's place as it does.
    It is then believed only if the first samples call for it. The same holds against inputs that were simply off.
    """
    if moving.loss >= still.loss:
        return False
    if still.model.start == "off" and not misses_the_start(data, still.model, still.loss):
        return moving.loss * _FAR_BETTER < still.loss and not leaves_drift(data, moving.model)
    if leaves_drift(data, still.model) and leaves_drift(data, moving.model):
        return misses_the_start(data, still.model, moving.loss)
    criterion = Criterion.on(data, moving)
    return criterion.score(moving) < criterion.score(still) - DECISIVE


def _ranked(data: Data, structures: list[Fitted], which: int, wanted: Wanted, past: PossibleStarts) -> list[Fitted]:
    """Every structure, best first. One that might be the best under another start is there under each start."""
    criterion = Criterion.on(data, best_of(structures))
    flagged = zip(only_follow_drift(data, structures, which), structures, strict=True)

    def priority(entry: tuple[bool, Fitted]) -> tuple[bool, float]:
        follows_drift, structure = entry
        return follows_drift, criterion.best_case(structure)

    scored = []
    to_beat = math.inf  # the best score so far without a fitted state
    for follows_drift, structure in sorted(flagged, key=priority):
        handicap = _DRIFT_HANDICAP if follows_drift else 0.0
        best_case = handicap + criterion.best_case(structure)
        if "off" in past.starts and not follows_drift:
            # No state makes y wait out the dead time of a step at the first sample, so `off` may fit better still.
            best_case = -math.inf
        is_contender = wanted.allows(structure.model.branches[which]) and best_case < to_beat
        fits = _under_each_start(data, structure, past, wanted.delays) if is_contender else [structure]
        for fit in fits:
            score = handicap + criterion.score(fit)
            scored.append(_Scored(score, fit))
            if is_contender and fit.model.start != "moving":
                to_beat = min(to_beat, score)
    scored.sort(key=lambda each: each.score)
    return [each.fit for each in scored]


def _best_allowed(data: Data, ranked: list[Fitted], which: int, wanted: Wanted) -> LinearModel:
    """The best model of the kind asked for. It starts in motion only if the data calls for that."""
    allowed = [fit for fit in ranked if wanted.allows(fit.model.branches[which])]
    moving = next((fit for fit in allowed if fit.model.start == "moving"), None)
    still = next(fit for fit in allowed if fit.model.start != "moving")
    if moving and _starts_in_motion(data, moving, still):
        return moving.model
    return still.model


def _orders_to_show(best: LinearModel, ranked: list[Fitted], wanted: Wanted) -> dict[int, LinearModel]:
    """The best model of each order. Orders compare fairly under one start, so that of `best` is preferred."""
    others = [fit.model for fit in ranked if wanted.allows_integrators(fit.model.branches[0].integrators)]
    others.sort(key=lambda model: model.start != best.start)
    return best_of_each_order([best, *others])


def choose(data: Data, wanted: Wanted, past: PossibleStarts, lags_only: Fitted) -> Choice:
    """Search each branch in turn. `lags_only` is the best model of first order under the most general start."""
    model = lags_only.model
    if len(data.inputs) > 1 and len(past.starts) > 1:
        # Fitted states would stand in for the branches that are not yet right, so the start is settled first.
        still_starts = past.starts[:-1]
        still = best_of(first_order(data, start, wanted.delays) for start in still_starts)
        if not _starts_in_motion(data, lags_only, still):
            model = still.model
        if model.start == "off":
            past = past._replace(starts=still_starts)

    by_order: dict[int, LinearModel] = {}
    for which in range(len(data.inputs)):
        structures = _structures(data, model._replace(drifts=past.may_drift), which, wanted)
        ranked = _ranked(data, structures, which, wanted, past)
        model = _best_allowed(data, ranked, which, wanted)
        if which == 0:
            by_order = _orders_to_show(model, ranked, wanted)
    return Choice(model, by_order)
