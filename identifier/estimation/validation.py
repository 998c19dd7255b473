"""Which samples are fitted and which held out, and the checks of a free run against them."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy import fft

from identifier.arrays import Flags, Floats, standardised
from identifier.data.record import Record
from identifier.data.tidying import FEWEST_SAMPLES
from identifier.errors import InputError, excerpt
from identifier.estimation.uncertainty import fit_percent
from identifier.reports import Report
from identifier.text import spoken_list

POOR_FIT = 50.0  # percent: the error is then half as large as the output's own spread
_MUCH_WORSE = 15.0  # points of fit; held-out data usually scores a few points less
_EARLY_PARTS = 20  # the start of the held-out data is the first of so many parts, before errors have added up

# The default warm-up. A longer one gives a better starting state, and leaves less to be scored.
_WARM_UP_SAMPLES = 50
_WARM_UP_DELAYS = 2  # it lasts at least so many delays: one for the history, and one to fit the state
_WARM_UP_PARTS = 4  # and at most one of so many parts of the held-out samples

_MOST_CORRELATION_LAGS = 50  # enough to show a pattern in a plot
_SAMPLES_PER_LAG = 4  # the correlation at a longer lag rests on too few products
_MOST_GRID_POINTS_PER_SAMPLE = 4  # so that a long gap in a log does not make a huge grid
_NORMAL_99_PERCENT = 2.58  # standard deviations, within which 99% of a normal variable lies

# A sample's role. The numbers are stored with a fit, and index `ROLES`.
UNUSED = 0
FITTED = 1
HELD_OUT = 2
SECOND_FILE = 3  # held out too, in a record of its own
ROLES = ("unused", "fitted", "held out", "second file")

Feedback = Literal["fixed-set-point", "moving-set-point"]


class Series(NamedTuple):
    """One output's samples and the model's, each of shape (samples,). Further records' samples follow the first's."""

    time: Floats
    u: Floats
    y: Floats
    simulated: Floats  # the free run
    role: Floats
    record: Floats  # the index of the record that the sample is from
    predicted: Floats  # one sample ahead; NaN unless the fit was by prediction

    @classmethod
    def of(
        cls, record: Record, place: int, y: Floats, simulated: Floats, role: Floats, predicted: Floats | None = None
    ) -> "Series":
        """The series of one record, which has the index `place`."""
        return cls(
            time=record.time,
            u=record.u,
            y=y,
            simulated=simulated,
            role=role,
            record=np.full(len(y), float(place)),
            predicted=np.full(len(y), np.nan) if predicted is None else predicted,
        )

    def joined(self, other: "Series") -> "Series":
        """These samples followed by the other's."""
        return Series(*np.hstack([self, other]))

    @property
    def is_predicted(self) -> bool:
        """Whether the fit was by prediction."""
        return bool(np.isfinite(self.predicted).any())

    @property
    def is_fitted(self) -> Flags:
        """Which samples of y are known and were fitted."""
        return (self.role == FITTED) & np.isfinite(self.y)

    @property
    def is_held_out(self) -> Flags:
        """Which samples of y are known and were held out, in any record."""
        return (self.role >= HELD_OUT) & np.isfinite(self.y)


class Findings(NamedTuple):
    """What a fit has found out about one output, apart from its scores. See `OutputFit`."""

    fit_without_input: float | None = None  # the score of a constant and the starting state alone
    idle_inputs: Sequence[str] = ()  # the columns of the inputs that explain nothing
    is_unearned: bool = False  # every input is idle
    leaves_rest: bool = False  # the record starts at rest, and the model does not
    has_own_motion: bool = False  # the user's own model, which may be right about a motion that needs no input
    feedback: Feedback | None = None
    start: Literal["rest", "off", "moving"] | None = None
    offset: float | None = None
    drift: float | None = None

    @property
    def rules_out_model(self) -> bool:
        """Whether the log cannot give the plant's response to its inputs, whatever the score."""
        return self.is_unearned or self.feedback == "fixed-set-point"


class OutputFit(Report):
    """How well one output is followed: as a percentage, and as a root mean square in its own unit.

    `fit_from_input` is the part of `fit`, in points, that the starting state and a constant do not reach alone.
    `start`, `offset` and `drift` belong to a linear model.
    """

    name: str
    column: str
    fit: float | None
    rmse: float | None
    validation_fit: float | None
    validation_rmse: float | None
    prediction_fit: float | None
    validation_prediction_fit: float | None
    fit_from_input: float | None = None
    idle_inputs: list[str] = Field(default_factory=list)
    feedback: Feedback | None = None
    start: Literal["rest", "off", "moving"] | None = None
    offset: float | None = None
    drift: float | None = None


class Correlations(Report):
    """Correlations of the residual with itself and with the earlier input. White noise would stay within `band`."""

    lags: list[float]
    auto: list[float]
    cross: list[float]
    band: float


class Options(BaseModel):
    """The settings of a fit, which `identifier.fit` describes."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    order: int | None = Field(default=None, ge=1, le=4)
    max_delay: float | None = Field(default=None, ge=0)
    fit_range: tuple[float, float] | None = None
    validate_range: tuple[float, float] | None = None
    between_samples: Literal["held", "smooth"] | None = None
    subtract: Literal["first", "mean"] | None = None
    search: bool = True
    warm_up: int | None = Field(default=None, ge=0)
    integrators: int | None = Field(default=None, ge=0, le=2)
    input_before: float | list[float] | dict[str, float] | None = None
    keep_bad_samples: bool = False


def warm_up_samples(options: Options, held_out: int, delay_samples: float = 0.0) -> int:
    """How many of a held-out stretch's first samples may set its starting state. It has `held_out` in all."""
    if options.warm_up is None:
        wanted = max(_WARM_UP_SAMPLES, math.ceil(_WARM_UP_DELAYS * delay_samples))
        return min(wanted, held_out // _WARM_UP_PARTS)
    if options.warm_up > held_out - 2:
        raise InputError("warm_up", f"leaves nothing of the {held_out} held-out samples to score; lower it")
    return options.warm_up


def _check_enough_samples(record: Record, field: str, is_chosen: Flags) -> None:
    count = np.count_nonzero(is_chosen)
    if count < FEWEST_SAMPLES:
        remedy = f"widen it within the record's 0 to {record.time[-1]:.6g} {record.time_unit}"
        raise InputError(field, f"leaves {count} samples, too short to determine or judge a model; {remedy}")


def roles_in_time(record: Record, options: Options, usable: Flags | bool = True) -> Floats:
    """Each sample's role. Held-out samples are never fitted, even if the two ranges overlap."""

    def within(start: float, end: float) -> Flags:
        return (record.time >= start) & (record.time <= end) & usable

    fit_range = options.fit_range or (0, math.inf)
    roles = np.full(len(record.time), float(UNUSED))
    roles[within(*fit_range)] = FITTED
    if options.validate_range:
        roles[within(*options.validate_range)] = HELD_OUT
    _check_enough_samples(record, "fit_range", roles == FITTED)
    if options.validate_range:
        _check_enough_samples(record, "validate_range", roles == HELD_OUT)
    return roles


def roles_of(record: Record, options: Options, output: int = 0) -> Floats:
    """Each sample's role for one output of a model that only changing inputs can determine.

    Raises `InputError` if there is no input, or if an input or the output is constant over the data to fit.
    """
    if not record.inputs:
        remedy = "give its column, or type the model as equations, which need none"
        raise InputError("input", f"is missing, and a linear model or a matrix scenario needs one; {remedy}")
    data = record.data
    y = data.outputs[output]
    roles = roles_in_time(record, options, usable=np.isfinite(y))
    fitted = np.flatnonzero(roles == FITTED)
    is_constant = "is constant over the data to fit, so it cannot determine a model"
    for channel, u, earlier in zip(data.input_channels, data.inputs, data.earlier_inputs, strict=True):
        before_last_fitted = np.r_[earlier, u[: fitted[-1]]]
        if np.ptp(before_last_fitted) == 0:
            subject = f"{excerpt(channel.column)} " if len(record.inputs) > 1 else ""
            remedy = (
                f"if it stepped to {earlier:g} as the log began, give its earlier value, such as --input-before 0 "
                "(on the page, Input before the log); otherwise use a stretch where it changes"
            )
            raise InputError("input", f"{subject}{is_constant}; {remedy}")
    if np.ptp(y[fitted]) == 0:
        subject = f"{excerpt(data.output_channels[output].column)} " if len(record.outputs) > 1 else ""
        raise InputError("output", f"{subject}{is_constant}; choose another column")
    return roles


def _correlation(later: Floats, earlier: Floats, lags: int) -> list[float]:
    """The mean of later[k] earlier[k - lag], for each lag from 0 up to `lags`, which is not included."""
    size = fft.next_fast_len(len(later) + lags, real=True)
    transform = fft.rfft(later, size)
    cross_spectrum = transform * fft.rfft(earlier, size).conj()
    sums = fft.irfft(cross_spectrum, size)
    return (sums[:lags] / len(later)).tolist()


def _correlations(series: Series) -> Correlations | None:
    """Over the first record's fitted samples; None if the residual there is constant, or not finite."""
    is_used = series.is_fitted & (series.record == 0)
    if is_used.sum() <= 2:
        return None
    modelled = series.predicted if series.is_predicted else series.simulated
    residual = (series.y - modelled)[is_used]
    time = series.time[is_used]

    # An even grid, so that a lag is a time.
    intervals = round(np.ptp(time) / np.median(np.diff(time)))
    count = min(intervals + 1, _MOST_GRID_POINTS_PER_SAMPLE * len(time))
    grid = np.linspace(time[0], time[-1], count)
    half_interval = (grid[1] - grid[0]) / 2
    nearest = np.minimum(np.searchsorted(time, grid - half_interval), len(time) - 1)
    if not (np.isfinite(residual).all() and np.ptp(residual[nearest])):
        return None

    errors = standardised(residual[nearest])
    u = standardised(series.u[is_used][nearest])
    lags = min(count // _SAMPLES_PER_LAG, _MOST_CORRELATION_LAGS) + 1
    return Correlations(
        lags=(grid[:lags] - grid[0]).tolist(),
        auto=_correlation(errors, errors, lags),
        cross=_correlation(errors, u, lags),
        band=_NORMAL_99_PERCENT / math.sqrt(len(time)),
    )


def _output_fit(name: str, column: str, series: Series, findings: Findings) -> OutputFit:
    """One output's scores and findings. A score is None where it has no samples, or the simulation failed."""

    def percent(modelled: Floats, where: Flags) -> float | None:
        return fit_percent(series.y[where], modelled[where]) if where.any() else None

    def rmse(where: Flags) -> float | None:
        error = float(np.linalg.norm((series.y - series.simulated)[where]))
        return error / math.sqrt(where.sum()) if where.any() and math.isfinite(error) else None

    is_fitted = series.is_fitted
    is_held_out = series.is_held_out
    fit = percent(series.simulated, is_fitted)
    fit_from_input = None
    if fit is not None and findings.fit_without_input is not None:
        fit_from_input = 0.0 if findings.is_unearned else max(fit - findings.fit_without_input, 0.0)
    return OutputFit(
        name=name,
        column=column,
        fit=fit,
        rmse=rmse(is_fitted),
        validation_fit=percent(series.simulated, is_held_out),
        validation_rmse=rmse(is_held_out),
        prediction_fit=percent(series.predicted, is_fitted),
        validation_prediction_fit=percent(series.predicted, is_held_out),
        fit_from_input=fit_from_input,
        idle_inputs=list(findings.idle_inputs),
        feedback=findings.feedback,
        start=findings.start,
        offset=findings.offset,
        drift=findings.drift,
    )


def _input_warning(column: str, findings: Findings) -> str | None:
    """Why a score is not the input's doing, if it is not."""
    if findings.feedback == "fixed-set-point":
        return (
            "This looks like a log taken under feedback at a fixed set point: the input only answers "
            f"{excerpt(column)}, so a fit tends to find the inverse of the controller, and not the plant. Do not trust "
            "these figures. Log again with steps of the set point, or with the controller in manual."
        )
    if not findings.idle_inputs:
        return None
    names = spoken_list([excerpt(name) for name in findings.idle_inputs])
    subject = f"The inputs {names} explain" if len(findings.idle_inputs) > 1 else f"The input {names} explains"
    if findings.is_unearned and findings.has_own_motion:
        return (
            f"{subject} nothing of {excerpt(column)}: the score comes from the starting state and the model's own "
            "motion. Trust no parameter that belongs to an input, and check the columns."
        )
    if findings.is_unearned:
        return (
            f"{subject} nothing of {excerpt(column)}: drift, oscillation and noise alone account for it as well. "
            "Do not use this model. Check the columns, or log again with larger and more frequent changes of the input."
        )
    return f"{subject} too little of {excerpt(column)} to be told from drift and noise; do not rely on those figures."


def _follows_at_first(series: Series, fit: float) -> bool:
    """Whether the free run scores about as well as `fit` at the start of the held-out data."""
    held_out = np.flatnonzero(series.is_held_out)
    if not len(held_out):
        return False
    early = held_out[: max(len(held_out) // _EARLY_PARTS, FEWEST_SAMPLES)]
    early_fit = fit_percent(series.y[early], series.simulated[early]) or 0.0
    return early_fit > fit - _MUCH_WORSE


def _score_warning(output: OutputFit, series: Series, subject: str) -> str | None:
    """What is wrong with an output's scores, if anything is. `subject` names the output."""
    if series.is_predicted:
        fit = output.prediction_fit
        validation_fit = output.validation_prediction_fit
    else:
        fit = output.fit
        validation_fit = output.validation_fit
    if fit is None or fit < POOR_FIT:
        return (
            f"The model explains little of {subject}, so do not trust its figures. "
            "Check the columns and the delays' range."
        )
    is_validated = (series.role >= HELD_OUT).any()
    is_much_worse = validation_fit is None or validation_fit < fit - _MUCH_WORSE
    if not (is_validated and is_much_worse):
        return None
    if _follows_at_first(series, fit):
        return (
            "The model follows the start of the held-out data and then parts from it. In a rig that swings on or "
            "integrates, small errors add up; otherwise the rig drifts, or behaves differently later on."
        )
    return "The model does much worse on the held-out data: it is overfitted, or the rig drifts or is nonlinear."


def _warnings(
    outputs: Sequence[OutputFit], all_series: Sequence[Series], all_findings: Sequence[Findings]
) -> list[str]:
    """The warnings about all the outputs. Those that rule the model out come first."""
    ruling_out = []
    others = []
    for output, series, findings in zip(outputs, all_series, all_findings, strict=True):
        about_input = _input_warning(output.column, findings)
        if about_input and findings.rules_out_model:
            ruling_out.append(about_input)
        elif about_input:
            others.append(about_input)
        if findings.leaves_rest:
            others.append(
                f"The record starts at rest, but the model does not: it moves {excerpt(output.column)} even with the "
                "input held. Its starting state is making up for a drift or a missing term, so distrust the gain. "
                "Make the resting level known, or add the term."
            )
        score_matters = not findings.rules_out_model or (findings.has_own_motion and findings.is_unearned)
        if score_matters:
            about_score = _score_warning(output, series, subject="the output" if len(outputs) == 1 else output.name)
            if about_score:
                others.append(about_score)
    return ruling_out + list(dict.fromkeys(others))


def common_fields(
    record: Record,
    series: Sequence[Series],
    findings: Sequence[Findings],
    warnings: list[str],
    names: Sequence[tuple[str, str]] | None = None,
    notes: list[str] | None = None,
) -> dict[str, Any]:
    """The fields that every `Fit` has. Its own scores and correlations are those of the first output.

    Args:
        record: The first record.
        series: One for each output.
        findings: One for each output.
        warnings: The fitter's own. They follow those about the findings and the scores.
        names: Each output's name and column; by default, those of the record's one output.
        notes: They follow the warnings; by default, the record's notes.
    """
    input_name, output_name = record.names
    names = names or [(output_name, output_name)]
    if notes is None:
        notes = record.notes
    outputs = [
        _output_fit(name, column, own_series, own_findings)
        for (name, column), own_series, own_findings in zip(names, series, findings, strict=True)
    ]
    return {
        **outputs[0].model_dump(exclude={"name", "column", "start", "offset", "drift"}),
        "input": input_name,
        "output": output_name,
        "time_unit": record.time_unit,
        "outputs": outputs,
        "warnings": _warnings(outputs, series, findings) + warnings + notes,
        "correlations": _correlations(series[0]),
    }
