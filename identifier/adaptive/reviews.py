"""Reviews of a run in matrix form: from time to time, a free run is fitted to all that the law has seen.

Noise in y is in the regressors too, and biases least squares. A free run's own signals are free of it. Its
sensitivities are the instruments of the refined instrumental-variable method, whose solution is the fit of output
error. So a review's estimates have no such bias. With `select`, a review also chooses the terms.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from identifier.adaptive.assembly import Setup
from identifier.adaptive.excitation import Excitation
from identifier.adaptive.least_squares import LeastSquares
from identifier.adaptive.parameters import Parameter, Selection, unknown_of
from identifier.adaptive.selection.polish import unbiased
from identifier.adaptive.selection.report import select_terms
from identifier.arrays import Floats
from identifier.models.truth import on_candidates

MOST_CORRECTED = 60  # unknowns; a review with more would take longer than the run
_CHECK_GROWTH = 1.1  # whether a review is due is asked each time that the run has grown by this factor
_REVIEW_GROWTH = 2.0  # of the data from one review to the next, so all of them cost about twice the last

# The first review waits for a multiple of the longest delay, and then for enough samples to fit.
_FIRST_SPANS = 4
_FIRST_SAMPLES = 200
_SAMPLES_PER_UNKNOWN = 20

_NOISY_REGRESSION = 1e-5  # of the target's square. This shows noise that is too smooth to be seen in y itself


class Review(BaseModel):
    """What a review at `time` found, from the data after `since`. With no `parameters`, only its warnings apply."""

    time: float
    since: float
    is_needed: bool = True  # False if there was no noise to correct for
    warnings: list[str] = []
    parameters: list[Parameter] = []
    selection: Selection | None = None
    max_error: float | None = None
    excitation: Excitation | None = None

    def values(self, law: LeastSquares) -> Floats:
        """An estimate for each of the law's unknowns. A selected term counts for the candidate nearest in delay."""
        terms = {unknown_of(each): each.estimate for each in self.parameters}
        return on_candidates(terms, law.unknowns)


class Reviewer:
    """Reviews come each time that the data since the last change has doubled. `latest` is the one in force."""

    def __init__(self, setup: Setup, law: LeastSquares, noise_share: float, saved: Mapping[str, Any] | None) -> None:
        assert setup.design is not None
        self.setup = setup
        self.law = law
        self.selects = setup.design.select
        self.noise_share = noise_share
        samples = _FIRST_SAMPLES
        if not self.selects:
            samples = max(samples, _SAMPLES_PER_UNKNOWN * len(law.unknowns))
        self._least_data = _FIRST_SPANS * law.span + samples * law.samples.spacing  # in seconds
        saved = saved or {}
        self.next_check = float(saved.get("next_check", self._least_data))
        self.latest = Review(time=0.0, since=0.0)
        if "latest" in saved:
            self.latest = Review.model_validate_json(str(saved["latest"]))

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {"next_check": self.next_check, "latest": self.latest.model_dump_json()}

    def last_change(self, input_since: float) -> float:
        """When the plant or the input last changed. On a record, an alarm more likely shows the model's own error."""
        if not self.setup.regimes:
            return 0.0
        return max(input_since, float(self.law.changes.max(initial=0.0)))

    def check(self, time: float, input_since: float, estimates: Floats) -> bool:
        """Make a review if one is due, and return whether there is a new one."""
        self.next_check = _CHECK_GROWTH * time
        since = self.last_change(input_since)
        reviewed = self.latest.time - since
        if time - since < max(self._least_data, _REVIEW_GROWTH * reviewed):
            return False
        self.latest = self.review(time, input_since, estimates, is_final=False)
        return True

    def review(self, time: float, input_since: float, estimates: Floats, is_final: bool) -> Review:
        """Review all the samples so far. It changes nothing, so a stopped run goes on as if it had not stopped."""
        if self.selects:
            return self._select(time, input_since, is_final)
        return self._remove_bias(time, self.last_change(input_since), estimates, is_final)

    def _select(self, time: float, input_since: float, is_final: bool) -> Review:
        selected = select_terms(self.setup, self.law, input_since, quick=not is_final)
        return Review(
            time=time,
            since=self.last_change(input_since),
            warnings=selected.warnings,
            parameters=selected.parameters,
            selection=selected.selection,
            max_error=selected.max_error,
            excitation=selected.meter.report(self.noise_share) if selected.meter else None,
        )

    def _remove_bias(self, time: float, since: float, estimates: Floats, is_final: bool) -> Review:
        """Fit a free run with the law's own terms, if there is noise to bias them."""
        is_noisy = bool(self.law.has_white_noise or self.law.unexplained_share > _NOISY_REGRESSION)
        if time - since < self._least_data or not is_noisy:
            return Review(time=time, since=since, is_needed=is_noisy)
        if len(self.law.unknowns) > MOST_CORRECTED:
            reason = f"there are over {MOST_CORRECTED} unknowns; list fewer delays, or select terms"
        else:
            parameters = unbiased(self.setup.source, self.law, estimates, since)
            if parameters:
                return Review(time=time, since=since, parameters=parameters)
            reason = "no free run follows the output"
        warning = f"Noise in the regressors may bias these estimates beyond their standard errors, since {reason}."
        return Review(time=time, since=since, warnings=[warning] if is_final else [])

    def standard_errors(self, review: Review, time: float) -> Floats:
        """A review's standard errors, shrunk for the data that has come since."""
        errors = np.array([each.stderr or np.nan for each in review.parameters])
        reviewed_share = (review.time - review.since) / (time - review.since)
        return errors * np.sqrt(reviewed_share)
