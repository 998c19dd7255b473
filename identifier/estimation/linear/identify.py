"""From the samples of one output to its linear model, with all that casts doubt on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from identifier.estimation.feedback import Controller
from identifier.estimation.linear.choice import Choice, Wanted, choose, first_order, highest_order
from identifier.estimation.linear.closed_loop import choose_by_prediction
from identifier.estimation.linear.condensing import condensed, liveliest_stretch
from identifier.estimation.linear.criterion import chosen, leaves_drift
from identifier.estimation.linear.descent import Delays, Fitted, refine, refine_across_samples
from identifier.estimation.linear.doubts import (
    LEAST_LEAD,
    GainChange,
    effects_of,
    gain_change,
    is_like_inverse_controller,
    leading_model,
)
from identifier.estimation.linear.lone_sine import LoneSine, lone_sine
from identifier.estimation.linear.model import Data, LinearModel
from identifier.estimation.linear.rest import AT_REST, Past, open_past, started
from identifier.estimation.linear.starts import blind_time, correlated_lags
from identifier.estimation.uncertainty import fit_percent
from identifier.estimation.validation import POOR_FIT, Feedback

_LONG_RECORD = 20_000  # samples; the last fit of a longer one takes fewer steps
_FOLLOWS = 80.0  # percent
_PLAIN_ORDER = 2  # the inverse of a PID controller that takes a sample to act needs a higher one
_STATE_GAIN = 5.0  # in chi-square, for each figure
_SAME_GAIN = 0.03
_HELPS = 1.5  # a ratio of mean squared errors


class Identified(NamedTuple):
    """A model, the samples that it was fitted to in the end, and those that were searched."""

    model: LinearModel
    data: Data
    searched: Data
    delays: Delays
    by_order: dict[int, LinearModel]
    has_effect: list[bool]  # for each input
    gain_changes: list[GainChange | None]
    lone_sines: list[LoneSine | None]
    feedback: Feedback | None


def _free_run_fit(data: Data, model: LinearModel) -> float:
    return fit_percent(data.y, model.free_run(data)[1]) or 0.0


def _is_fed_back(data: Data, model: LinearModel, which: int, controller: Controller | None) -> bool:
    """y also foretells u if it leads u, or if it lags a smooth u by less than a sample. Then y goes u's own way."""
    if controller is None:
        return False
    numerator = model.free_run(data)[0].numerators[which]
    goes_the_same_way = controller.direction in np.sign(numerator[[0, -1]])
    branch = model.branches[which]
    is_plain = branch.order <= _PLAIN_ORDER and not is_like_inverse_controller(branch, numerator)
    is_a_plant = is_plain and _free_run_fit(data, model) > _FOLLOWS
    return not (goes_the_same_way and is_a_plant)


def _is_a_plant_in_a_loop(data: Data, model: LinearModel, which: int, controller: Controller) -> bool:
    """Whether the model follows y, and has the sign that the controller works against."""
    gain = model.free_run(data)[0].numerators[which][0]
    return bool(gain * controller.direction < 0) and _free_run_fit(data, model) > POOR_FIT


class _Identification:
    """The steps of an identification. `short` holds the samples that are searched."""

    def __init__(self, whole: Data, wanted: Wanted, known_past: Past | None) -> None:
        self.whole = whole
        self.wanted = wanted
        short = condensed(whole)
        highest_order(short, wanted)
        self.is_cut = short.times[0] > whole.times[0]
        if known_past:
            self.past = known_past
        else:
            lags = (correlated_lags(u, short.times, short.y, wanted.delays)[0].longest_lag for u in short.inputs)
            self.past = open_past(whole, max(lags))
        self.blind = blind_time(short, wanted.delays) if "moving" in self.past.starts else 0.0
        self.short = short.after(self.blind)

    def choose(self) -> Choice:
        """By free runs. A stretch from the middle of a record may start anyhow."""
        past = Past(("rest", "moving"), may_drift=True) if self.is_cut else self.past
        return choose(self.short, self.wanted, past, first_order(self.short, past.starts[-1], self.wanted.delays))

    def without_first_dead_time(self, choice: Choice) -> Choice:
        """Spare poles with a fitted state can imitate y's answer to an input from before the record. Deny them that."""
        branches = choice.model.branches
        delay = max(branch.delay for model in (choice.model, *choice.by_order.values()) for branch in model.branches)
        is_plain = all(branch.order == 1 for branch in branches)
        if choice.model.start != "moving" or self.is_cut or is_plain or delay <= self.blind:
            return choice
        usual = self.short, self.blind
        self.blind = delay + 1
        self.short = self.short.after(self.blind)
        again = self.choose()
        if sum(branch.order for branch in again.model.branches) < sum(branch.order for branch in branches):
            return again
        self.short, self.blind = usual
        return choice

    def with_lead(self, choice: Choice) -> Choice:
        """Search again with negative dead times, if one fits clearly better and the input then explains y."""
        for which in range(len(self.whole.inputs)):
            leading = leading_model(self.short, choice.model, which)
            if leading is None or not effects_of(self.short, leading)[which]:
                continue
            branch = leading.branches[which]
            if (
                is_like_inverse_controller(branch, leading.free_run(self.short)[0].numerators[which])
                and branch.delay > -2.5
            ):
                continue  # the inverse of a controller that takes a sample to act
            usual = self.wanted
            self.wanted = usual._replace(delays=Delays(1.5 * branch.delay - 2, usual.delays.longest))
            again = self.choose()
            if again.model.branches[which].delay < -LEAST_LEAD:
                return again
            self.wanted = usual
        return choice

    def guided_by(self, model: LinearModel) -> Choice:
        """Search again, among dead times no longer than about those of a model that is known to fit."""
        usual = self.wanted
        longest = min(1.5 * max(0.0, *(branch.delay for branch in model.branches)) + 2, usual.delays.longest)
        self.wanted = usual._replace(delays=Delays(usual.delays.shortest, longest))
        choice = self.choose()
        self.wanted = usual
        return choice

    def under_feedback(self, choice: Choice, which: int, controller: Controller) -> Choice:
        """By prediction, unless a plain free run leaves only the sensor's noise, which a loop barely passes on."""
        is_plain = not choice.model.branches[which].zeros and _is_a_plant_in_a_loop(
            self.short, choice.model, which, controller
        )
        if is_plain and not leaves_drift(self.short, choice.model):
            return choice
        self.short = liveliest_stretch(self.whole)
        self.is_cut = self.short.times[0] > self.whole.times[0]
        self.past = Past(("rest", "moving"), may_drift=True)
        self.blind = 0.0
        return choose_by_prediction(self.short, self.wanted, choice, which)

    def _with_harmless_state(self, data: Data, still: Fitted) -> Fitted:
        """A starting state is also fitted if that lowers the errors and leaves every gain as it was."""
        model = still.model._replace(start="moving")
        if model.loss(data) > still.loss * (1 - _STATE_GAIN * model.size / len(data.y)):
            return still
        moving = refine(data, model, self.wanted.delays, 8)
        before, after = ([each[0] for each in fit.model.free_run(data)[0].numerators] for fit in (still, moving))
        return moving if np.allclose(after, before, rtol=_SAME_GAIN, atol=0) else still

    def polished(self, model: LinearModel) -> tuple[LinearModel, Data]:
        """The last fit, on every sample; less the first dead time, if an unknown input before the record spoils it."""
        whole = self.whole
        delays = self.wanted.delays
        blind = 0.0 if model.start == "off" else self.blind  # inputs that were off leave nothing unknown
        data = whole.after(blind)
        if self.is_cut:
            trials = started(model, self.past)
            model = chosen(data, [Fitted(each, each.loss(data)) for each in trials]).model
        is_long = len(whole.y) >= _LONG_RECORD
        model, loss = refine(data, model, delays, 8) if is_long else refine_across_samples(data, model, delays, 30)
        if model.start == "rest" and "moving" in self.past.starts:
            model, loss = self._with_harmless_state(data, Fitted(model, loss))
        if not blind:
            return model, whole
        left_out = len(whole.y) - len(data.y)
        if model.loss(whole) * len(whole.y) < loss * (len(data.y) + 10 + 3 * left_out):
            return model if is_long else refine(whole, model, delays, 8).model, whole
        return model, whole.after(max(branch.delay for branch in model.branches))


def _with_borrowed_lags(data: Data, model: LinearModel, effects: list[bool], delays: Delays) -> LinearModel:
    """An input with no clear effect gets the poles of one that has, unless its own are a plain lag that helps."""
    clear = [which for which, effect in enumerate(effects) if effect]
    borrowed = model.branches[clear[0]]._replace(zeros=0)
    branches = tuple(branch if effect else borrowed for branch, effect in zip(model.branches, effects, strict=True))
    found = refine(data, model._replace(branches=branches), delays, moved=clear)
    unclear = [branch for branch, effect in zip(model.branches, effects, strict=True) if not effect]
    are_plain = all(branch.order == 1 and 0 < branch.longest_lag < data.span for branch in unclear)
    return model if are_plain and found.loss > _HELPS * model.loss(data) else found.model


def identify(
    whole: Data, wanted: Wanted, known_past: Past | None, controllers: Sequence[Controller | None]
) -> Identified:
    """`known_past` is None unless the record must be taken to start at rest.

    `controllers` holds, for each input, what the samples alone say of feedback.
    """
    work = _Identification(whole, wanted, known_past)
    choice = work.with_lead(work.without_first_dead_time(work.choose()))
    feedback: Feedback | None = None
    for which, controller in enumerate(controllers):
        if controller and _is_fed_back(work.short, choice.model, which, controller):
            choice = work.under_feedback(choice, which, controller)
            is_fixed = controller.needs_no_set_point and not _is_a_plant_in_a_loop(
                work.short, choice.model, which, controller
            )
            feedback = "fixed-set-point" if is_fixed else "moving-set-point"
            break
    model, data = work.polished(choice.model)
    sines = [lone_sine(work.short, which) for which in range(len(whole.inputs))]
    # A steady sine in y can be told without any input, but it does not have the input's very period by chance.
    effects = [
        effect or bool(sine and sine.is_answered) for effect, sine in zip(effects_of(data, model), sines, strict=True)
    ]
    if not any(effects) and not feedback and (wanted.order or wanted.integrators is not None):
        # The fault may lie with the structure that was asked for, and not with the inputs.
        free = identify(whole, wanted._replace(order=None, integrators=None), known_past, controllers)
        effects = free.has_effect
        if any(effects):
            choice = work.guided_by(free.model)
            model, data = work.polished(choice.model)
    if not any(effects) and not feedback:
        # The start and the spare poles earned the score. What is reported is the little that the inputs earn.
        plainest = wanted._replace(order=wanted.order or max(wanted.integrators or 0, 1))
        work = _Identification(whole, plainest, AT_REST)
        choice = work.choose()
        model, data = work.polished(choice.model)
    elif any(effects) and not all(effects):
        model = _with_borrowed_lags(data, model, effects, work.wanted.delays)
    changes = [
        gain_change(work.short, model, which) if effect and not len(model.noise) else None
        for which, effect in enumerate(effects)
    ]
    return Identified(model, data, work.short, work.wanted.delays, choice.by_order, effects, changes, sines, feedback)
