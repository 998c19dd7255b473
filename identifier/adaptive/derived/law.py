"""What a law on a derived form must supply, and what all of them share. docs/extending.md has a small example."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from identifier.adaptive.derived.coefficients import Coefficients
from identifier.adaptive.derived.samples import Measurements
from identifier.adaptive.derived.solving_back import BackSolver, Target
from identifier.adaptive.design_report import LawDesign
from identifier.adaptive.excitation import Excitation, judge_excitation
from identifier.arrays import Floats
from identifier.certificates.derived import ErrorDynamics
from identifier.estimation.task import Knowledge
from identifier.models.derived.form import DerivedForm

FEWEST_NEW_SAMPLES = 4  # between two updates
_SEARCH_GROWTH = 1.5  # the whole range is searched again each time that a law's data has grown by this factor
_EAGER_GROWTH = 1.1  # or by this, if the nearest minimum leaves the share `_LOST` of the target's square
_LOST = 0.01


class LawSettings(NamedTuple):
    """The keys of `[identifier]` and `[run]` that steer a law. None leaves a setting to the law."""

    tolerance: float
    duration: float
    corner: float | None = None
    memory: float | None = None
    gain: Floats | float | None = None
    K: Floats | None = None


class Given(NamedTuple):
    """All that a law has to go on. None of it is a true state or a true value."""

    form: DerivedForm
    measurements: Measurements
    knowledge: Knowledge
    settings: LawSettings


class DerivedLaw(ABC):
    """`estimates` are the parameters after the latest update; before the first, the guesses or NaN."""

    listens = False  # whether it spends a while designing its own settings before it gives any estimate

    def __init__(self, given: Given, saved: Mapping[str, Any]) -> None:
        self.form = given.form
        self.measurements = given.measurements
        self.knowledge = given.knowledge
        self.settings = given.settings
        guesses = [self.knowledge.guesses.get(name, np.nan) for name in self.form.model.parameters]
        self.estimates = np.array(saved.get("estimates", guesses), dtype=float)
        self.seen = int(saved.get("seen", 0))  # samples
        self.searched = int(saved.get("searched", 0))  # rows, at the last search; 0 until there are estimates
        self.levels: list[list[float]] = np.reshape(saved.get("levels", []), (-1, 2)).tolist()

    @classmethod
    def error_dynamics(
        cls, form: DerivedForm, settings: LawSettings, designed_K: Sequence[float] = ()
    ) -> ErrorDynamics | None:
        """What the LMI must prove stable. A law with no proof has None, and its runs are `not-covered`."""
        return None

    def save(self) -> dict[str, Any]:
        """The arrays that the constructor takes back."""
        return {name: getattr(self, name) for name in ("estimates", "seen", "searched", "levels")}

    @property
    def time(self) -> float:
        """Of the last sample seen."""
        return max(self.seen - 1, 0) * self.measurements.spacing

    @property
    def has_estimates(self) -> bool:
        """Whether the data has had a say yet."""
        return self.searched > 0

    @property
    @abstractmethod
    def samples_due(self) -> int:
        """How many samples the next update waits for."""

    @abstractmethod
    def update(self, samples: int) -> None:
        """Go on with the first `samples` samples."""

    @abstractmethod
    def excitation(self) -> Excitation:
        """Of the parameters, by the data that the estimates rest on."""

    @abstractmethod
    def design(self) -> LawDesign | None:
        """What the law has settled for itself so far."""

    @property
    def designed_K(self) -> list[float]:
        """Any K that the law has chosen for itself. The run is certified again with it."""
        return []

    def standard_errors(self) -> Floats:
        """Of the estimates; NaN where there is none."""
        return np.full(len(self.estimates), np.nan)

    def functional(self, truth: Floats) -> float:
        """V for these true parameters, if the law has one. This scores a run, and never steers it."""
        return np.nan

    def doubts(self) -> list[str]:
        """Warnings about the final estimates."""
        return []

    def solve_back(self, solver: BackSolver, target: Target, rows: int) -> None:
        if not len(target.values):
            return
        latest = self.estimates if self.has_estimates else solver.first_values
        nearest = solver.descend(target, latest)
        self.estimates = nearest.point
        is_lost = nearest.cost > _LOST * float(target.values @ target.values)
        is_due = rows >= (_EAGER_GROWTH if is_lost else _SEARCH_GROWTH) * self.searched
        if is_due or self.seen == len(self.measurements.outputs):
            self.estimates = solver.search(target, self.estimates)
        if is_due:
            self.searched = rows
            self.levels = self.excitation().history

    def excitation_from(self, coefficients: Coefficients, matrix: Floats, noise: Floats, since: float) -> Excitation:
        """From the sum of Phi Phi', and the noise's share of it."""
        jacobian = np.nan_to_num(coefficients.jacobian(self.estimates), posinf=0, neginf=0).clip(-1e50, 1e50)
        information = jacobian.T @ matrix @ jacobian
        sizes = np.sqrt(np.abs(information.diagonal()))
        sizes = np.where(sizes > 1e-140, sizes, 1.0)
        scaled = information / np.outer(sizes, sizes)
        weakest = jacobian @ (np.linalg.eigh(scaled)[1][:, 0] / sizes)
        earlier = [each for each in self.levels if each[0] < self.time]
        names = self.form.model.parameters
        return judge_excitation(scaled, sizes, names, float(weakest @ noise @ weakest), [since, self.time], earlier)

    def rival_warnings(self, solver: BackSolver, target: Target) -> list[str]:
        if self.excitation().verdict == "insufficient" or (other := solver.rival(target, self.estimates)) is None:
            return []
        listed = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(self.form.model.parameters, other, strict=True)
        )
        return [f"Other values fit the data as well: {listed}. Give ranges or guesses that tell them apart."]

    def candidate_delays(self, coefficients: Coefficients) -> dict[str, list[float]]:
        return {self.form.model.parameters[i]: values.tolist() for i, values in coefficients.candidates.items()}
