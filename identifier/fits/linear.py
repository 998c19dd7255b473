"""The fit of a record with no model in mind: a linear model with dead time for each output."""

import numpy as np

from identifier.arrays import Integers
from identifier.data.record import Record
from identifier.errors import excerpt
from identifier.estimation.feedback import controller_between
from identifier.estimation.input_effect import fit_without_input
from identifier.estimation.linear.choice import Wanted
from identifier.estimation.linear.condensing import condensed
from identifier.estimation.linear.descent import Delays, refine
from identifier.estimation.linear.figures import DeltaMethod, Units
from identifier.estimation.linear.identify import Identified, identify
from identifier.estimation.linear.model import LinearModel
from identifier.estimation.linear.reports import OrderFit
from identifier.estimation.linear.rest import PossibleStarts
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
)
from identifier.exports.realisation import as_scenario_text
from identifier.exports.transfer import transfer_text
from identifier.fits import doubts
from identifier.fits.channels import ChannelReport
from identifier.fits.linear_runs import FreeRunner
from identifier.fits.preparation import prepare
from identifier.fits.results import DelayProfile, Fit, attach_series

# The profile of the fit against the dead time. It is only drawn, so it is kept cheap.
_PROFILE_POINTS = 11  # on either side of the best dead time, which is one of them
_PROFILE_EFFORT = 4  # for each point's refit, which starts from its neighbour's poles
_PROFILE_LEAST_REACH = 3.0  # samples
_PROFILE_LAG_SHARE = 0.3  # of the slowest time constant: a slow plant's fit changes only over such a reach


def _identify(record: Record, units: Units, fitted: Integers, options: Options) -> Identified:
    """Search for the model of the `fitted` samples of one output."""
    data = units.data(record, fitted)
    if options.max_delay is None:
        longest_delay = condensed(data).span / 3  # so that most of the searched samples answer a logged input
    else:
        longest_delay = min(options.max_delay / units.sample_time, data.span)
    wanted = Wanted(options.order, options.integrators, Delays(0.0, longest_delay))

    # With no change of an input among the samples, only a start at rest ties the gain down.
    inputs = record.data.inputs
    has_input_change = bool(np.ptp(inputs[:, fitted[0] : fitted[-1]], axis=1).any())
    past = None
    if options.input_before is not None or not has_input_change:
        past = PossibleStarts(("rest",), may_drift=has_input_change)
    controllers = [controller_between(u[fitted], data.y) for u in inputs]
    return identify(data, wanted, past, controllers)


class _OutputModel:
    """The model of one output, and all that is reported of it."""

    def __init__(self, record: Record, output: int, options: Options) -> None:
        self.record = record
        self.options = options
        self.name = record.data.output_channels[output].column
        self.inputs = [channel.column for channel in record.data.input_channels]
        self.roles = roles_of(record, options, output)
        fitted = np.flatnonzero(self.roles == FITTED)
        self.units = Units.of(record, output, fitted, held=options.between_samples != "smooth")
        self.identified = _identify(record, self.units, fitted, options)
        self.skipped_samples = len(fitted) - len(self.identified.data.y)
        self.roles[fitted[: self.skipped_samples]] = UNUSED
        spread = DeltaMethod(self.identified.data, self.identified.model)
        self.reports = [
            ChannelReport(self.identified, spread, self.units, input_index, names=(name, self.name))
            for input_index, name in enumerate(self.inputs)
        ]
        self.channels = [report.channel() for report in self.reports]

    def series(self, second: Record | None) -> Series:
        """The free run through the record, and then through any second one."""
        runner = FreeRunner(self.units, self.options, self.identified.model, self.identified.data)
        series = runner.series(self.record, record_index=0, roles=self.roles)
        if second is None:
            return series
        second_roles = np.full(len(second.time), float(SECOND_FILE))
        return series.joined(runner.series(second, record_index=1, roles=second_roles))

    def _offset(self) -> float | None:
        """The output at which the model rests with its inputs at zero; None if it integrates."""
        model = self.identified.model
        if model.integrators:
            return None
        units = self.units
        coefficients, _ = model.free_run(self.identified.data)
        gains = np.array([channel.gain for channel in self.channels])
        at_central_inputs = units.y_centre + units.y_size * coefficients.offset
        return float(at_central_inputs - gains @ units.u_centres)

    def _drift(self) -> float | None:
        """With the inputs at zero, the rate of an output with one integrator, or the acceleration of one with two."""
        model = self.identified.model
        if not model.integrators:
            return None
        data = self.identified.data
        units = self.units
        coefficients, _ = model.free_run(data)
        drift = coefficients.drift * units.y_size / units.sample_time**model.integrators
        for input_index, branch in enumerate(model.branches):
            if branch.integrators == model.integrators:
                earlier_input = units.input_level(input_index, data.input(input_index, model.start).before)
                drift -= self.channels[input_index].gain * earlier_input
        return float(drift)

    def findings(self) -> Findings:
        identified = self.identified
        model = identified.model
        idle = [name for name, has_effect in zip(self.inputs, identified.has_effect, strict=True) if not has_effect]
        return Findings(
            fit_without_input=fit_without_input(identified.data.y, model.rows_without_input(identified.data)),
            idle_inputs=idle,
            is_unearned=len(idle) == len(self.inputs),
            feedback=identified.feedback,
            start=model.start,
            offset=self._offset(),
            drift=self._drift(),
        )

    def _channel_warnings(self, input_index: int) -> list[str]:
        channel = self.channels[input_index]
        identified = self.identified
        sample_time = self.units.sample_time
        unit = self.record.time_unit
        sine = identified.lone_sines[input_index]
        if sine:
            return [doubts.lone_sine(channel, sine.period * sample_time, unit)]

        warnings = []
        if channel.lead > sample_time:
            warnings.append(doubts.lead(channel, unit))
        about_figures = doubts.about_figures(
            channel,
            sample_time,
            span=identified.data.span * sample_time,
            max_delay=identified.delays.longest * sample_time,
            unit=unit,
        )
        has_several_inputs = len(self.inputs) > 1
        is_vague_among_several = has_several_inputs and bool(about_figures)
        gain_change = identified.gain_changes[input_index]
        if gain_change and not is_vague_among_several:
            warnings.append(doubts.changing_gain(channel, gain_change, self.units, input_index))
        if has_several_inputs or len(self.record.outputs) > 1:
            prefix = f"From {excerpt(channel.input)} to {excerpt(self.name)}: "
            about_figures = [prefix + warning for warning in about_figures]
        return warnings + about_figures

    def warnings(self) -> list[str]:
        identified = self.identified
        warnings = []
        for input_index, has_effect in enumerate(identified.has_effect):
            if has_effect:
                warnings += self._channel_warnings(input_index)
        if identified.feedback == "moving-set-point":
            warnings.append(doubts.moving_set_point(is_predicted=len(identified.model.noise) > 0))
        if identified.model.start == "off":
            warnings.append(
                "The rig is taken to have rested with its inputs at zero before the record, which fits best. "
                "If they were something else, give the input before the log (--input-before)."
            )
        if self.skipped_samples:
            warnings.append(
                f"The first {self.skipped_samples} samples answer an input from before the record, and were not fitted."
            )
        return warnings

    def _order_fit(self, model: LinearModel) -> OrderFit:
        """The model gets a fitted starting state if the chosen one has one, so that their scores can be compared."""
        data = self.identified.data
        if self.identified.model.start == "moving":
            model = model._replace(start="moving")
        coefficients, simulated = model.free_run(data)
        branch = model.branches[0]
        transfer = self.units.transfer(0, branch, coefficients.numerators[0])
        return OrderFit(
            order=branch.order,
            zeros=branch.zeros,
            integrators=branch.integrators,
            fit=fit_percent(data.y, simulated),
            gain=transfer.numerator[0],
            delay=transfer.delay,
            time_constants=transfer.time_constants.tolist(),
        )

    def orders(self) -> list[OrderFit]:
        """The best model of each order, for the first input."""
        chosen = self.identified.model
        by_order = self.identified.by_order | {chosen.branches[0].order: chosen}
        return [self._order_fit(by_order[order]) for order in sorted(by_order)]

    def profile(self) -> DelayProfile:
        """The best fit at each dead time of the first input, with the poles fitted again, moving out from the best."""
        data = self.identified.searched
        allowed = self.identified.delays
        best = self.identified.model.branches[0]
        reach_for_lag = min(_PROFILE_LAG_SHARE * best.longest_lag, allowed.longest / 4)
        reach = max(best.delay, _PROFILE_LEAST_REACH, reach_for_lag)
        fit_at_delay = {}
        for end in np.clip([best.delay - reach, best.delay + reach], allowed.shortest, allowed.longest):
            model = self.identified.model
            for delay in np.linspace(best.delay, end, _PROFILE_POINTS):
                moved = model.with_branch(0, model.branches[0]._replace(delay=delay))
                model, mean_square = refine(data, moved, delays=None, effort=_PROFILE_EFFORT)
                percent = 100 * (1 - np.sqrt(mean_square / data.y.var()))
                fit_at_delay[float(delay * self.units.sample_time)] = float(percent)
        delays = sorted(fit_at_delay)
        return DelayProfile(delays=delays, fits=[fit_at_delay[delay] for delay in delays])


def check_linear(record: Record, options: Options, second: Record | None) -> None:
    """Raise the `InputError` that the fit would, as far as that is known without fitting."""
    record = prepare([record], second, options).records[0]
    for output in range(len(record.outputs)):
        roles_of(record, options, output)


def fit_linear(record: Record, options: Options, second: Record | None) -> Fit:
    """Fit K (b s + ... + 1) exp(-L s) / (s^m (a s^n + ... + 1)) from each input to each output."""
    prepared = prepare([record], second, options)
    record = prepared.records[0]
    models = [_OutputModel(record, output, options) for output in range(len(record.outputs))]
    series = [model.series(prepared.second) for model in models]
    channels = [channel for model in models for channel in model.channels]
    findings = [model.findings() for model in models]
    warnings = [warning for model in models for warning in model.warnings()]
    distinct_warnings = list(dict.fromkeys(warnings))
    names_and_columns = [(model.name, model.name) for model in models]
    report = Fit(
        kind="linear",
        **common_fields(record, series, findings, distinct_warnings, names_and_columns, prepared.notes),
        **channels[0].model_dump(exclude={"input", "output"}),
        equation=transfer_text(channels),
        delay_profile=models[0].profile(),
        scenario_toml=as_scenario_text(channels, record.sample_time),
        method="prediction" if series[0].is_predicted else "free-run",
        offset=findings[0].offset,
        orders=models[0].orders(),
        channels=channels,
        responses=[report.responses() for model in models for report in model.reports],
        bad_samples=prepared.bad_samples,
    )
    return attach_series(report, series)
