"""A scenario's model driven by a record: the law runs on it, an output-error polish follows, then validation."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from identifier.adaptive.parameters import Parameter, equation, terms_among, unknown_of
from identifier.adaptive.selection.polish import polish_all
from identifier.adaptive.selection.readings import Kind, reading_of, readings_of
from identifier.arrays import Floats, significant
from identifier.data.record import Record, as_record
from identifier.errors import InputError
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
from identifier.fits.earning import findings_of
from identifier.fits.matrix_runs import MatrixRun
from identifier.fits.preparation import prepare
from identifier.fits.results import DelayProfile, Fit, attach_series
from identifier.models.unknowns import KINDS
from identifier.scenarios.files import Scenario
from identifier.scenarios.result import Result
from identifier.scenarios.runner import Runner
from identifier.solver.sources import RecordSource, Source
from identifier.text import spoken_list

_START_SAMPLES = 3000
_PROFILE_SAMPLES = 30_000
_UNDETERMINED = 10.0  # a standard error of this many times the largest coefficient
_NO_TRACE = 1e-3  # of y's spread


def _within(scenario: Scenario, max_delay: float | None) -> Scenario:
    """The scenario without its candidates beyond `max_delay`."""
    unknowns = scenario.system.design.unknowns
    kept = [each for each in unknowns if max_delay is None or each.delay <= max_delay]
    delays = {kind: [each.delay for each in kept if each.kind == kind and not each.component] for kind in KINDS}
    return scenario if len(kept) == len(unknowns) else scenario.updated({"identifier.delays": delays})


class ModelFit:
    """`scenario` and `source` are what the law runs on; `conclude` takes the run from there."""

    def __init__(self, record: Record, scenario: Scenario, options: Options, second: Record | None) -> None:
        if len(record.inputs) > 1 or len(record.outputs) > 1:
            field = "input" if len(record.inputs) > 1 else "output"
            remedy = "give one of each, or type the model as equations, which may have any number"
            raise InputError(field, f"must be one signal for a matrix scenario; {remedy}")
        (record,), second, self._bad_samples, self._notes = prepare([record], second, options)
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
        self.source = self._source(as_record(record.data.part(used[0], used[-1] + 1)))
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
        if self.options.input_before is not None:
            source.earlier[0] = float(record.data.earlier_inputs[0] - self.levels[0])
        elif self._given_input.get("history", "0") not in ("0", 0):
            source.earlier[0] = float(evaluate(self.given.system.u_history, [0.0]))
        elif not source.starts_at_zero:
            source.earlier[0] = float(record.data.earlier_inputs[0] - self.levels[0])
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
            run = self._run(self.source, parameters)
            simulated = run.output(self._start(run), _PROFILE_SAMPLES)
            miss = np.linalg.norm(self.source.y[:_PROFILE_SAMPLES] - simulated)
            misses[reading.kind] = float(np.nan_to_num(miss, nan=np.inf))
        self._reading = min(misses, key=misses.__getitem__)

    def _run(self, source: RecordSource, parameters: Sequence[Parameter]) -> MatrixRun:
        return MatrixRun(self.given.system.model, parameters, source, self._drive(source))

    def _start(self, run: MatrixRun, count: int = _START_SAMPLES) -> Floats:
        return run.start(self.given.system.design.start.state, min(count, len(run.source.time)), self._spread)

    def _series(self, record: Record, place: int, roles: Floats, parameters: Sequence[Parameter]) -> Series:
        """One free run through all the samples in use. Its starting state is fitted to the first of them, and if
        those are held out, to their warm-up alone."""
        roles = roles.copy()
        used = np.flatnonzero(roles != UNUSED)
        held_out = np.flatnonzero(roles > FITTED)
        source = self._source(as_record(record.data.part(used[0], used[-1] + 1)))
        starts_held_out = roles[used[0]] != FITTED
        count = min(int(np.sum(roles == FITTED)), _START_SAMPLES)
        if starts_held_out or (len(held_out) and self.options.warm_up):
            delay = max((each.delay for each in parameters), default=0.0)
            warm_up = warm_up_samples(self.options, len(held_out), delay / source.sample_time)
            roles[held_out[:warm_up]] = UNUSED
            count = warm_up if starts_held_out else count
        run = self._run(source, parameters)
        simulated = np.full(len(roles), np.nan)
        simulated[used[0] : used[-1] + 1] = run.output(self._start(run, count)) + self.levels[1]
        return Series.of(record, place, record.y, simulated, roles)

    def _profile(self, run: MatrixRun, x0: Floats) -> DelayProfile | None:
        """The fit as the delay of the largest delayed coefficient moves, with every coefficient held."""
        delayed = [each for each in run.parameters if each.delay]
        if not delayed:
            return None
        centre = max(delayed, key=lambda each: abs(each.estimate)).delay
        delays = centre * (1 + 0.5 * np.linspace(-1, 1, 21) ** 3)
        fits = []
        for delay in delays.tolist():
            moved = [
                each.model_copy(update={"delay": delay}) if each.delay == centre else each for each in run.parameters
            ]
            simulated = run._replace(parameters=moved).output(x0, _PROFILE_SAMPLES)
            fits.append(fit_percent(self.source.y[:_PROFILE_SAMPLES], simulated))
        return DelayProfile(delays=delays.tolist(), fits=fits)

    def _without_false_figures(self, run: MatrixRun, x0: Floats) -> tuple[list[Parameter], list[str]]:
        """The terms, and the labels of those that the record leaves open, which get no standard error.

        One that leaves no trace in the free run is set to zero too, as its value is only where the search left it.
        """
        determined = [abs(each.estimate) for each in run.parameters if (each.stderr or math.inf) < abs(each.estimate)]
        limit = _UNDETERMINED * max(determined, default=math.inf)
        parameters = list(run.parameters)
        labels = []
        for place, each in enumerate(run.parameters):
            if (each.stderr or 0.0) <= limit:
                continue
            labels.append(each.label)
            before = run._replace(parameters=parameters).output(x0, _PROFILE_SAMPLES)
            parameters[place] = each.model_copy(update={"estimate": 0.0, "stderr": None})
            change = run._replace(parameters=parameters).output(x0, _PROFILE_SAMPLES) - before
            if not np.abs(change).max() < _NO_TRACE * self._spread:
                parameters[place] = each.model_copy(update={"stderr": None})
        return parameters, labels

    def _findings(self, series: Series, run: MatrixRun, x0: Floats) -> Findings:
        unforced = np.full(len(series.y), np.nan)
        first = int(np.argmax(self.roles == FITTED))
        unforced[first : first + len(self.source.time)] = run.unforced().output(x0) + self.levels[1]
        return findings_of(self.record, series, unforced)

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

    def conclude(self, runner: Runner, result: Result) -> Fit:
        """Polish and validate what the law found. `result` is the run's last, with all its curves."""
        parameters, warnings, excitation = terms_among(result.parameters), list(result.warnings), result.excitation
        if result.selection:
            self._adopt_reading(parameters)
        elif result.outcome != "diverged":
            fit = runner.least_squares
            assert fit is not None
            polished = polish_all(self.source, fit.law, np.array([each.estimate for each in parameters]))
            parameters = polished or parameters
            warnings += (
                [] if polished else ["No output-error polish was possible, so these are the law's own estimates."]
            )
        x0 = self._start(self._run(self.source, parameters))
        parameters, left_open = self._without_false_figures(self._run(self.source, parameters), x0)
        run = self._run(self.source, parameters)
        if left_open:
            inseparable = excitation.inseparable or [f"[{label}]" for label in left_open]
            excitation = excitation.model_copy(
                update={"verdict": "insufficient", "level": 0.0, "inseparable": inseparable}
            )
            warnings.append(
                f"This record does not excite {spoken_list(left_open)}, which it therefore cannot determine. "
                "A term with no effect on the free run is reported as 0."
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
        report = Fit(
            kind="scenario",
            outcome="diverged" if result.divergence else "finished",
            **judged(self.record, [series], [self._findings(series, run, x0)], warnings, notes=self._notes),
            equation=equation(parameters),
            delay_profile=self._profile(run, x0),
            responses=run.responses(x0, _PROFILE_SAMPLES, self.record.names),
            bad_samples=self._bad_samples,
            scenario_toml=self._as_scenario(parameters),
            parameters=list(parameters),
            observer_fit=self._observer_fit(result, result.curves["e"]),
            alternatives=result.selection.alternatives if result.selection else [],
            certificate=result.certificate,
            excitation=excitation,
        )
        return attach_series(report, [series])
