"""The words for what casts doubt on a linear model."""

from identifier.errors import excerpt
from identifier.estimation.linear.descent import FASTEST
from identifier.estimation.linear.doubts import GainChange
from identifier.estimation.linear.figures import Units
from identifier.estimation.linear.reports import LinearChannel


def moving_set_point(is_predicted: bool) -> str:
    """For a log in which a controller set an input."""
    found = "This log was taken under feedback, with a set point that moves."
    if is_predicted:
        found += " A free run would be biased, so the model was fitted by its prediction one sample ahead."
    return found


def lead(channel: LinearChannel, unit: str) -> str:
    """For an output that moves before its input."""
    return (
        f"The output leads the input by {channel.lead:.2g} {unit}: {excerpt(channel.output)} moves before "
        f"{excerpt(channel.input)} does, which no plant can do. The input was logged late, or the two columns are "
        "swapped. The model was fitted with the input moved earlier by that much, so the true dead time is unknown."
    )


def lone_sine(channel: LinearChannel, period: float, unit: str) -> str:
    """For an input that excites one frequency."""
    return (
        f"This record cannot determine the model: {excerpt(channel.input)} is a single sine of period {period:.3g} "
        f"{unit}, and very different plants answer that alike. Trust only the gain and the phase at that period. "
        "Log again with steps, or with several sines."
    )


def changing_gain(channel: LinearChannel, change: GainChange, units: Units, which: int) -> str:
    """For a characteristic that is curved."""
    low, high = (
        f"{channel.gain * gain:.3g} at {units.input_level(which, level):.3g}"
        for gain, level in ((change.low_gain, change.low_input), (change.high_gain, change.high_input))
    )
    return (
        f"The gain changes with the operating point: it is about {low} and {high} of {excerpt(channel.input)}. "
        "This model has its mean. Fit a narrower range of inputs, or type the nonlinear equation."
    )


def about_figures(channel: LinearChannel, pace: float, span: float, max_delay: float, unit: str) -> list[str]:
    """For figures that the record leaves open."""
    errors = channel.stderr
    lags = channel.time_constants
    slowest = lags[0] if lags else 0.0
    found = []
    is_lag_vague = bool(lags) and errors.time_constants[0] > 0.5 * max(slowest, pace * channel.integrators)
    if (
        errors.gain > 0.25 * abs(channel.gain)
        or is_lag_vague
        or errors.delay > 0.5 * max(channel.delay + slowest, 2 * pace)
    ):
        found.append(
            "This record cannot determine the model well: see the uncertainties. Log for longer, with a livelier input."
        )
    if slowest > span or (slowest > span / 2 and errors.gain > 0.03 * abs(channel.gain)):
        found.append(
            "The record is too short for the slowest time constant, so the gain is a guess; the rig may integrate."
        )
    if max_delay and channel.delay > 0.99 * max_delay:
        found.append(f"The dead time presses on its limit of {max_delay:.4g} {unit}; raise the largest delay.")
    if lags and channel.order > 1 and lags[-1] < 2 * pace / FASTEST:
        found.append("One time constant is far below the sample time and acts as dead time; a lower order would do.")
    return found
