"""A scenario's model driven by a record: the law runs on it, an output-error polish follows, then validation."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from identifier.adaptive import steps
from identifier.adaptive.assembly import Setup, output_at
from identifier.adaptive.parameters import Parameter, equation, unknown_of
from identifier.adaptive.selection.polish import polish_all
from identifier.arrays import Floats, significant
from identifier.data.record import Record
from identifier.errors import InputError
from identifier.estimation.uncertainty import fit_percent
from identifier.estimation.validation import FITTED, SECOND_FILE, UNUSED, Options, Series, judged, roles_of
from identifier.expressions.formula import evaluate
from identifier.fits.results import DelayProfile, Fit
from identifier.models.matrix import Regime, Start
from identifier.models.unknowns import KINDS
from identifier.scenarios.files import Scenario
from identifier.scenarios.result import Result
from identifier.scenarios.simulation import Simulation
from identifier.solver.sources import RecordSource

_START_SAMPLES, _PROFILE_SAMPLES = 3000, 30_000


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
        self.held = (
            options.between_samples == "held"
            if options.between_samples
            else bool(np.mean(np.diff(record.u) == 0) > 0.3)
        )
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
        source = RecordSource(record.time, u, y, self.held)
        if self.given.document.input.history != "0":
            source.earlier[0] = float(evaluate(self.given.system.u_history, [0.0]))
        elif not source.starts_at_zero:
            source.earlier[0] = float(record._earlier_input - self.levels[0])
        return source

    def _output(
        self, source: RecordSource, parameters: Sequence[Parameter], x0: Floats, count: int | None = None
    ) -> Floats:
        model = self.given.system.model
        blocks = model.blocks_with(
            [unknown_of(each) for each in parameters], np.array([each.estimate for each in parameters])
        )
        setup, times = Setup(model, source.noiseless(), (Regime(0.0, blocks),), Start(x0)), source.time[:count]
        step = max(steps.longest_step(setup, times[-1]), source.sample_time / 20)
        try:
            return output_at(setup, times, step, steps=int(30 * times[-1] / step))
        except InputError:  # phi is undefined at this start
            return np.full(len(times), np.nan)

    def _start(self, source: RecordSource, parameters: Sequence[Parameter], count: int) -> Floats:
        """The starting state that fits the first samples best."""
        model, size = self.given.system.model, source.y.std() or 1.0
        guess = model.projector @ self.given.system.design.start.state + model.T0 * source.y[0] / model.CT0
        unit = size / np.abs(model.C).max()

        def residual(shift: Floats) -> Floats:
            miss = self._output(source, parameters, guess + unit * (shift - 1), count) - source.y[:count]
            return np.clip(np.nan_to_num(miss / size, nan=1e3), -1e3, 1e3)

        tries = [
            guess + unit * (least_squares(residual, np.ones(model.n), diff_step=1e-3, max_nfev=12).x - 1),
            0 * guess,
        ]
        return min(tries, key=lambda x0: float(np.sum(residual((x0 - guess) / unit + 1) ** 2)))

    def _series(self, record: Record, roles: Floats, parameters: Sequence[Parameter]) -> Series:
        """One free run through all the samples in use; only its starting state is fitted, on the first of them."""
        used, simulated = np.flatnonzero(roles != UNUSED), np.full(len(roles), np.nan)
        source = self._source(record._part(used[0], used[-1] + 1))
        x0 = self._start(source, parameters, min(int(np.sum(roles == roles[used[0]])), _START_SAMPLES))
        simulated[used[0] : used[-1] + 1] = self._output(source, parameters, x0) + self.levels[1]
        return Series(record.time, record.u, record.y, simulated, roles)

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
                fit_percent(self.source.y[:_PROFILE_SAMPLES], self._output(self.source, moved, x0, _PROFILE_SAMPLES))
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
        if self.given.document.input.u == "0":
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
        parameters, warnings, excitation = result.parameters, list(result.warnings), result.excitation
        if not result.selection and result.outcome != "diverged":
            fit = simulation._courses.get("beside", simulation._main).fit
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
        series = self._series(self.record, self.roles, parameters)
        if self.second:
            series = series.joined(self._series(self.second, np.full(len(self.second.time), SECOND_FILE), parameters))
        return Fit(
            kind="scenario",
            outcome="diverged" if result.divergence else "finished",
            **judged(self.record, series, warnings),
            equation=equation(parameters),
            delay_profile=self._profile(parameters),
            scenario_toml=self._as_scenario(parameters),
            parameters=parameters,
            observer_fit=self._observer_fit(result, result.curves["e"]),
            alternatives=result.selection.alternatives if result.selection else [],
            certificate=result.certificate,
            excitation=excitation,
        )._attach(series)
