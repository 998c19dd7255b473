"""A fit's main numbers as text, the same for the terminal, the page and the report."""

from collections.abc import Iterator

from identifier.adaptive.parameters import figure
from identifier.estimation.linear.reports import LinearChannel
from identifier.estimation.validation import HELD_OUT, OutputFit
from identifier.fits.results import Fit
from identifier.reports import number

Figure = tuple[str, str]  # a name and a value
Table = tuple[list[str], list[list[str]]]  # a header and rows
_STARTS = {
    "rest": "at rest",
    "off": "at rest, with the inputs at zero before the record",
    "moving": "in motion; its state was fitted",
}


def _input_count(fit: Fit) -> int:
    """Equations list their inputs, a linear model has channels, and a matrix scenario has one input."""
    if fit.inputs:
        return len(fit.inputs)
    if fit.channels:
        return len({channel.input for channel in fit.channels})
    return 1


def refusals(fit: Fit) -> list[str]:
    """The warnings that say that the model must not be used. They come first among a fit's warnings."""
    input_count = _input_count(fit)
    refused_outputs = [
        output
        for output in fit.outputs
        if output.feedback == "fixed-set-point" or len(output.idle_inputs) == input_count
    ]
    return fit.warnings[: len(refused_outputs)]


def lesser_warnings(fit: Fit) -> list[str]:
    """Those that follow the `refusals`."""
    return fit.warnings[len(refusals(fit)) :]


def bindings(fit: Fit) -> str:
    """Which column each of the equations' signals is, in a sentence."""
    inputs = [f"{u.name} is the column {u.column!r}, {u.between_samples} between samples" for u in fit.inputs]
    outputs = [f"{y.name} is the column {y.column!r}" for y in fit.outputs]
    return f"Here {'; '.join(inputs + outputs)}."


def _uncertain(value: float, stderr: float) -> str:
    value_text, stderr_text = figure(value, stderr)
    return f"{value_text} \N{PLUS-MINUS SIGN} {stderr_text}" if stderr_text else value_text


def _percent(value: float | None, rmse: float | None = None) -> str:
    if value is None:
        return "the free run diverges"
    if rmse is None:
        return f"{value:.2f}%"
    return f"{value:.2f}%, RMSE {rmse:.4g}"


def one_unit(time_unit: str) -> str:
    """The unit of time after a "per": s, day, sample."""
    is_symbol = len(time_unit) <= 2  # s, ms and the like are no plurals
    return time_unit if is_symbol else time_unit.removesuffix("s")


def _per_time(fit: Fit, power: int) -> str:
    if power == 0:
        return ""
    per_unit = f" per {one_unit(fit.time_unit)}"
    return per_unit if power == 1 else f"{per_unit}^{power}"


def _scores(fit: Fit, output: OutputFit | Fit, of: str) -> Iterator[Figure]:
    """`of` is a phrase such as " of level", or is empty if there is only one output."""
    has_held_out = (fit.series[0].role >= HELD_OUT).any()
    if output.prediction_fit is not None:
        yield f"Prediction{of} one sample ahead, on the data fitted", _percent(output.prediction_fit)
        if has_held_out:
            yield f"Prediction{of} one sample ahead, on held-out data", _percent(output.validation_prediction_fit)
    yield f"Free-run fit{of}, on the data fitted", _percent(output.fit, output.rmse)
    if output.fit_from_input is not None:
        yield "Of that, due to the input", f"{output.fit_from_input:.2f} points"
    if has_held_out:
        yield f"Free-run fit{of}, on held-out data", _percent(output.validation_fit, output.validation_rmse)


def _dynamics(fit: Fit, model: LinearChannel | Fit) -> Iterator[Figure]:
    assert model.stderr and model.gain is not None and model.delay is not None
    unit = fit.time_unit
    yield "Gain", _uncertain(model.gain, model.stderr.gain) + _per_time(fit, model.integrators or 0)
    if model.integrators:
        yield "Integrators", str(model.integrators)
    if model.lead:
        yield "The output leads by", f"{_uncertain(model.lead, model.stderr.delay)} {unit}"
    else:
        yield "Dead time", f"{_uncertain(model.delay, model.stderr.delay)} {unit}"
    if model.time_constants:
        constants = map(_uncertain, model.time_constants, model.stderr.time_constants)
        yield "Time constants", f"{', '.join(constants)} {unit}"
    for each in model.oscillations:
        yield "Natural frequency", f"{_uncertain(each.frequency, each.frequency_stderr)} rad/{one_unit(unit)}"
        yield "Damping", _uncertain(each.damping, each.damping_stderr)


def _levels(fit: Fit, output: OutputFit) -> Iterator[Figure]:
    """Where a linear model's output rests or how it drifts, and how it starts."""
    channels = [channel for channel in fit.channels if channel.output == output.column]
    integrators = max(channel.integrators for channel in channels)
    name = output.name if len(fit.outputs) > 1 else "the output"
    if output.drift is None:
        yield f"Level of {name} at zero input", number(output.offset, 5)
    elif len(channels) == 1 and channels[0].gain:
        balancing_input = -output.drift / channels[0].gain + 0.0  # the sum turns -0.0 into 0.0
        yield f"Input that holds {name} still", number(balancing_input, 5)
    else:
        yield f"Drift of {name} at zero input", number(output.drift, 5) + _per_time(fit, integrators)
    if output.start:
        yield f"Start of {name}", _STARTS[output.start]


def main_figures(fit: Fit) -> list[Figure]:
    """The scores; and of a linear model with one channel, its gain, dead time and time constants."""
    figures: list[Figure] = []
    for output in fit.outputs:
        figures += _scores(fit, output, of=f" of {output.name}" if len(fit.outputs) > 1 else "")
    if not fit.outputs:  # as in a fit stored by the first release
        figures += _scores(fit, fit, of="")
    if fit.observer_fit is not None:
        figures.append(("Observer's fit (it sees y, so this validates nothing)", _percent(fit.observer_fit)))
    if fit.kind != "linear":
        return figures
    if len(fit.channels) <= 1:
        figures += _dynamics(fit, fit)
    if not fit.channels:  # as in a fit stored before there were channels
        return [*figures, ("Output at zero input", number(fit.offset, 5))]
    for output in fit.outputs:
        figures += _levels(fit, output)
    return figures


def channel_table(fit: Fit) -> Table:
    """A row for each pair of an input and an output, without the columns that none of them has."""
    figures = [dict(_dynamics(fit, channel)) for channel in fit.channels]
    names = list(dict.fromkeys(name for each in figures for name in each))
    rows = [
        [channel.input, channel.output, *(by_name.get(name, "-") for name in names)]
        for channel, by_name in zip(fit.channels, figures, strict=True)
    ]
    return ["From", "To", *names], rows


def order_table(fit: Fit) -> Table:
    """The orders that were tried."""
    columns = {
        "Order": [f"{each.order} (chosen)" if each.order == fit.order else str(each.order) for each in fit.orders],
        "Zeros": [str(each.zeros) for each in fit.orders],
        "Integrators": [str(each.integrators) for each in fit.orders],
        "Fit (%)": [number(each.fit) for each in fit.orders],
        "Gain": [number(each.gain) for each in fit.orders],
        f"Dead time ({fit.time_unit})": [number(each.delay, 3) for each in fit.orders],
        f"Time constants ({fit.time_unit})": [
            ", ".join(number(constant, 3) for constant in each.time_constants) for each in fit.orders
        ],
    }
    if not any(each.integrators for each in fit.orders):
        del columns["Integrators"]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]
