"""The search on the short data: rounds of starts, and the best free run and prediction that they have led to."""

from itertools import chain, cycle

from identifier.arrays import Floats
from identifier.estimation.descents import Descents
from identifier.estimation.finishing import FinishedFit, Finisher, leaves_noise_only, may_start_from_zero
from identifier.estimation.output_error import FINE
from identifier.estimation.profiles import Profile, delay_profiles
from identifier.estimation.ranking import MOST_RIVALS, Ranking, is_conclusive, needs_prediction
from identifier.estimation.search import (
    HIGH_BANDWIDTH,
    LOW_BANDWIDTH,
    MIDDLE_BANDWIDTH,
    Candidate,
    Round,
    Search,
    are_alike,
    start_of,
)
from identifier.estimation.starts import Start, Starts

SEARCH_SHARE = 0.7  # of the progress bar
_ROUNDS_TO_HALF_WAY = 4  # on the search's part of that bar, since the number of rounds is not known beforehand

# These trade the time of a fit against the chance of missing its best minimum.
_BUDGET = 1.5e7  # integration steps for the whole search
_PATIENCE = 5  # rounds with no clear gain, after which a fit that leaves more than noise is taken as the best
_STARTS = 18  # in a round
_STARTS_PER_DELAY = 8  # further starts, since each unknown delay adds minima

_FINISHING_EVALUATIONS = 40  # for each kind of history; a descent usually converges long before
_FINISHING_PRECISION = 0.3  # in chi-square: small against the margin by which one fit counts as better than another
_PROFILE_PASSES = 2  # a second one is needed only if the first finds a better fit
_WORTH_FINISHING = 2.0  # times the best cost, for a low point of a profile
_MOSTLY_STIFF = 3  # if more than one simulation in so many runs out of steps, the next round allows more
_STEP_ALLOWANCE_GROWTH = 4  # which reaches the allowance of full accuracy in three rounds

_FROM_HIGH = (HIGH_BANDWIDTH, MIDDLE_BANDWIDTH, LOW_BANDWIDTH)
_FROM_MIDDLE = (MIDDLE_BANDWIDTH, LOW_BANDWIDTH)
_DIRECT_INJECTION = Round(_FROM_HIGH, deep=False, mid_run=True, spread=0.7)
_DEEP_INJECTION = Round(_FROM_HIGH, deep=True, mid_run=False, spread=0.7)
_FREE_RUN = Round((), deep=False, mid_run=False, spread=1.0)
_FIRST_ROUNDS = (_DIRECT_INJECTION, _DEEP_INJECTION, _FREE_RUN)
_LATER_ROUNDS = (  # repeated in turn; they look more widely, or about the best fit
    Round((), deep=False, mid_run=False, spread=1.0, near_best=True),
    Round(_FROM_MIDDLE, deep=False, mid_run=False, spread=1.2),
    Round(_FROM_HIGH, deep=True, mid_run=True, spread=1.5),
    Round(_FROM_MIDDLE, deep=False, mid_run=True, spread=1.0, near_best=True),
    Round((LOW_BANDWIDTH,), deep=False, mid_run=False, spread=2.0),
)


class Rounds:
    """Searches a task's short data. `chosen` is the ranking of the kind of fit that suits the plant."""

    def __init__(self, descents: Descents) -> None:
        self.descents = descents
        self.task = descents.task
        self.free_runs = Ranking(descents)
        self.predictions = Ranking(descents)
        self.chosen = self.free_runs
        self._finished_values: list[Floats] = []  # of each candidate so far

    def search(self, fewest_rounds: int = len(_FIRST_ROUNDS), patience: int = _PATIENCE) -> None:
        """Search in rounds, until the best fit leaves only noise, or stops improving, or the budget is spent.

        A fit that leaves only noise does not end the search before `fewest_rounds`, since a rival may fit as well.
        """
        descents = self.descents
        starts = Starts(self.task)
        rounds_without_gain = 0
        for number, plan in enumerate(chain(_FIRST_ROUNDS, cycle(_LATER_ROUNDS))):
            share = max(descents.work / _BUDGET, number / (number + _ROUNDS_TO_HALF_WAY))
            descents.show(phase=f"searching, round {number + 1}", share=SEARCH_SHARE * share)

            too_stiff_before = descents.too_stiff
            simulations_before = descents.simulations
            has_gained = self._round(number, plan, starts)
            rounds_without_gain = 0 if has_gained else rounds_without_gain + 1
            if descents.too_stiff - too_stiff_before > (descents.simulations - simulations_before) / _MOSTLY_STIFF:
                self._allow_more_steps()

            best = self.chosen.best
            if best is not None:
                descents.show(best=best.solution)
                # Prediction can whiten the errors of a wrong model, so it needs a second round to agree.
                is_confirmed = self.chosen is self.free_runs or not has_gained
                if best.is_white and is_confirmed and number + 1 >= fewest_rounds:
                    return
            if rounds_without_gain >= patience or descents.work > _BUDGET:
                return

    def descend_from(self, values: Floats) -> bool:
        """Descend from some values as each of the first rounds would. Returns whether a fit leaves only noise."""
        start = Starts(self.task).central()._replace(values=values)
        for plan in _FIRST_ROUNDS:
            for candidate in Search(self.descents, plan).candidates([start], scans=False):
                self._rank(candidate)
            self.chosen = self._suitable_kind()
            best = self.chosen.best
            if best is not None and best.is_white:
                self.descents.show(best=best.solution)
                return True
        return False

    def try_exchanges(self) -> None:
        """Look for a rival of the best fit in which two lags have changed places."""
        best = self.chosen.fits[0]
        search = Search(self.descents, _FREE_RUN if best.gains is None else _DEEP_INJECTION)
        exchanges = Starts(self.task).exchanged(best.start)
        for candidate in search.exchanged_candidates(exchanges, other_than=best.solution.values):
            self._rank(candidate)

    def profiles(self) -> list[Profile]:
        """The cost against each delay. Any other low point on the way is finished, and may become the best fit."""
        profiles: list[Profile] = []
        for _ in range(_PROFILE_PASSES):
            best = self.chosen.fits[0]
            profiles = delay_profiles(self.descents, best)
            if not self._rank_minima_of(profiles, best):
                break
        return profiles

    def _rank_minima_of(self, profiles: list[Profile], best: FinishedFit) -> bool:
        """Finish the profiles' other low points. Returns whether one is clearly better than the best."""
        minima = [minimum for profile in profiles for minimum in profile.minima() if minimum is not best.solution]
        minima.sort(key=lambda minimum: minimum.mean_square)
        has_gained = False
        for minimum in minima[:MOST_RIVALS]:
            if minimum.mean_square < _WORTH_FINISHING * best.solution.mean_square:
                fit = self._finished(Start(minimum.values, best.states), best.gains)
                has_gained |= self.chosen.add(fit)
        return has_gained

    def _round(self, number: int, plan: Round, starts: Starts) -> bool:
        """Run the round with this number, from 0. Returns whether it found a clearly better fit."""
        task = self.task
        count = _STARTS + _STARTS_PER_DELAY * len(task.delays)
        best = self.chosen.best
        if plan.near_best and best is not None:
            drawn = starts.around(best.start, count)
        else:
            drawn = starts.draw(count, plan.spread)

        candidates = []
        if number == 0:
            central = starts.central()
            drawn.insert(0, central)
            if task.guesses:  # a guess is always followed to its own minimum, even if successive halving drops it
                candidates += Search(self.descents, _FREE_RUN).candidates([central], scans=False)
        from_zero = number % 2 == 1 and may_start_from_zero(task, task.short)
        candidates += Search(self.descents, plan, from_zero=from_zero).candidates(drawn)

        improved: set[Ranking] = set()
        for candidate in candidates:
            improved |= self._rank(candidate)
        chosen_before = self.chosen
        self.chosen = self._suitable_kind()
        return self.chosen in improved or self.chosen is not chosen_before

    def _rank(self, candidate: Candidate) -> set[Ranking]:
        """Finish a new candidate as a free run and, unless the best free run is conclusive, as a prediction.

        Returns the rankings in which it is clearly the best.
        """
        start = candidate.start
        improved: set[Ranking] = set()
        if any(are_alike(self.task, earlier, start.values) for earlier in self._finished_values):
            return improved
        self._finished_values.append(start.values)
        if self.free_runs.add(self._finished(start, gains=None)):
            improved.add(self.free_runs)

        gains = candidate.tracking.objective.gains
        best_free_run = self.free_runs.best
        if gains is None or (best_free_run is not None and is_conclusive(self.descents, best_free_run)):
            return improved
        if self.predictions.add(self._finished(Start(candidate.tracking.values, start.states), gains)):
            improved.add(self.predictions)
        return improved

    def _finished(self, start: Start, gains: Floats | None) -> FinishedFit:
        finisher = Finisher(self.descents, self.task.short, start, gains, fine=False)
        solution = finisher.finish(_FINISHING_EVALUATIONS, _FINISHING_PRECISION)
        # With a history, the fitted states are those at its end, and so no start for the first sample.
        states = start.states if solution.objective.uses_history else start_of(solution).states
        return FinishedFit(solution, states, is_white=leaves_noise_only(self.descents, solution))

    def _suitable_kind(self) -> Ranking:
        free_run = self.free_runs.best
        prediction = self.predictions.best
        if prediction is None:
            return self.free_runs
        if free_run is None or needs_prediction(self.descents, free_run, prediction):
            return self.predictions
        return self.free_runs

    def _allow_more_steps(self) -> None:
        effort = self.descents.search_effort
        allowed = min(_STEP_ALLOWANCE_GROWTH * effort.steps_per_sample, FINE.steps_per_sample)
        self.descents.search_effort = effort._replace(steps_per_sample=allowed)
