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


def refusals(fit: Fit) -> list[str]:
    """The warnings that say that the model must not be used. They come first among a fit's warnings."""
    inputs = len(fit.inputs) or len({each.input for each in fit.channels}) or 1
    refused = [each for each in fit.outputs if each.feedback == "fixed-set-point" or len(each.idle_inputs) == inputs]
    return fit.warnings[: len(refused)]


def lesser_warnings(fit: Fit) -> list[str]:
    """Those that follow the `refusals`."""
    return fit.warnings[len(refusals(fit)) :]


def bindings(fit: Fit) -> str:
    """Which column each of the equations' signals is, in a sentence."""
    inputs = [f"{u.name} is the column {u.column!r}, {u.between_samples} between samples" for u in fit.inputs]
    outputs = [f"{y.name} is the column {y.column!r}" for y in fit.outputs]
    return f"Here {'; '.join(inputs + outputs)}."


def _uncertain(value: float, stderr: float) -> str:
    return " \N{PLUS-MINUS SIGN} ".join(filter(None, figure(value, stderr)))


def _percent(value: float | None, rmse: float | None = None) -> str:
    error = "" if rmse is None else f", RMSE {rmse:.4g}"
    return "the free run diverges" if value is None else f"{value:.2f}%{error}"


def one_unit(time_unit: str) -> str:
    """The unit of time after a "per": s, day, sample."""
    return time_unit.removesuffix("s") if len(time_unit) > 2 else time_unit


def _per_time(fit: Fit, power: int) -> str:
    return {0: "", 1: f" per {one_unit(fit.time_unit)}"}.get(power, f" per {one_unit(fit.time_unit)}^{power}")


def _scores(fit: Fit, output: OutputFit | Fit, of: str) -> Iterator[Figure]:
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
        yield (
            "Time constants",
            f"{', '.join(map(_uncertain, model.time_constants, model.stderr.time_constants))} {unit}",
        )
    for each in model.oscillations:
        yield "Natural frequency", f"{_uncertain(each.frequency, each.frequency_stderr)} rad/{one_unit(unit)}"
        yield "Damping", _uncertain(each.damping, each.damping_stderr)


def _levels(fit: Fit, output: OutputFit) -> Iterator[Figure]:
    channels = [channel for channel in fit.channels if channel.output == output.column]
    most = max(channel.integrators for channel in channels)
    name = output.name if len(fit.outputs) > 1 else "the output"
    if output.drift is None:
        yield f"Level of {name} at zero input", number(output.offset, 5)
    elif len(channels) == 1 and channels[0].gain:
        yield f"Input that holds {name} still", number(-output.drift / channels[0].gain + 0.0, 5)
    else:
        yield f"Drift of {name} at zero input", number(output.drift, 5) + _per_time(fit, most)
    if output.start:
        yield f"Start of {name}", _STARTS[output.start]


def main_figures(fit: Fit) -> list[Figure]:
    """The scores; and of a linear model with one channel, its gain, dead time and time constants."""

    def of(output: OutputFit) -> str:
        return f" of {output.name}" if len(fit.outputs) > 1 else ""

    found = [each for output in fit.outputs for each in _scores(fit, output, of(output))]
    if not fit.outputs:  # as in a fit stored by the first release
        found += _scores(fit, fit, "")
    if fit.observer_fit is not None:
        found.append(("Observer's fit (it sees y, so this validates nothing)", _percent(fit.observer_fit)))
    if fit.kind != "linear":
        return found
    if len(fit.channels) <= 1:
        found += _dynamics(fit, fit)
    if not fit.channels:  # as in a fit stored before there were channels
        return [*found, ("Output at zero input", number(fit.offset, 5))]
    return found + [each for output in fit.outputs for each in _levels(fit, output)]


def channel_table(fit: Fit) -> Table:
    """A row for each pair of an input and an output, without the columns that none of them has."""
    figures = [dict(_dynamics(fit, channel)) for channel in fit.channels]
    names = list(dict.fromkeys(name for each in figures for name in each))
    rows = [
        [channel.input, channel.output, *(own.get(name, "-") for name in names)]
        for channel, own in zip(fit.channels, figures, strict=True)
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
