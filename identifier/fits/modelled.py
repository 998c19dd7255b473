"""A scenario's model driven by a record: the law runs on it, an output-error polish follows, then validation."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from identifier.adaptive.parameters import Parameter, equation, terms_among, unknown_of
from identifier.adaptive.selection.polish import polish_all
from identifier.adaptive.selection.readings import Kind, reading_of, readings_of
from identifier.arrays import Floats, significant
from identifier.data.record import Record
from identifier.errors import InputError
from identifier.estimation.fitter import Domain, Misfit, minimise
from identifier.estimation.uncertainty import fit_percent
from identifier.estimation.validation import (
    FITTED,
    SECOND_FILE,
    UNUSED,
    Findings,
    Options,
    Series,
    judged,
    roles_of,
    warm_up_samples,
)
from identifier.expressions.formula import evaluate
from identifier.fits.results import DelayProfile, Fit
from identifier.models.lowering import lower
from identifier.models.unknowns import KINDS
from identifier.scenarios.files import Scenario
from identifier.scenarios.result import Result
from identifier.scenarios.simulation import Simulation
from identifier.solver.model_problem import Past, Settings
from identifier.solver.simulate import Response, Simulator
from identifier.solver.sources import RecordSource, Source

_START_SAMPLES, _PROFILE_SAMPLES = 3000, 30_000
_STEPS_PER_SAMPLE = 100


def _within(scenario: Scenario, max_delay: float | None) -> Scenario:
    """The scenario without its candidates beyond `max_delay`."""
    unknowns = scenario.system.design.unknowns
    kept = [each for each in unknowns if max_delay is None or each.delay <= max_delay]
    delays = {kind: [each.delay for each in kept if each.kind == kind and not each.component] for kind in KINDS}
    return scenario if len(kept) == len(unknowns) else scenario.updated({"identifier.delays": delays})


class ModelFit:
    """`scenario` and `source` are what the law runs on; `conclude` takes the run from there."""

    def __init__(self, record: Record, scenario: Scenario, options: Options, second: Record | None) -> None:
        scenario = _within(scenario, options.max_delay)
        self._given_input = scenario.to_dict().get("input", {})
        self.given, self.roles = scenario, roles_of(record, options)
        used = np.flatnonzero(self.roles == FITTED)
        if (self.roles[used[0] : used[-1]] > FITTED).any():
            raise InputError(
                "validate_range", "lies inside the range to fit, which a law must run through; move it to one end"
            )
        if not scenario.system.design.unknowns:
            raise InputError(
                "identifier.delays", "lists no unknowns, so there is nothing to fit; list candidate delays"
            )
        levels = {
            None: (0.0, 0.0),
            "first": (record.u[used[0]], record.y[used[0]]),
            "mean": (record.u[used].mean(), record.y[used].mean()),
        }
        self.levels = levels[options.subtract]
        self.record, self.second = record, second
        self.options = options
        self.held = (
            options.between_samples == "held"
            if options.between_samples
            else bool(np.mean(np.diff(record.u) == 0) > 0.3)
        )
        self._reading: Kind | None = None  # None reads the input as the law does
        self._drives: dict[tuple[RecordSource, Kind], Source] = {}
        self._spread = float(np.nanstd(record.y[used]))
        self.source = self._source(record._part(used[0], used[-1] + 1))
        self.scenario = scenario.updated({"plant": None, "noise": None, "run.duration": float(self.source.time[-1])})
        if self.source.time[-1] < 3 * max(unknown.delay for unknown in scenario.system.design.unknowns):
            raise InputError(
                "record", "is too short to determine the model: it must last several times the longest candidate delay"
            )

    def _source(self, record: Record) -> RecordSource:
        """Before the record the input is the scenario's history if it gives one, 0 if y starts at 0, or else steady."""
        known = np.isfinite(record.y)
        u, y = record.u - self.levels[0], np.interp(record.time, record.time[known], record.y[known]) - self.levels[1]
        source = RecordSource(record.time, u, y, self.held, self._spread, bool(self.options.between_samples))
        if self._given_input.get("history", "0") not in ("0", 0):
            source.earlier[0] = float(evaluate(self.given.system.u_history, [0.0]))
        elif not source.starts_at_zero:
            source.earlier[0] = float(record._earlier_input - self.levels[0])
        return source

    def _drive(self, source: RecordSource) -> Source:
        """The input of a free run."""
        if self._reading is None:
            return source.noiseless()
        if (source, self._reading) not in self._drives:
            self._drives[source, self._reading] = reading_of(source, self._reading).source
        return self._drives[source, self._reading]

    def _adopt_reading(self, parameters: Sequence[Parameter]) -> None:
        """Selection's delays belong to its own reading of the input, which is the one that they fit best.

        Its fitted edge times are not taken over: they came from y, and a free run is judged from u alone.
        """
        misses: dict[Kind, float] = {}
        for reading in readings_of(self.source):
            self._reading = reading.kind
            self._drives[self.source, reading.kind] = reading.source
            start = self._start(self.source, parameters, _START_SAMPLES)
            simulated = self._free_run(self.source, parameters, _PROFILE_SAMPLES)(start).outputs[:, 0]
            miss = np.linalg.norm(self.source.y[:_PROFILE_SAMPLES] - simulated)
            misses[reading.kind] = float(np.nan_to_num(miss, nan=np.inf))
        self._reading = min(misses, key=misses.__getitem__)

    def _free_run(
        self,
        source: RecordSource,
        parameters: Sequence[Parameter],
        count: int | None = None,
        by: list[int] | None = None,
    ) -> Callable[[Floats], Response]:
        """The response over the first `count` samples, as a function of the starting state."""
        matrices = self.given.system.model
        terms = [unknown_of(each) for each in parameters]
        model, delays = lower(matrices, terms)
        values = np.r_[[each.estimate for each in parameters], delays]
        past = Past.constant(np.vstack([np.zeros(matrices.n), np.eye(matrices.n)]))
        settings = Settings(source.sample_time, max([0.0, *delays, *matrices.known]), rough=matrices.is_rough)
        times = source.time[:count]
        simulator = Simulator(model, self._drive(source), times, past, settings, by)
        most_steps = _STEPS_PER_SAMPLE * int(times[-1] / source.sample_time + 10)
        return lambda x0: simulator.run(values, x0, most_steps)

    def _start(self, source: RecordSource, parameters: Sequence[Parameter], count: int) -> Floats:
        """The starting state that fits the first `count` samples best."""
        model = self.given.system.model
        guess = model.projector @ self.given.system.design.start.state
        if count == 0:
            return self.given.system.design.start.state
        guess = guess + model.T0 * source.y[0] / model.CT0
        run = self._free_run(source, parameters, count, by=[])

        def output_error(x0: Floats) -> Misfit | None:
            response = run(x0)
            misfit = Misfit(source.y[:count] - response.outputs[:, 0], lambda: response.sensitivities[:, 0])
            return misfit if response.ending == "finished" else None

        domain = Domain.unbounded(np.full(model.n, (self.source.y.std() or 1.0) / np.abs(model.C).max()))
        return min(
            (minimise(output_error, x0, domain, 12) for x0 in (guess, 0 * guess)), key=lambda each: each.cost
        ).point

    def _series(self, record: Record, place: int, roles: Floats, parameters: Sequence[Parameter]) -> Series:
        """One free run through all the samples in use. Its starting state is fitted to the first of them, and if
        those are held out, to their warm-up alone."""
        roles = roles.copy()
        used = np.flatnonzero(roles != UNUSED)
        held_out = np.flatnonzero(roles > FITTED)
        source = self._source(record._part(used[0], used[-1] + 1))
        starts_held_out = roles[used[0]] != FITTED
        count = min(int(np.sum(roles == FITTED)), _START_SAMPLES)
        if starts_held_out or (len(held_out) and self.options.warm_up):
            delay = max((each.delay for each in parameters), default=0.0)
            warm_up = warm_up_samples(self.options, len(held_out), delay / source.sample_time)
            roles[held_out[:warm_up]] = UNUSED
            count = warm_up if starts_held_out else count
        response = self._free_run(source, parameters)(self._start(source, parameters, count))
        simulated = np.full(len(roles), np.nan)
        simulated[used[0] : used[-1] + 1] = response.outputs[:, 0] + self.levels[1]
        return Series.of(record, place, record.y, simulated, roles)

    def _profile(self, parameters: Sequence[Parameter]) -> DelayProfile | None:
        """The fit as the delay of the largest delayed coefficient moves, with every coefficient held."""
        delayed = [each for each in parameters if each.delay]
        if not delayed:
            return None
        centre, x0 = (
            max(delayed, key=lambda each: abs(each.estimate)).delay,
            self._start(self.source, parameters, _START_SAMPLES),
        )
        delays, fits = centre * (1 + 0.5 * np.linspace(-1, 1, 21) ** 3), []
        for delay in delays:
            moved = [
                each.model_copy(update={"delay": float(delay)}) if each.delay == centre else each for each in parameters
            ]
            fits.append(
                fit_percent(
                    self.source.y[:_PROFILE_SAMPLES],
                    self._free_run(self.source, moved, _PROFILE_SAMPLES)(x0).outputs[:, 0],
                )
            )
        return DelayProfile(delays=delays.tolist(), fits=fits)

    def _as_scenario(self, parameters: Sequence[Parameter]) -> str | None:
        model, terms = self.given.system.model, []
        values = np.array([significant(each.estimate, 6) for each in parameters])
        rounded = [unknown_of(each)._replace(delay=significant(each.delay, 6)) for each in parameters]
        for delay, block in sorted(model.blocks_with(rounded, values).items()):
            parts: dict[str, Floats] = {
                kind: block[:, model.columns(kind)] + 0.0 for kind in KINDS if block[:, model.columns(kind)].any()
            }
            terms.append({"delay": delay, **parts})
        settings: dict[str, Any] = {
            "title": "Fitted model",
            "notes": "The model fitted to your record.",
            "plant": {"terms": terms},
        }
        if self._given_input.get("u", "0") in ("0", 0):
            bit = significant(self.source.time[-1] / 100)
            settings["input.u"] = f"{self.source.u.mean():.3g} + {self.source.u.std():.3g}*prbs(t, {bit:g}, 1)"
        with suppress(InputError):  # estimates that have run away pass a scenario's limits
            return self.scenario.updated(settings).to_toml()
        return None

    def _observer_fit(self, result: Result, error: Floats) -> float | None:
        """Least squares takes yhat = y, so only the gradient law has an output error."""
        if result.law != "gradient" or len(error) < 2:
            return None
        root_mean_square = math.sqrt(np.average(error[1:] ** 2, weights=np.diff(result.curves.time) + 1e-300))
        return 100 * (1 - root_mean_square / self.source.y.std())

    def conclude(self, simulation: Simulation, result: Result) -> Fit:
        """Polish and validate what the law found. `result` is the run's last, with all its curves."""
        parameters, warnings, excitation = terms_among(result.parameters), list(result.warnings), result.excitation
        if result.selection:
            self._adopt_reading(parameters)
        elif result.outcome != "diverged":
            fit = simulation._least_squares
            assert fit is not None
            polished = polish_all(self.source, fit.law, np.array([each.estimate for each in parameters]))
            parameters = polished or parameters
            warnings += (
                [] if polished else ["No output-error polish was possible, so these are the law's own estimates."]
            )
        if excitation.verdict != "sufficient":
            warnings.append(f"This record cannot determine every unknown well. {excitation.summary}")
        if any(self.levels):
            warnings.append(f"The model is in deviations from u = {self.levels[0]:.6g} and y = {self.levels[1]:.6g}.")
        series = self._series(self.record, 0, self.roles, parameters)
        if self.second:
            series = series.joined(
                self._series(self.second, 1, np.full(len(self.second.time), float(SECOND_FILE)), parameters)
            )
        return Fit(
            kind="scenario",
            outcome="diverged" if result.divergence else "finished",
            **judged(self.record, [series], [Findings()], warnings),
            equation=equation(parameters),
            delay_profile=self._profile(parameters),
            scenario_toml=self._as_scenario(parameters),
            parameters=list(parameters),
            observer_fit=self._observer_fit(result, result.curves["e"]),
            alternatives=result.selection.alternatives if result.selection else [],
            certificate=result.certificate,
            excitation=excitation,
        )._attach([series])
