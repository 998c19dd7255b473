"""Which samples are fitted and which held out, and the checks of a free run against them."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy import fft

from identifier.arrays import Floats
from identifier.data.record import Record
from identifier.data.tidying import FEWEST_SAMPLES
from identifier.errors import InputError, excerpt
from identifier.estimation.uncertainty import fit_percent
from identifier.reports import Report
from identifier.text import spoken_list

POOR_FIT = 50.0
_MUCH_WORSE = 15.0  # points of fit
_WARM_UP = 50  # samples, unless the delays need more or the data has too few
UNUSED, FITTED, HELD_OUT, SECOND_FILE = range(4)
ROLES = ("unused", "fitted", "held out", "second file")
Feedback = Literal["fixed-set-point", "moving-set-point"]


class Series(NamedTuple):
    """One output's samples beside the free run, each with its role. Further records' samples follow the first's."""

    time: Floats
    u: Floats
    y: Floats
    simulated: Floats
    role: Floats
    record: Floats  # its place among the records
    predicted: Floats  # one sample ahead; NaN unless the fit was by prediction

    @classmethod
    def of(
        cls, record: Record, place: int, y: Floats, simulated: Floats, role: Floats, predicted: Floats | None = None
    ) -> "Series":
        """The series of one record."""
        predicted = np.full(len(y), np.nan) if predicted is None else predicted
        return cls(record.time, record.u, y, simulated, role, np.full(len(y), float(place)), predicted)

    def joined(self, other: "Series") -> "Series":
        """These samples, then those."""
        return Series(*np.hstack([self, other]))

    @property
    def is_predicted(self) -> bool:
        """Whether the fit was by prediction."""
        return bool(np.isfinite(self.predicted).any())


class Findings(NamedTuple):
    """What a fit has found out about one output, apart from its scores. See `OutputFit`."""

    fit_without_input: float | None = None
    idle_inputs: Sequence[str] = ()
    is_unearned: bool = False  # every input is idle
    leaves_rest: bool = False  # the record starts at rest, and the model does not
    has_own_motion: bool = False  # the user's own model, which may be right about a motion that needs no input
    feedback: Feedback | None = None
    start: Literal["rest", "off", "moving"] | None = None
    offset: float | None = None
    drift: float | None = None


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
    """Of the free run's residual, with itself and with the earlier input. White noise would stay within `band`."""

    lags: list[float]
    auto: list[float]
    cross: list[float]
    band: float


class Options(BaseModel):
    """The settings of a fit; see `fit`."""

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
    """How many of a held-out stretch's first samples may set its starting state."""
    if options.warm_up is None:
        return min(max(_WARM_UP, math.ceil(2 * delay_samples)), held_out // 4)
    if options.warm_up > held_out - 2:
        raise InputError("warm_up", f"leaves nothing of the {held_out} held-out samples to score; lower it")
    return options.warm_up


def roles_in_time(record: Record, options: Options, usable: Floats | bool = True) -> Floats:
    """Each sample's role. Held-out samples are never fitted, even if the two ranges overlap."""

    def within(ends: tuple[float, float]) -> Any:
        return (record.time >= ends[0]) & (record.time <= ends[1]) & usable

    roles = np.where(within(options.fit_range or (0, math.inf)), FITTED, UNUSED).astype(float)
    wanted = {"fit_range": FITTED}
    if options.validate_range:
        roles[within(options.validate_range)] = HELD_OUT
        wanted["validate_range"] = HELD_OUT
    for field, role in wanted.items():
        if (count := np.sum(roles == role)) < FEWEST_SAMPLES:
            remedy = f"widen it within the record's 0 to {record.time[-1]:.6g} {record.time_unit}"
            raise InputError(field, f"leaves {count} samples, too short to determine or judge a model; {remedy}")
    return roles


def roles_of(record: Record, options: Options, output: int = 0) -> Floats:
    """The same for one output of a model that only changing inputs can determine."""
    if not record.inputs:
        remedy = "give its column, or type the model as equations, which need none"
        raise InputError("input", f"is missing, and a linear model or a matrix scenario needs one; {remedy}")
    y = record.data.outputs[output]
    roles = roles_in_time(record, options, np.isfinite(y))
    used = np.flatnonzero(roles == FITTED)
    constant = "is constant over the data to fit, so it cannot determine a model"
    for channel, u, earlier in zip(
        record.data.input_channels, record.data.inputs, record.data.earlier_inputs, strict=True
    ):
        if np.ptp(np.r_[earlier, u[: used[-1]]]) == 0:
            subject = f"{excerpt(channel.column)} " if len(record.inputs) > 1 else ""
            remedy = (
                f"if it stepped to {earlier:g} as the log began, give its earlier value, such as --input-before 0 "
                "(on the page, Input before the log); otherwise use a stretch where it changes"
            )
            raise InputError("input", f"{subject}{constant}; {remedy}")
    if np.ptp(y[used]) == 0:
        subject = f"{excerpt(record.data.output_channels[output].column)} " if len(record.outputs) > 1 else ""
        raise InputError("output", f"{subject}{constant}; choose another column")
    return roles


def _correlations(time: Floats, residual: Floats, u: Floats) -> Correlations | None:
    """On an even grid, so that a lag is a time."""
    count = min(round(np.ptp(time) / np.median(np.diff(time))) + 1, 4 * len(time))
    grid = np.linspace(time[0], time[-1], count)
    nearest = np.minimum(np.searchsorted(time, grid - (grid[1] - grid[0]) / 2), len(time) - 1)
    if not (np.isfinite(residual).all() and np.ptp(residual[nearest])):
        return None
    error, drive = ((each - each.mean()) / (each.std() or 1) for each in (residual[nearest], u[nearest]))
    lags = min(count // 4, 50) + 1
    size = fft.next_fast_len(count + lags, real=True)
    transform = fft.rfft(error, size)
    auto, cross = (fft.irfft(transform * fft.rfft(each, size).conj(), size)[:lags] / count for each in (error, drive))
    return Correlations(
        lags=(grid[:lags] - grid[0]).tolist(),
        auto=auto.tolist(),
        cross=cross.tolist(),
        band=2.58 / math.sqrt(len(time)),
    )


def _output_fit(name: str, column: str, series: Series, findings: Findings) -> OutputFit:
    known = np.isfinite(series.y)
    fitted = (series.role == FITTED) & known
    held = (series.role >= HELD_OUT) & known

    def percent(model: Floats, where: Any) -> float | None:
        return fit_percent(series.y[where], model[where]) if where.any() else None

    def rmse(where: Any) -> float | None:
        miss = float(np.linalg.norm((series.y - series.simulated)[where]))
        return miss / math.sqrt(where.sum()) if where.any() and math.isfinite(miss) else None

    fit = percent(series.simulated, fitted)
    from_input = None
    if fit is not None and findings.fit_without_input is not None:
        from_input = 0.0 if findings.is_unearned else max(fit - findings.fit_without_input, 0.0)
    return OutputFit(
        name=name,
        column=column,
        fit=fit,
        rmse=rmse(fitted),
        validation_fit=percent(series.simulated, held),
        validation_rmse=rmse(held),
        prediction_fit=percent(series.predicted, fitted),
        validation_prediction_fit=percent(series.predicted, held),
        fit_from_input=from_input,
        idle_inputs=list(findings.idle_inputs),
        feedback=findings.feedback,
        start=findings.start,
        offset=findings.offset,
        drift=findings.drift,
    )


def _about_input(column: str, findings: Findings) -> str | None:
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
    held = np.flatnonzero((series.role >= HELD_OUT) & np.isfinite(series.y))
    first = held[: max(len(held) // 20, FEWEST_SAMPLES)]
    return len(held) > 0 and (fit_percent(series.y[first], series.simulated[first]) or 0.0) > fit - _MUCH_WORSE


def _verdict(output: OutputFit, series: Series, subject: str) -> list[str]:
    fit, validation = output.fit, output.validation_fit
    if series.is_predicted:
        fit, validation = output.prediction_fit, output.validation_prediction_fit
    if fit is None or fit < POOR_FIT:
        return [
            f"The model explains little of {subject}, so do not trust its figures. "
            "Check the columns and the delays' range."
        ]
    if (series.role >= HELD_OUT).any() and (validation is None or validation < fit - _MUCH_WORSE):
        if _follows_at_first(series, fit):
            return [
                "The model follows the start of the held-out data and then parts from it. In a rig that swings on or "
                "integrates, small errors add up; otherwise the rig drifts, or behaves differently later on."
            ]
        return ["The model does much worse on the held-out data: it is overfitted, or the rig drifts or is nonlinear."]
    return []


def judged(
    record: Record,
    series: Sequence[Series],
    findings: Sequence[Findings],
    warnings: list[str],
    names: Sequence[tuple[str, str]] | None = None,
    notes: list[str] | None = None,
) -> dict[str, Any]:
    """The fields that every fit has. `names` holds each output's name and column; `notes` follow the warnings."""
    names = names or [(record.names[1], record.names[1])]
    outputs = [_output_fit(*name, each, own) for name, each, own in zip(names, series, findings, strict=True)]
    refusals: list[str] = []
    found: list[str] = []
    for output, own_series, own in zip(outputs, series, findings, strict=True):
        is_refused = own.is_unearned or own.feedback == "fixed-set-point"
        if cause := _about_input(output.column, own):
            (refusals if is_refused else found).append(cause)
        if own.leaves_rest:
            found.append(
                f"The record starts at rest, but the model does not: it moves {excerpt(output.column)} even with the "
                "input held. Its starting state is making up for a drift or a missing term, so distrust the gain. "
                "Make the resting level known, or add the term."
            )
        if not is_refused or (own.has_own_motion and own.is_unearned):
            found += _verdict(output, own_series, "the output" if len(outputs) == 1 else output.name)
    first = series[0]
    shown = (first.role == FITTED) & np.isfinite(first.y) & (first.record == 0)
    residual = first.y - (first.predicted if first.is_predicted else first.simulated)
    return {
        **outputs[0].model_dump(exclude={"name", "column", "start", "offset", "drift"}),
        "input": record.names[0],
        "output": record.names[1],
        "time_unit": record.time_unit,
        "outputs": outputs,
        "warnings": refusals + list(dict.fromkeys(found)) + warnings + (record.notes if notes is None else notes),
        "correlations": _correlations(first.time[shown], residual[shown], first.u[shown]) if shown.sum() > 2 else None,
    }
