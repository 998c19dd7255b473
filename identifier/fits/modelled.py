"""A scenario's model driven by a record: the law runs on it, an output-error polish follows, then validation."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from identifier.adaptive.excitation import Excitation
from identifier.adaptive.parameters import Parameter, equation, terms_among, unknown_of
from identifier.adaptive.selection.polish import polish_all
from identifier.adaptive.selection.readings import Kind, reading_of, readings_of
from identifier.arrays import TINY, Floats, Integers, significant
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
    common_fields,
    roles_of,
    warm_up_samples,
)
from identifier.expressions.formula import evaluate
from identifier.fits.earning import findings_of
from identifier.fits.matrix_runs import FreeRun
from identifier.fits.preparation import prepare
from identifier.fits.results import DelayProfile, Fit, attach_series
from identifier.laws import GRADIENT
from identifier.models.matrix import MatrixModel
from identifier.models.unknowns import KINDS
from identifier.scenarios.files import Scenario
from identifier.scenarios.result import Result
from identifier.scenarios.runner import Runner
from identifier.solver.sources import RecordSource, Source
from identifier.text import spoken_list

# Runs that are repeated many times stop after so many samples, which bounds their cost on a long record.
_START_SAMPLES = 3000  # to fit the starting state
_TRIAL_SAMPLES = 30_000  # to compare variants of the model

_HELD_SHARE = 0.3  # an input is taken as held if more than this share of its samples repeat the one before
_FEWEST_DELAYS_IN_RECORD = 3  # times the longest candidate, so that most samples have a logged past
_UNDETERMINED = 10.0  # a standard error of this many times the largest coefficient
_NO_TRACE = 1e-3  # of y's spread: a term that moves the free run by less has no effect
_PROFILE_POINTS = 21
_PROFILE_REACH = 0.5  # of the delay, on either side
_EXPORTED_DIGITS = 6
_EXPORTED_BITS = 100  # of the PRBS that drives an exported scenario, over the record's length


class _OperatingPoint(NamedTuple):
    """What is taken off u and y before the model sees them."""

    u: float
    y: float


def _operating_point(record: Record, fitted: Integers, subtract: str | None) -> _OperatingPoint:
    if subtract == "first":
        return _OperatingPoint(record.u[fitted[0]], record.y[fitted[0]])
    if subtract == "mean":
        return _OperatingPoint(record.u[fitted].mean(), record.y[fitted].mean())
    return _OperatingPoint(0.0, 0.0)


def _is_input_held(record: Record, between_samples: str | None) -> bool:
    if between_samples:
        return between_samples == "held"
    repeats = np.diff(record.u) == 0
    return bool(repeats.mean() > _HELD_SHARE)


def without_longer_delays(scenario: Scenario, max_delay: float | None) -> Scenario:
    """A matrix scenario without its candidates beyond `max_delay`."""
    unknowns = scenario.system.design.unknowns
    if max_delay is None or all(unknown.delay <= max_delay for unknown in unknowns):
        return scenario
    delays: dict[str, list[float]] = {kind: [] for kind in KINDS}
    for unknown in unknowns:
        if unknown.component == 0 and unknown.delay <= max_delay:
            delays[unknown.kind].append(unknown.delay)
    return scenario.updated({"identifier.delays": delays})


def _check_one_input_and_output(record: Record) -> None:
    for field, signals in (("input", record.inputs), ("output", record.outputs)):
        if len(signals) > 1:
            remedy = "give one of each, or type the model as equations, which may have any number"
            raise InputError(field, f"must be one signal for a matrix scenario; {remedy}")


def _plant_terms(model: MatrixModel, parameters: Sequence[Parameter]) -> list[dict[str, Any]]:
    """The known parts plus the rounded estimates, as a scenario's terms."""
    values = np.array([significant(each.estimate, _EXPORTED_DIGITS) for each in parameters])
    unknowns = [unknown_of(each)._replace(delay=significant(each.delay, _EXPORTED_DIGITS)) for each in parameters]
    terms = []
    for delay, block in sorted(model.blocks_with(unknowns, values).items()):
        term: dict[str, Any] = {"delay": delay}
        for kind in KINDS:
            matrix = block[:, model.columns(kind)]
            if matrix.any():
                term[kind] = matrix + 0.0  # which turns -0.0 into 0.0
        terms.append(term)
    return terms


def _as_insufficient(excitation: Excitation, undetermined: list[str]) -> Excitation:
    inseparable = excitation.inseparable or [f"[{label}]" for label in undetermined]
    return excitation.model_copy(update={"verdict": "insufficient", "level": 0.0, "inseparable": inseparable})


class ModelFit:
    """The plan of a fit of a matrix scenario. The caller runs the law, and `conclude` takes the run from there.

    Attributes:
        scenario: What the law runs: the given scenario without its plant and noise, for as long as the record lasts.
        source: The samples that it runs on.
    """

    def __init__(self, record: Record, scenario: Scenario, options: Options, second: Record | None) -> None:
        _check_one_input_and_output(record)
        self._prepared = prepare([record], second, options)
        record = self._prepared.records[0]
        scenario = without_longer_delays(scenario, options.max_delay)
        self._record = record
        self._options = options
        self._system = scenario.system
        self._input_formulas = scenario.to_dict().get("input", {})

        self._roles = roles_of(record, options)
        fitted = np.flatnonzero(self._roles == FITTED)
        if (self._roles[fitted[0] : fitted[-1]] > FITTED).any():
            message = "lies inside the range to fit, which a law must run through; move it to one end"
            raise InputError("validate_range", message)
        unknowns = self._system.design.unknowns
        if not unknowns:
            message = "lists no unknowns, so there is nothing to fit; list candidate delays"
            raise InputError("identifier.delays", message)

        self._operating_point = _operating_point(record, fitted, options.subtract)
        self._is_held = _is_input_held(record, options.between_samples)
        self._reading: Kind | None = None  # of the input between samples; None reads it as the law does
        self._drives: dict[tuple[RecordSource, Kind], Source] = {}
        self._y_spread = float(np.nanstd(record.y[fitted]))
        self.source = self._source(record, fitted)

        duration = float(self.source.time[-1])
        self.scenario = scenario.updated({"plant": None, "noise": None, "run.duration": duration})
        if duration < _FEWEST_DELAYS_IN_RECORD * max(unknown.delay for unknown in unknowns):
            message = "is too short to determine the model: it must last several times the longest candidate delay"
            raise InputError("record", message)

    def _has_formula(self, key: str) -> bool:
        """Whether the scenario gives anything but 0 for `u` or `history` under [input]."""
        return self._input_formulas.get(key, "0") not in ("0", 0)

    def _source(self, record: Record, samples: Integers) -> RecordSource:
        """A record from the first of the `samples` to the last, with y interpolated where it is missing.

        Before that the input is what the user says; or the scenario's history; or 0 if y starts at 0; or else steady.
        """
        part = as_record(record.data.part(samples[0], samples[-1] + 1))
        is_known = np.isfinite(part.y)
        filled_y = np.interp(part.time, part.time[is_known], part.y[is_known])
        source = RecordSource(
            time=part.time,
            u=part.u - self._operating_point.u,
            y=filled_y - self._operating_point.y,
            held=self._is_held,
            spread=self._y_spread,
            is_stated=bool(self._options.between_samples),
        )
        records_earlier_input = float(part.data.earlier_inputs[0] - self._operating_point.u)
        if self._options.input_before is not None:
            source.earlier[0] = records_earlier_input
        elif self._has_formula("history"):
            source.earlier[0] = float(evaluate(self._system.u_history, [0.0]))
        elif not source.starts_at_zero:
            source.earlier[0] = records_earlier_input
        return source

    def _drive(self, source: RecordSource) -> Source:
        """The input of a free run."""
        if self._reading is None:
            return source.noiseless()
        key = (source, self._reading)
        if key not in self._drives:
            self._drives[key] = reading_of(source, self._reading).source
        return self._drives[key]

    def _adopt_best_reading(self, parameters: Sequence[Parameter]) -> None:
        """Selection's delays belong to its own reading of the input, which is the one that they fit best.

        Its fitted edge times are not taken over: they came from y, and a free run is judged from u alone.
        """
        error_norms: dict[Kind, float] = {}
        for reading in readings_of(self.source):
            self._drives[self.source, reading.kind] = reading.source
            run = FreeRun(self._system.model, parameters, self.source, reading.source)
            simulated = run.output(self._starting_state(run), _TRIAL_SAMPLES)
            error_norm = np.linalg.norm(self.source.y[:_TRIAL_SAMPLES] - simulated)
            error_norms[reading.kind] = float(np.nan_to_num(error_norm, nan=np.inf))
        self._reading = min(error_norms, key=lambda kind: error_norms[kind])

    def _free_run(self, source: RecordSource, parameters: Sequence[Parameter]) -> FreeRun:
        return FreeRun(self._system.model, parameters, source, self._drive(source))

    def _starting_state(self, run: FreeRun, count: int = _START_SAMPLES) -> Floats:
        guess = self._system.design.start.state
        return run.fit_starting_state(guess, min(count, len(run.source.time)), self._y_spread)

    def _record_series(
        self, record: Record, record_index: int, roles: Floats, parameters: Sequence[Parameter]
    ) -> Series:
        """One free run through all of a record's samples that are in use.

        Its starting state is fitted to the first of them; and if those are held out, to their warm-up alone.
        """
        roles = roles.copy()
        used = np.flatnonzero(roles != UNUSED)
        held_out = np.flatnonzero(roles > FITTED)
        source = self._source(record, used)
        starts_held_out = roles[used[0]] != FITTED
        start_samples = min(int(np.sum(roles == FITTED)), _START_SAMPLES)
        if starts_held_out or (len(held_out) and self._options.warm_up):
            longest_delay = max((each.delay for each in parameters), default=0.0)
            warm_up = warm_up_samples(self._options, len(held_out), longest_delay / source.sample_time)
            roles[held_out[:warm_up]] = UNUSED
            if starts_held_out:
                start_samples = warm_up

        run = self._free_run(source, parameters)
        x0 = self._starting_state(run, start_samples)
        simulated = np.full(len(roles), np.nan)
        simulated[used[0] : used[-1] + 1] = run.output(x0) + self._operating_point.y
        return Series.of(record, record_index, record.y, simulated, roles)

    def _series(self, parameters: Sequence[Parameter]) -> Series:
        """The free run through the record, and then through any second one."""
        series = self._record_series(self._record, 0, self._roles, parameters)
        second = self._prepared.second
        if second is None:
            return series
        second_roles = np.full(len(second.time), float(SECOND_FILE))
        return series.joined(self._record_series(second, 1, second_roles, parameters))

    def _profile(self, run: FreeRun, x0: Floats) -> DelayProfile | None:
        """The fit as the delay of the largest delayed coefficient moves, with every coefficient held."""
        delayed = [each for each in run.parameters if each.delay]
        if not delayed:
            return None
        centre = max(delayed, key=lambda each: abs(each.estimate)).delay
        offsets = np.linspace(-1, 1, _PROFILE_POINTS) ** 3  # dense near the centre, where the peak is
        delays = (centre * (1 + _PROFILE_REACH * offsets)).tolist()
        fits = []
        for delay in delays:
            moved = [
                each.model_copy(update={"delay": delay}) if each.delay == centre else each for each in run.parameters
            ]
            simulated = run._replace(parameters=moved).output(x0, _TRIAL_SAMPLES)
            fits.append(fit_percent(self.source.y[:_TRIAL_SAMPLES], simulated))
        return DelayProfile(delays=delays, fits=fits)

    def _mark_undetermined(self, run: FreeRun, x0: Floats) -> tuple[list[Parameter], list[str]]:
        """The terms, and the labels of those that the record leaves open, which get no standard error.

        One that leaves no trace in the free run is set to zero too, as its value is only where the search left it.
        """
        determined = [abs(each.estimate) for each in run.parameters if each.stderr and each.stderr < abs(each.estimate)]
        largest_stderr = _UNDETERMINED * max(determined, default=math.inf)
        parameters = list(run.parameters)
        labels = []
        for i, term in enumerate(run.parameters):
            if (term.stderr or 0.0) <= largest_stderr:
                continue
            labels.append(term.label)
            with_term = run._replace(parameters=parameters).output(x0, _TRIAL_SAMPLES)
            parameters[i] = term.model_copy(update={"estimate": 0.0, "stderr": None})
            without_term = run._replace(parameters=parameters).output(x0, _TRIAL_SAMPLES)
            leaves_no_trace = np.abs(without_term - with_term).max() < _NO_TRACE * self._y_spread
            if not leaves_no_trace:
                parameters[i] = term.model_copy(update={"stderr": None})
        return parameters, labels

    def _findings(self, series: Series, run: FreeRun, x0: Floats) -> Findings:
        first = np.flatnonzero(self._roles == FITTED)[0]
        end = first + len(self.source.time)
        unforced = np.full(len(series.y), np.nan)
        unforced[first:end] = run.unforced().output(x0) + self._operating_point.y
        return findings_of(self._record, series, unforced)

    def _scenario_toml(self, parameters: Sequence[Parameter]) -> str | None:
        """The fitted model as a plant. If the scenario has no input, a PRBS of the record's size drives it."""
        settings: dict[str, Any] = {
            "title": "Fitted model",
            "notes": "The model fitted to your record.",
            "plant": {"terms": _plant_terms(self._system.model, parameters)},
        }
        if not self._has_formula("u"):
            bit_time = significant(self.source.time[-1] / _EXPORTED_BITS)
            settings["input.u"] = f"{self.source.u.mean():.3g} + {self.source.u.std():.3g}*prbs(t, {bit_time:g}, 1)"
        try:
            return self.scenario.updated(settings).to_toml()
        except InputError:  # estimates that have run away pass a scenario's limits
            return None

    def _observer_fit(self, result: Result) -> float | None:
        """Least squares takes yhat = y, so only the gradient law has an output error."""
        error = result.curves["e"]
        if result.law != GRADIENT or len(error) < 2:
            return None
        intervals = np.diff(result.curves.time) + TINY  # the curves' points are unevenly spaced
        root_mean_square = math.sqrt(np.average(error[1:] ** 2, weights=intervals))
        return 100 * (1 - root_mean_square / self.source.y.std())

    def _polished(self, runner: Runner, parameters: Sequence[Parameter]) -> list[Parameter] | None:
        """The output-error fit that starts from the law's estimates, if one is possible."""
        least_squares = runner.least_squares
        assert least_squares is not None
        estimates = np.array([each.estimate for each in parameters])
        return polish_all(self.source, least_squares.law, estimates)

    def _warnings(self, excitation: Excitation, undetermined: list[str]) -> list[str]:
        warnings = []
        if undetermined:
            warnings.append(
                f"This record does not excite {spoken_list(undetermined)}, which it therefore cannot determine. "
                "A term with no effect on the free run is reported as 0."
            )
        if excitation.verdict != "sufficient":
            warnings.append(f"This record cannot determine every unknown well. {excitation.summary}")
        point = self._operating_point
        if point.u or point.y:
            warnings.append(f"The model is in deviations from u = {point.u:.6g} and y = {point.y:.6g}.")
        return warnings

    def conclude(self, runner: Runner, result: Result) -> Fit:
        """Polish and validate what the law found. `result` is the run's last, with all its curves."""
        parameters = terms_among(result.parameters)
        warnings = list(result.warnings)
        if result.selection:
            self._adopt_best_reading(parameters)
        elif result.outcome != "diverged":
            polished = self._polished(runner, parameters)
            if polished:
                parameters = polished
            else:
                warnings.append("No output-error polish was possible, so these are the law's own estimates.")

        run = self._free_run(self.source, parameters)
        x0 = self._starting_state(run)
        parameters, undetermined = self._mark_undetermined(run, x0)
        run = run._replace(parameters=parameters)
        excitation = _as_insufficient(result.excitation, undetermined) if undetermined else result.excitation
        warnings += self._warnings(excitation, undetermined)

        series = self._series(parameters)
        findings = self._findings(series, run, x0)
        report = Fit(
            kind="scenario",
            outcome="diverged" if result.divergence else "finished",
            **common_fields(self._record, [series], [findings], warnings, notes=self._prepared.notes),
            equation=equation(parameters),
            delay_profile=self._profile(run, x0),
            responses=run.responses(x0, _TRIAL_SAMPLES, self._record.names),
            bad_samples=self._prepared.bad_samples,
            scenario_toml=self._scenario_toml(parameters),
            parameters=list(parameters),
            observer_fit=self._observer_fit(result),
            alternatives=result.selection.alternatives if result.selection else [],
            certificate=result.certificate,
            excitation=excitation,
        )
        return attach_series(report, [series])
