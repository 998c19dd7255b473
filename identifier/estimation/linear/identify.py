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
from identifier.estimation.linear.rest import AT_REST, AT_REST_OR_MOVING, PossibleStarts, open_past, with_each_start
from identifier.estimation.linear.starts import correlated_lags, unlogged_response_time
from identifier.estimation.uncertainty import fit_percent
from identifier.estimation.validation import POOR_FIT, Feedback

# The last fit, which starts close to its minimum.
_LONG_RECORD = 20_000  # samples; each step on a longer one is slow, so it takes few
_FINAL_EFFORT = 30  # trial steps
_BRIEF_EFFORT = 8  # the same on a long record, or after a small change to the model or the samples
_STATE_GAIN = 5.0  # in chi-square, for each figure of the model: what a starting state must gain to be fitted
_SAME_GAIN = 0.03  # the share by which that state may move a gain
# The first samples are fitted after all, unless they add more than this to the sum of squares.
_ALLOWED_PER_SAMPLE = 3  # mean squared errors; noise alone adds one
_ALLOWED_BY_CHANCE = 10  # further ones, for where the samples are few

# A new search reaches beyond a dead time that was found, since another structure may need a longer one.
_DELAY_MARGIN = 1.5  # times that dead time
_SPARE_SAMPLES = 2  # beyond that

# Telling a plant from the inverse of a controller.
_FOLLOWS = 80.0  # percent of y that a plant's free run fits
_PLAIN_ORDER = 2  # the inverse of a PID controller that takes a sample to act needs a higher one
_CONTROLLER_LEAD = 2.5  # samples: the inverse of such a controller leads by less

_HELPS = 1.5  # the ratio of mean squared errors by which a weak input's own lag must beat a borrowed one


class Identified(NamedTuple):
    """A model, what it was fitted to, and the doubts about it. The lists have an entry for each input."""

    model: LinearModel
    data: Data  # the samples that it was fitted to in the end
    searched: Data  # those that were searched
    delays: Delays
    by_order: dict[int, LinearModel]  # the best model of each order, for the first input
    has_effect: list[bool]
    gain_changes: list[GainChange | None]
    lone_sines: list[LoneSine | None]
    feedback: Feedback | None


def _free_run_fit(data: Data, model: LinearModel) -> float:
    return fit_percent(data.y, model.free_run(data).output) or 0.0


def _is_fed_back(data: Data, model: LinearModel, which: int, controller: Controller) -> bool:
    """Whether what looks like a controller in the samples is one.

    y also predicts u if it leads u, or if it lags a smooth u by less than a sample. But then a plain model follows y
    well, and has the same sign as the seeming controller.
    """
    branch = model.branches[which]
    numerator = model.free_run(data).coefficients.numerators[which]
    signs = np.sign(numerator[[0, -1]])  # of the slowest and the fastest part of the response
    has_the_same_sign = controller.direction in signs
    is_plain = branch.order <= _PLAIN_ORDER and not is_like_inverse_controller(branch, numerator)
    is_a_plant = is_plain and _free_run_fit(data, model) > _FOLLOWS
    return not (has_the_same_sign and is_a_plant)


def _is_a_plant_in_a_loop(data: Data, model: LinearModel, which: int, controller: Controller) -> bool:
    """Whether the model follows y, and has the sign that the controller works against."""
    gain = model.free_run(data).coefficients.gains[which]
    return bool(gain * controller.direction < 0) and _free_run_fit(data, model) > POOR_FIT


def _total_order(model: LinearModel) -> int:
    return sum(branch.order for branch in model.branches)


class _Identification:
    """The steps of an identification.

    Attributes:
        whole: All the samples.
        searched: Those on which structures are compared.
        is_cut: Whether they come from the middle of the record.
        past: How the whole record may have started.
        unlogged: For how long y may answer an input from before the record. Those samples are not searched.
    """

    def __init__(self, whole: Data, wanted: Wanted, known_past: PossibleStarts | None) -> None:
        self.whole = whole
        self.wanted = wanted
        short = condensed(whole)
        highest_order(short, wanted)  # refuses an order that the record is too short for
        self.is_cut = short.times[0] > whole.times[0]
        if known_past:
            self.past = known_past
        else:
            branches = [correlated_lags(u, short.times, short.y, wanted.delays)[0] for u in short.inputs]
            self.past = open_past(whole, lag=max(branch.longest_lag for branch in branches))
        self.unlogged = unlogged_response_time(short, wanted.delays) if "moving" in self.past.starts else 0.0
        self.searched = short.after(self.unlogged)

    def _choose_on(self, data: Data, delays: Delays) -> Choice:
        past = AT_REST_OR_MOVING if self.is_cut else self.past  # a stretch from the middle may start anyhow
        lags_only = first_order(data, past.starts[-1], delays)
        return choose(data, self.wanted._replace(delays=delays), past, lags_only)

    def choose(self) -> Choice:
        """The best model by free runs."""
        return self._choose_on(self.searched, self.wanted.delays)

    def without_first_dead_time(self, choice: Choice) -> Choice:
        """Search again without the samples of the first dead time, and take the result if it has fewer poles.

        Spare poles with a fitted state can imitate y's answer to an input from before the record.
        """
        delay = max(model.longest_delay for model in (choice.model, *choice.by_order.values()))
        is_first_order = all(branch.order == 1 for branch in choice.model.branches)
        if choice.model.start != "moving" or self.is_cut or is_first_order or delay <= self.unlogged:
            return choice
        unlogged = delay + 1
        later = self.searched.after(unlogged)
        again = self._choose_on(later, self.wanted.delays)
        if _total_order(again.model) >= _total_order(choice.model):
            return choice
        self.searched = later
        self.unlogged = unlogged
        return again

    def _lead(self, model: LinearModel, which: int) -> float | None:
        """By how much y leads an input, if that fits clearly better, and the input then explains y as a plant's."""
        leading = leading_model(self.searched, model, which)
        if leading is None or not effects_of(self.searched, leading)[which]:
            return None
        branch = leading.branches[which]
        numerator = leading.free_run(self.searched).coefficients.numerators[which]
        lead = -branch.delay
        if lead < _CONTROLLER_LEAD and is_like_inverse_controller(branch, numerator):
            return None
        return lead

    def with_lead(self, choice: Choice) -> Choice:
        """Search again with negative dead times if y seems to lead an input, and take the result if it still does."""
        for which in range(len(self.whole.inputs)):
            lead = self._lead(choice.model, which)
            if lead is None:
                continue
            delays = self.wanted.delays._replace(shortest=-(_DELAY_MARGIN * lead + _SPARE_SAMPLES))
            again = self._choose_on(self.searched, delays)
            if again.model.branches[which].delay < -LEAST_LEAD:
                self.wanted = self.wanted._replace(delays=delays)
                return again
        return choice

    def guided_by(self, model: LinearModel) -> Choice:
        """Search again, among dead times no longer than about those of a model that is known to fit."""
        delays = self.wanted.delays
        longest = _DELAY_MARGIN * max(0.0, model.longest_delay) + _SPARE_SAMPLES
        return self._choose_on(self.searched, delays._replace(longest=min(longest, delays.longest)))

    def _under_feedback(self, choice: Choice, which: int, controller: Controller) -> Choice:
        """By prediction, unless a plain free run leaves only the sensor's noise, which a loop barely passes on."""
        model = choice.model
        is_plain = not model.branches[which].zeros and _is_a_plant_in_a_loop(self.searched, model, which, controller)
        if is_plain and not leaves_drift(self.searched, model):
            return choice
        self.searched = liveliest_stretch(self.whole)  # a prediction needs consecutive samples
        self.is_cut = self.searched.times[0] > self.whole.times[0]
        self.past = AT_REST_OR_MOVING
        self.unlogged = 0.0
        return choose_by_prediction(self.searched, self.wanted, choice, which)

    def with_feedback(self, choice: Choice, controllers: Sequence[Controller | None]) -> tuple[Choice, Feedback | None]:
        """The choice once the first input that is fed back has been allowed for, and the kind of that feedback."""
        for which, controller in enumerate(controllers):
            if controller is None or not _is_fed_back(self.searched, choice.model, which, controller):
                continue
            choice = self._under_feedback(choice, which, controller)
            if not controller.needs_no_set_point:
                return choice, "moving-set-point"
            found_the_plant = _is_a_plant_in_a_loop(self.searched, choice.model, which, controller)
            return choice, "moving-set-point" if found_the_plant else "fixed-set-point"
        return choice, None

    def _with_harmless_state(self, data: Data, still: Fitted) -> Fitted:
        """A starting state is also fitted if that lowers the errors and leaves every gain as it was."""
        model = still.model._replace(start="moving")
        needed_share = _STATE_GAIN * model.size / len(data.y)
        if model.loss(data) > still.loss * (1 - needed_share):
            return still
        moving = refine(data, model, self.wanted.delays, _BRIEF_EFFORT)
        gains_before = still.model.free_run(data).coefficients.gains
        gains_after = moving.model.free_run(data).coefficients.gains
        return moving if np.allclose(gains_after, gains_before, rtol=_SAME_GAIN, atol=0) else still

    def _fits_first_samples(self, fit: Fitted, fitted_samples: int) -> bool:
        """Whether a fit to the later samples also suits those that were left out."""
        count = len(self.whole.y)
        left_out = count - fitted_samples
        allowed = fit.loss * (fitted_samples + _ALLOWED_BY_CHANCE + _ALLOWED_PER_SAMPLE * left_out)
        return fit.model.loss(self.whole) * count < allowed

    def final_fit(self, model: LinearModel) -> tuple[LinearModel, Data]:
        """The model fitted to every sample; less the first dead time, if an input from before the record spoils it."""
        whole = self.whole
        delays = self.wanted.delays
        unlogged = 0.0 if model.start == "off" else self.unlogged  # inputs that were off leave nothing unknown
        data = whole.after(unlogged)
        if self.is_cut:  # the search has not seen how the record starts
            trials = [Fitted(trial, trial.loss(data)) for trial in with_each_start(model, self.past)]
            model = chosen(data, trials).model

        is_long = len(whole.y) >= _LONG_RECORD
        if is_long:
            fit = refine(data, model, delays, _BRIEF_EFFORT)
        else:
            fit = refine_across_samples(data, model, delays, _FINAL_EFFORT)
        if fit.model.start == "rest" and "moving" in self.past.starts:
            fit = self._with_harmless_state(data, fit)

        if not unlogged:
            return fit.model, whole
        if not self._fits_first_samples(fit, len(data.y)):
            return fit.model, whole.after(fit.model.longest_delay)
        if not is_long:
            fit = refine(whole, fit.model, delays, _BRIEF_EFFORT)
        return fit.model, whole


def _with_borrowed_lags(data: Data, model: LinearModel, effects: list[bool], delays: Delays) -> LinearModel:
    """An input with no clear effect gets the poles of one that has, unless its own are a plain lag that helps."""
    clear = [which for which, has_effect in enumerate(effects) if has_effect]
    unclear = [which for which, has_effect in enumerate(effects) if not has_effect]
    borrowed = model.branches[clear[0]]._replace(zeros=0)
    start = model
    for which in unclear:
        start = start.with_branch(which, borrowed)
    with_borrowed = refine(data, start, delays, moved=clear)

    own = [model.branches[which] for which in unclear]
    own_are_plain = all(branch.order == 1 and 0 < branch.longest_lag < data.span for branch in own)
    if own_are_plain and with_borrowed.loss > _HELPS * model.loss(data):
        return model
    return with_borrowed.model


def _effects(data: Data, model: LinearModel, sines: list[LoneSine | None]) -> list[bool]:
    """For each input, whether it explains anything.

    A steady sine in y can be modelled without any input, but it does not have the input's very period by chance.
    """
    effects = effects_of(data, model)
    for which, sine in enumerate(sines):
        if sine and sine.is_answered:
            effects[which] = True
    return effects


def identify(
    whole: Data, wanted: Wanted, known_past: PossibleStarts | None, controllers: Sequence[Controller | None]
) -> Identified:
    """Choose and fit the linear model of one output, and check what its inputs explain.

    `known_past` is None unless the record must be taken to start at rest. `controllers` holds, for each input, what
    the samples alone say of feedback.
    """
    work = _Identification(whole, wanted, known_past)
    choice = work.choose()
    choice = work.without_first_dead_time(choice)
    choice = work.with_lead(choice)
    choice, feedback = work.with_feedback(choice, controllers)
    model, data = work.final_fit(choice.model)
    sines = [lone_sine(work.searched, which) for which in range(len(whole.inputs))]
    effects = _effects(data, model, sines)

    structure_is_given = bool(wanted.order) or wanted.integrators is not None
    if not any(effects) and not feedback and structure_is_given:
        # The fault may lie with the structure that was asked for, and not with the inputs.
        free = identify(whole, wanted._replace(order=None, integrators=None), known_past, controllers)
        effects = free.has_effect
        if any(effects):
            choice = work.guided_by(free.model)
            model, data = work.final_fit(choice.model)

    if not any(effects) and not feedback:
        # The start and the spare poles made the score. What is reported is the little that the inputs explain.
        lowest_order = max(wanted.integrators or 0, 1)
        work = _Identification(whole, wanted._replace(order=wanted.order or lowest_order), AT_REST)
        choice = work.choose()
        model, data = work.final_fit(choice.model)
    elif any(effects) and not all(effects):
        model = _with_borrowed_lags(data, model, effects, work.wanted.delays)

    gain_changes = [
        gain_change(work.searched, model, which) if has_effect and not model.has_noise_model else None
        for which, has_effect in enumerate(effects)
    ]
    return Identified(
        model=model,
        data=data,
        searched=work.searched,
        delays=work.wanted.delays,
        by_order=choice.by_order,
        has_effect=effects,
        gain_changes=gain_changes,
        lone_sines=sines,
        feedback=feedback,
    )
