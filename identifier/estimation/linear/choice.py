"""Choosing among linear models of one output: each input's order, zeros and integrators, and the start."""

import math
from typing import NamedTuple

from identifier.errors import InputError
from identifier.estimation.linear.criterion import Criterion, leaves_drift, only_follow_drift
from identifier.estimation.linear.descent import Delays, Fitted, best_of, refine
from identifier.estimation.linear.model import Branch, Data, LinearModel, Start
from identifier.estimation.linear.rest import Past, misses_the_start, started
from identifier.estimation.linear.search import BranchSearch, best_lag
from identifier.estimation.linear.starts import correlated_lags, lags

HIGHEST_ORDER = 4
MOST_INTEGRATORS = 2
_SAMPLES_PER_FIGURE = 3
_BARRED = 1e6
_FAR_BETTER = 10.0  # a ratio of mean squared errors
_DECISIVE = 6.0  # in chi-square
_RESTART_EFFORT = 12


class Wanted(NamedTuple):
    """What the user asked for. None leaves the choice to the data."""

    order: int | None
    integrators: int | None
    delays: Delays

    def allows(self, branch: Branch) -> bool:
        """Whether a branch is of the kind asked for."""
        return self.order in (None, branch.order) and self.integrators in (None, branch.integrators)


class Choice(NamedTuple):
    """The model to report, and for the first input the best of each order."""

    model: LinearModel
    by_order: dict[int, LinearModel]


def highest_order(data: Data, wanted: Wanted) -> int:
    """The highest order to try. Raises `InputError` if the record is too short for the one that is wanted."""
    samples = len(data.y) // len(data.inputs)
    highest = max(min(HIGHEST_ORDER, (samples // _SAMPLES_PER_FIGURE - 2) // 3), 1)
    if wanted.order and wanted.order > highest:
        message = f"{len(data.y)} samples are too short a record to determine order {wanted.order}; lower it"
        raise InputError("order", message)
    return wanted.order or max(highest, wanted.integrators or 0)


def first_order(data: Data, start: Start, delays: Delays) -> Fitted:
    """The best model with one lag for each input."""
    own = [correlated_lags(u, data.times, data.y, delays)[0] for u in data.inputs]
    model = LinearModel(tuple(own), start)
    if len(own) == 1:
        return best_lag(data, model, 0, delays)
    # One input's correlation is spoiled by the others, so lags that are all alike are tried too.
    alike = [(Branch(lags(share * data.span), 0.0),) * len(own) for share in (0.01, 0.1)]
    best = best_of(refine(data, model._replace(branches=each), delays) for each in [tuple(own), *alike])
    for which in [*range(len(own))] * 2:
        best = best_of([best, best_lag(data, best.model, which, delays)])
    return best


def _structures(data: Data, model: LinearModel, which: int, wanted: Wanted) -> list[Fitted]:
    """The best model with each structure of one branch; that of first order comes first."""
    first = Fitted(model, model.loss(data))
    if model.branches[which].order > 1 or model.branches[which].integrators:
        first = best_lag(data, model, which, wanted.delays)
    highest = highest_order(data, wanted)
    search = BranchSearch(data, first, which, wanted.delays)
    search.add_stable(highest, is_required=wanted.order is not None)
    for integrators in range(1, MOST_INTEGRATORS + 1):
        if wanted.integrators in (None, integrators):
            search.add_integrating(highest, integrators, is_required=wanted.integrators is not None)
    fits = list(search.best.values())
    if len(model.branches) > 1:
        return [refine(data, each.model, wanted.delays, _RESTART_EFFORT) for each in fits]
    return fits


def _with_each_start(data: Data, fit: Fitted, past: Past, delays: Delays) -> list[Fitted]:
    def is_as_searched(model: LinearModel) -> bool:
        return model.start == fit.model.start and model.has_drift == fit.model.has_drift

    others = [model for model in started(fit.model, past) if not is_as_searched(model)]
    return [fit, *(refine(data, model, delays, _RESTART_EFFORT) for model in others)]


def _starts_in_motion(data: Data, moving: Fitted, still: Fitted) -> bool:
    """Whether to take the best model that starts in motion, or the best that starts at rest.

    Where the errors are a drift, a fitted state can always follow some of it, and takes the gain's place as it does.
    It is then believed only if the first samples call for it; and so it is beside inputs that were simply off.
    """
    if moving.loss >= still.loss:
        return False
    if still.model.start == "off" and not misses_the_start(data, still.model, still.loss):
        return moving.loss * _FAR_BETTER < still.loss and not leaves_drift(data, moving.model)
    if leaves_drift(data, still.model) and leaves_drift(data, moving.model):
        return misses_the_start(data, still.model, moving.loss)
    criterion = Criterion.on(data, moving)
    return criterion.score(moving) < criterion.score(still) - _DECISIVE


def _ranked(data: Data, structures: list[Fitted], which: int, wanted: Wanted, past: Past) -> list[LinearModel]:
    """Every structure, best first, each under the starts that might make it the best."""
    criterion = Criterion.on(data, best_of(structures))
    is_barred = only_follow_drift(data, structures, which)
    merits: list[tuple[float, Fitted]] = []
    to_beat = math.inf
    by_promise = sorted(zip(is_barred, structures, strict=True), key=lambda each: (each[0], criterion.promise(each[1])))
    for barred, structure in by_promise:
        handicap = _BARRED if barred else 0.0
        # No state makes y wait out the dead time of a step at the first sample, so `off` may beat the promise.
        promise = -math.inf if "off" in past.starts and not barred else handicap + criterion.promise(structure)
        is_contender = wanted.allows(structure.model.branches[which]) and promise < to_beat
        for fit in _with_each_start(data, structure, past, wanted.delays) if is_contender else [structure]:
            merits.append((handicap + criterion.score(fit), fit))
            if is_contender and fit.model.start != "moving":
                to_beat = min(to_beat, merits[-1][0])
    ranked = [fit for _, fit in sorted(merits, key=lambda each: each[0])]
    allowed = [each for each in ranked if wanted.allows(each.model.branches[which])]
    moving = next((each for each in allowed if each.model.start == "moving"), None)
    still = next(each for each in allowed if each.model.start != "moving")
    best = moving if moving and _starts_in_motion(data, moving, still) else still
    return [best.model, *(each.model for each in ranked)]


def choose(data: Data, wanted: Wanted, past: Past, lags_only: Fitted) -> Choice:
    """Search each branch in turn. `lags_only` is the best model of first order under the most general start."""
    model = lags_only.model
    if len(data.inputs) > 1 and len(past.starts) > 1:  # loose states would stand in for branches that are not yet right
        still = best_of(first_order(data, start, wanted.delays) for start in past.starts[:-1])
        if not _starts_in_motion(data, lags_only, still):
            model = still.model
        if model.start == "off":
            past = past._replace(starts=past.starts[:-1])
    by_order: dict[int, LinearModel] = {}
    for which in range(len(data.inputs)):
        ranked = _ranked(
            data, _structures(data, model._replace(drifts=past.may_drift), which, wanted), which, wanted, past
        )
        model = ranked[0]
        if which == 0:
            kept = [each for each in ranked if wanted.integrators in (None, each.branches[0].integrators)]
            kept.sort(key=lambda each: each.start != model.start)  # orders compare fairly under one start
            by_order = {each.branches[0].order: each for each in reversed(kept)}
    return Choice(model, dict(sorted(by_order.items())))
