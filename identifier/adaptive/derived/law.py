"""What a law on a derived form must supply, and what all of them share. docs/extending.md has a small example."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from identifier.adaptive.derived.coefficients import Coefficients
from identifier.adaptive.derived.samples import Measurements
from identifier.adaptive.derived.scaling import with_unit_diagonal
from identifier.adaptive.derived.solving_back import BackSolver, Target
from identifier.adaptive.design_report import LawDesign
from identifier.adaptive.excitation import Excitation, judge_excitation
from identifier.arrays import Floats
from identifier.certificates.derived import ErrorDynamics
from identifier.estimation.task import Knowledge
from identifier.models.derived.form import DerivedForm

FEWEST_NEW_SAMPLES = 4  # between two updates: each one solves back, which costs far more than taking in a row

# A search of the parameters' whole range costs several descents, so it is repeated only as the data grows.
_SEARCH_GROWTH = 1.5  # the factor by which the data must have grown
_POOR_FIT_SEARCH_GROWTH = 1.1  # the same while the nearest minimum fits poorly, and may be the wrong one
_POOR_FIT = 0.01  # a fit is poor if it leaves more than this share of the target's square


class LawSettings(NamedTuple):
    """The keys of `[identifier]` and `[run]` that steer a law. None leaves a setting to the law.

    Attributes:
        tolerance: `run.tolerance`, the error of a parameter that counts as converged.
        duration: `run.duration`, in seconds.
        corner: `identifier.filter`, the corner lam of the regression's filter in rad/s.
        memory: `identifier.forgetting`, the time in seconds over which old data fades by a factor e. With None, all
            data counts alike.
        gain: `identifier.gain`. It is Gamma, of shape (coefficients, coefficients), or a number that multiplies the
            identity. It is passed on only to a law whose entry in `identifier.laws` lists the key.
        K: `identifier.K`, the output injection in 1/s, of shape (equations,). It too needs its key listed.
    """

    tolerance: float
    duration: float
    corner: float | None = None
    memory: float | None = None
    gain: Floats | float | None = None
    K: Floats | None = None


class Given(NamedTuple):
    """All that a law has to go on. None of it is a true state or a true value.

    Attributes:
        form: The model as a regression: y^(n) = known terms + theta . g for each output.
        measurements: The inputs, and the sampled outputs of the whole run. To be causal, a law reads no further than
            `update` has allowed.
        knowledge: The user's ranges and guesses for the parameters, by name.
        settings: The user's settings for the law.
    """

    form: DerivedForm
    measurements: Measurements
    knowledge: Knowledge
    settings: LawSettings


class DerivedLaw(ABC):
    """An online law that estimates a model's parameters from the regression z' = known + theta . Phi.

    A run asks for `samples_due`, calls `update` with that many samples, records `estimates`, and repeats. Between two
    updates it may call `save`, and later go on with a new object that is made from what was saved.

    A subclass supplies `samples_due`, `update`, `excitation` and `design`. It extends the constructor and `save` with
    its own state, and overrides `error_dynamics` if it has a proof. `solve_back`, `excitation_from`, `rival_warnings`
    and `candidate_delays` are there for it to call. An entry in `identifier.laws` makes it known to the lab.

    Args:
        given: The form, the measurements, and what the user has said. Each of its fields becomes an attribute.
        saved: What `save` returned; empty at the start of a run. A number may come back as an array with no axes.

    Attributes:
        estimates: The parameters after the latest update, in the order of `form.model.parameters`. Before the first
            they are the guesses, with NaN where there is none. `solve_back` sets them.
        seen: How many samples the law has been shown. `update` must set it.
        searched: How many rows there were at the last search of the parameters' whole range; 0 before the first.
        levels: `[time, level of excitation]` at each such search.
        listens: Whether the law spends a while designing its own settings before it gives any estimate.
    """

    listens = False

    def __init__(self, given: Given, saved: Mapping[str, Any]) -> None:
        self.form = given.form
        self.measurements = given.measurements
        self.knowledge = given.knowledge
        self.settings = given.settings
        guesses = [self.knowledge.guesses.get(name, np.nan) for name in self.form.model.parameters]
        self.estimates = np.array(saved.get("estimates", guesses), dtype=float)
        self.seen = int(saved.get("seen", 0))
        self.searched = int(saved.get("searched", 0))
        self.levels: list[list[float]] = np.reshape(saved.get("levels", []), (-1, 2)).tolist()

    @classmethod
    def error_dynamics(
        cls, form: DerivedForm, settings: LawSettings, designed_K: Sequence[float] = ()
    ) -> ErrorDynamics | None:
        """What the LMI must prove stable. It is asked of the class, since a scenario is certified before it runs.

        Args:
            form: The derived form.
            settings: The user's settings for the law.
            designed_K: The law's `designed_K`, once a run has one.

        Returns:
            The error systems, as from `filter_errors` or `observer_errors`. A law with no proof returns None, and its
            runs are `not-covered`.
        """
        return None

    def save(self) -> dict[str, Any]:
        """The law's whole state, for the constructor to take back. A subclass adds its own keys to these.

        The values are arrays, numbers, strings, or dictionaries of those.
        """
        return {"estimates": self.estimates, "seen": self.seen, "searched": self.searched, "levels": self.levels}

    @property
    def time(self) -> float:
        """The time of the last sample seen, in seconds."""
        return max(self.seen - 1, 0) * self.measurements.spacing

    @property
    def has_estimates(self) -> bool:
        """Whether `solve_back` has found estimates from the data yet. Until then a result lists no parameters."""
        return self.searched > 0

    @property
    @abstractmethod
    def samples_due(self) -> int:
        """How many samples, counted from the start of the run, the next update waits for.

        It must depend on the law's state alone, so that where a run pauses changes no number.
        """

    @abstractmethod
    def update(self, samples: int) -> None:
        """Set `seen` to `samples`, take in the rows that they add, and bring `estimates` up to date with `solve_back`.

        Args:
            samples: How many samples the law may read, counted from the start of the run. At the end of the run it
                can be fewer than were due.
        """

    @abstractmethod
    def excitation(self) -> Excitation:
        """How well the data behind the estimates separates the parameters. `excitation_from` works it out."""

    @abstractmethod
    def design(self) -> LawDesign | None:
        """What the law has chosen for itself so far. While this is None, a result lists no parameters.

        Its `filter` must be set, since the estimate of the final state uses that corner.
        """

    @property
    def designed_K(self) -> list[float]:
        """Any K that the law has chosen for itself, one for each equation. The run is certified again with it."""
        return []

    def standard_errors(self) -> Floats:
        """The standard error of each estimate; NaN where there is none."""
        return np.full(len(self.estimates), np.nan)

    def functional(self, truth: Floats) -> float:
        """The Lyapunov function V for these true parameters, or NaN. This scores a run, and never steers it.

        It is plotted if the law's entry in `identifier.laws` says `has_functional`.
        """
        return np.nan

    def doubts(self) -> list[str]:
        """Warnings about the final estimates, as sentences for the user."""
        return []

    def solve_back(self, solver: BackSolver, target: Target, rows: int) -> None:
        """Set `estimates` to the parameters whose coefficients lie nearest to the law's estimate of theta.

        It descends from the latest estimates. The first time, as the data grows, and at the end of the run, it also
        searches the whole range, and for that it calls `excitation`. If the data shows nothing, nothing changes.

        Args:
            solver: The solver for the law's coefficients.
            target: The estimate of theta with its weights, from `Target.of`.
            rows: How many rows or samples that estimate rests on. It must be positive, and only its growth matters.
        """
        if not len(target.values):
            return
        latest = self.estimates if self.has_estimates else solver.first_values
        nearest = solver.descend(target, latest)
        self.estimates = nearest.point

        is_poor_fit = nearest.cost > _POOR_FIT * target.square
        growth = _POOR_FIT_SEARCH_GROWTH if is_poor_fit else _SEARCH_GROWTH
        is_search_due = rows >= growth * self.searched
        is_last_update = self.seen == len(self.measurements.outputs)
        if is_search_due or is_last_update:
            self.estimates = solver.search(target, self.estimates)
        if is_search_due:
            self.searched = rows
            self.levels = self.excitation().history

    def excitation_from(self, coefficients: Coefficients, matrix: Floats, noise: Floats, since: float) -> Excitation:
        """Judge the excitation of the parameters by the eigenvalues of J' R J, scaled to a unit diagonal.

        J is the Jacobian of the coefficients by the parameters, at the present estimates.

        Args:
            coefficients: The law's coefficients.
            matrix: R, the mean of Phi Phi', of shape (coefficients, coefficients).
            noise: The part of R that is due to noise in the outputs, which must not pass for excitation. It has the
                same shape, and is zero if the law has no estimate of it.
            since: The time in seconds from which R was measured.
        """
        jacobian = coefficients.finite_jacobian(self.estimates)
        information, sizes = with_unit_diagonal(jacobian.T @ matrix @ jacobian)
        _, directions = np.linalg.eigh(information)
        weakest_change = jacobian @ (directions[:, 0] / sizes)  # of theta
        noise_share = float(weakest_change @ noise @ weakest_change)
        history = [[time, level] for time, level in self.levels if time < self.time]
        return judge_excitation(
            information, sizes, self.form.model.parameters, noise_share, [since, self.time], history
        )

    def rival_warnings(self, solver: BackSolver, target: Target) -> list[str]:
        """A warning for `doubts`, if other values of the parameters fit the target as well as the estimates do."""
        if self.excitation().verdict == "insufficient":  # then many do, and that verdict says so
            return []
        rival = solver.rival(target, self.estimates)
        if rival is None:
            return []
        names = self.form.model.parameters
        listed = ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, rival, strict=True))
        return [f"Other values fit the data as well: {listed}. Give ranges or guesses that tell them apart."]

    def candidate_delays(self, coefficients: Coefficients) -> dict[str, list[float]]:
        """The candidates of each unknown delay under its name, as `LawDesign.candidates` takes them."""
        names = self.form.model.parameters
        return {names[i]: values.tolist() for i, values in coefficients.candidates.items()}
