"""The fit of a record with no model in mind: a linear model with dead time for each output."""

from functools import cached_property

import numpy as np

from identifier.data.record import Record
from identifier.errors import excerpt
from identifier.estimation.feedback import controller_between
from identifier.estimation.input_effect import fit_without_input
from identifier.estimation.linear.choice import Wanted
from identifier.estimation.linear.condensing import condensed
from identifier.estimation.linear.descent import Delays, refine
from identifier.estimation.linear.figures import Spread, Units
from identifier.estimation.linear.identify import identify
from identifier.estimation.linear.reports import OrderFit
from identifier.estimation.linear.rest import Past
from identifier.estimation.uncertainty import fit_percent
from identifier.estimation.validation import FITTED, SECOND_FILE, UNUSED, Findings, Options, Series, judged, roles_of
from identifier.exports.realisation import as_scenario_text
from identifier.exports.transfer import transfer_text
from identifier.fits import doubts
from identifier.fits.channels import ChannelReport
from identifier.fits.linear_runs import Runner
from identifier.fits.preparation import prepare
from identifier.fits.results import DelayProfile, Fit, attach_series

_PROFILE_POINTS = 11  # on either side of the best dead time


class _OutputModel:
    """The model of one output, and all that is reported of it."""

    def __init__(self, record: Record, output: int, options: Options) -> None:
        self.record = record
        self.options = options
        self.name = record.data.output_channels[output].column
        self.inputs = [channel.column for channel in record.data.input_channels]
        self.roles = roles_of(record, options, output)
        used = np.flatnonzero(self.roles == FITTED)
        self.units = Units.of(record, output, used, held=options.between_samples != "smooth")
        whole = self.units.data(record, used)
        longest = condensed(whole).span / 3
        if options.max_delay is not None:
            longest = min(options.max_delay / self.units.pace, whole.span)
        changes = bool(np.ptp(record.data.inputs[:, used[0] : used[-1]], axis=1).any())
        # With no change of an input among the samples, only a start at rest ties the gain down.
        past = Past(("rest",), may_drift=changes) if options.input_before is not None or not changes else None
        controllers = [controller_between(u[used], whole.y) for u in record.data.inputs]
        self.found = identify(
            whole, Wanted(options.order, options.integrators, Delays(0.0, longest)), past, controllers
        )
        self.skipped = len(whole.y) - len(self.found.data.y)
        self.roles[used[: self.skipped]] = UNUSED
        spread = Spread(self.found.data, self.found.model)
        self.reports = [
            ChannelReport(self.found, spread, self.units, which, (name, self.name))
            for which, name in enumerate(self.inputs)
        ]
        self.channels = [report.channel() for report in self.reports]

    def series(self, second: Record | None) -> Series:
        runner = Runner(self.units, self.options, self.found.model, self.found.data)
        series = runner.series(self.record, 0, self.roles)
        if second:
            series = series.joined(runner.series(second, 1, np.full(len(second.time), float(SECOND_FILE))))
        return series

    @cached_property
    def _levels(self) -> tuple[float | None, float | None]:
        """With the inputs at zero: the output; or if it integrates, its rate or its acceleration."""
        model = self.found.model
        data = self.found.data
        units = self.units
        coefficients = model.free_run(data)[0]
        gains = np.array([channel.gain for channel in self.channels])
        if not model.integrators:
            return float(units.y_centre + units.y_size * coefficients.offset - gains @ units.u_centres), None
        drift = coefficients.drift * units.y_size / units.pace**model.integrators
        for which, branch in enumerate(model.branches):
            if branch.integrators == model.integrators:
                drift -= gains[which] * units.input_level(which, data.input(which, model.start).before)
        return None, float(drift)

    def findings(self) -> Findings:
        found = self.found
        idle = [name for name, effect in zip(self.inputs, found.has_effect, strict=True) if not effect]
        offset, drift = self._levels
        return Findings(
            fit_without_input=fit_without_input(found.data.y, found.model.rows_without_input(found.data)),
            idle_inputs=idle,
            is_unearned=len(idle) == len(self.inputs),
            feedback=found.feedback,
            start=found.model.start,
            offset=offset,
            drift=drift,
        )

    def _channel_warnings(self, which: int) -> list[str]:
        channel = self.channels[which]
        found = self.found
        pace = self.units.pace
        unit = self.record.time_unit
        if sine := found.lone_sines[which]:
            return [doubts.lone_sine(channel, sine.period * pace, unit)]
        warnings = [doubts.lead(channel, unit)] if channel.lead > pace else []
        vague = doubts.about_figures(channel, pace, found.data.span * pace, found.delays.longest * pace, unit)
        if (change := found.gain_changes[which]) and not (vague and len(self.inputs) > 1):
            warnings.append(doubts.changing_gain(channel, change, self.units, which))
        if len(self.inputs) > 1 or len(self.record.outputs) > 1:
            vague = [f"From {excerpt(channel.input)} to {excerpt(self.name)}: {each}" for each in vague]
        return warnings + vague

    def warnings(self) -> list[str]:
        found = self.found
        warnings = [
            each for which, effect in enumerate(found.has_effect) if effect for each in self._channel_warnings(which)
        ]
        if found.feedback == "moving-set-point":
            warnings.append(doubts.moving_set_point(is_predicted=len(found.model.noise) > 0))
        if found.model.start == "off":
            warnings.append(
                "The rig is taken to have rested with its inputs at zero before the record, which fits best. "
                "If they were something else, give the input before the log (--input-before)."
            )
        if self.skipped:
            warnings.append(
                f"The first {self.skipped} samples answer an input from before the record, and were not fitted."
            )
        return warnings

    def orders(self) -> list[OrderFit]:
        """The best model of each order, for the first input."""
        data = self.found.data
        chosen = self.found.model
        rows = []
        for model in dict(sorted((self.found.by_order | {chosen.branches[0].order: chosen}).items())).values():
            branch = model.branches[0]
            alike = model._replace(start="moving") if chosen.start == "moving" else model
            coefficients, simulated = alike.free_run(data)
            transfer = self.units.transfer(0, branch, coefficients.numerators[0])
            rows.append(
                OrderFit(
                    order=branch.order,
                    zeros=branch.zeros,
                    integrators=branch.integrators,
                    fit=fit_percent(data.y, simulated),
                    gain=transfer.numerator[0],
                    delay=transfer.delay,
                    time_constants=transfer.time_constants.tolist(),
                )
            )
        return rows

    def profile(self) -> DelayProfile:
        """The best fit at each dead time of the first input, with the poles fitted again, moving out from the best."""
        data = self.found.searched
        delays = self.found.delays
        best = self.found.model.branches[0]
        reach = max(best.delay, 3.0, min(0.3 * best.longest_lag, delays.longest / 4))
        fits = {}
        for end in np.clip([best.delay - reach, best.delay + reach], *delays):
            model = self.found.model
            for delay in np.linspace(best.delay, end, _PROFILE_POINTS):
                model, loss = refine(data, model.with_branch(0, model.branches[0]._replace(delay=delay)), None, 4)
                fits[float(delay * self.units.pace)] = float(100 * (1 - np.sqrt(loss / data.y.var())))
        return DelayProfile(delays=sorted(fits), fits=[fits[delay] for delay in sorted(fits)])


def check_linear(record: Record, options: Options, second: Record | None) -> None:
    """Raise the `InputError` that the fit would, as far as that is known without fitting."""
    (record,) = prepare([record], second, options).records
    for output in range(len(record.outputs)):
        roles_of(record, options, output)


def fit_linear(record: Record, options: Options, second: Record | None) -> Fit:
    """Fit K (b s + ... + 1) exp(-L s) / (s^m (a s^n + ... + 1)) from each input to each output."""
    (record,), second, bad_samples, notes = prepare([record], second, options)
    models = [_OutputModel(record, output, options) for output in range(len(record.outputs))]
    series = [model.series(second) for model in models]
    channels = [channel for model in models for channel in model.channels]
    findings = [model.findings() for model in models]
    warnings = list(dict.fromkeys(each for model in models for each in model.warnings()))
    first = models[0]
    report = Fit(
        kind="linear",
        **judged(record, series, findings, warnings, [(model.name, model.name) for model in models], notes),
        **channels[0].model_dump(exclude={"input", "output"}),
        equation=transfer_text(channels),
        delay_profile=first.profile(),
        scenario_toml=as_scenario_text(channels, record.sample_time),
        method="prediction" if series[0].is_predicted else "free-run",
        offset=findings[0].offset,
        orders=first.orders(),
        channels=channels,
        responses=[report.responses() for model in models for report in model.reports],
        bad_samples=bad_samples,
    )
    return attach_series(report, series)
