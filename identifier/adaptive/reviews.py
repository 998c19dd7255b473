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
_REVIEW_GROWTH = 2.0
_FIRST_SPANS = 4  # times the longest delay, before the first review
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
        """For each of the law's unknowns. A selected term counts for the candidate nearest to its delay."""
        return on_candidates({unknown_of(each): each.estimate for each in self.parameters}, law.unknowns)


class Reviewer:
    """Reviews come each time that the data since the last change has doubled. `latest` is the one in force."""

    def __init__(self, setup: Setup, law: LeastSquares, noise_share: float, saved: Mapping[str, Any] | None) -> None:
        assert setup.design is not None
        self.setup = setup
        self.law = law
        self.selects = setup.design.select
        self.noise_share = noise_share
        samples = _FIRST_SAMPLES if self.selects else max(_FIRST_SAMPLES, _SAMPLES_PER_UNKNOWN * len(law.unknowns))
        self._least_data = _FIRST_SPANS * law.span + samples * law.samples.spacing
        saved = saved or {}
        self.next_check = float(saved.get("next_check", self._least_data))
        self.latest = Review.model_validate_json(str(saved.get("latest", '{"time": 0, "since": 0}')))

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {"next_check": self.next_check, "latest": self.latest.model_dump_json()}

    def last_change(self, input_since: float) -> float:
        """Of the plant or the input. On a record, an alarm more likely shows the model's own error."""
        return max(input_since, *self.law.changes[-1:].tolist(), 0.0) if self.setup.regimes else 0.0

    def check(self, time: float, input_since: float, estimates: Floats) -> bool:
        """Make a review if one is due, and return whether there is a new one."""
        self.next_check = _CHECK_GROWTH * time
        since = self.last_change(input_since)
        if time - since < max(self._least_data, _REVIEW_GROWTH * (self.latest.time - since)):
            return False
        self.latest = self.review(time, input_since, estimates, is_final=False)
        return True

    def review(self, time: float, input_since: float, estimates: Floats, is_final: bool) -> Review:
        """Of all the samples so far. It changes nothing, so a run that is stopped goes on as if it had not been."""
        since = self.last_change(input_since)
        if self.selects:
            selected = select_terms(self.setup, self.law, input_since, quick=not is_final)
            found = {name: getattr(selected, name) for name in ("warnings", "parameters", "selection", "max_error")}
            excitation = selected.meter.report(self.noise_share) if selected.meter else None
            return Review(time=time, since=since, excitation=excitation, **found)
        nothing = Review(time=time, since=since)
        is_noisy = self.law.hears_noise or self.law.unexplained_share > _NOISY_REGRESSION
        if time - since < self._least_data or not is_noisy:
            return nothing.model_copy(update={"is_needed": is_noisy})
        if len(self.law.unknowns) > MOST_CORRECTED:
            reason = f"there are over {MOST_CORRECTED} unknowns; list fewer delays, or select terms"
        elif parameters := unbiased(self.setup.source, self.law, estimates, since):
            return nothing.model_copy(update={"parameters": parameters})
        else:
            reason = "no free run follows the output"
        warning = f"Noise in the regressors may bias these estimates beyond their standard errors, since {reason}."
        return nothing.model_copy(update={"warnings": [warning] if is_final else []})

    def standard_errors(self, review: Review, time: float) -> Floats:
        """Those of a review, shrunk for the data that has come since."""
        errors = np.array([each.stderr or np.nan for each in review.parameters])
        return errors * np.sqrt((review.time - review.since) / (time - review.since))
