"""The words for what casts doubt on a linear model."""

from identifier.errors import excerpt
from identifier.estimation.linear.descent import FASTEST
from identifier.estimation.linear.doubts import GainChange
from identifier.estimation.linear.figures import Units
from identifier.estimation.linear.reports import LinearChannel

# Standard errors past which a figure is called poorly determined. Lower ones would warn of many usable models.
_VAGUE_GAIN = 0.25  # of the gain
_VAGUE_TIME = 0.5  # of a time constant; for the dead time, of itself plus the slowest time constant
_UNSETTLED_GAIN = 0.03  # of the gain, in a record that lasts for less than two time constants

_AT_DELAY_LIMIT = 0.99  # of the longest dead time allowed


def moving_set_point(is_predicted: bool) -> str:
    """For a log in which a controller set an input."""
    warning = "This log was taken under feedback, with a set point that moves."
    if is_predicted:
        warning += " A free run would be biased, so the model was fitted by its prediction one sample ahead."
    return warning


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


def changing_gain(channel: LinearChannel, change: GainChange, units: Units, input_index: int) -> str:
    """For a static characteristic that is curved."""

    def operating_point(relative_gain: float, scaled_input: float) -> str:
        return f"{channel.gain * relative_gain:.3g} at {units.input_level(input_index, scaled_input):.3g}"

    low = operating_point(change.low_gain, change.low_input)
    high = operating_point(change.high_gain, change.high_input)
    return (
        f"The gain changes with the operating point: it is about {low} and {high} of {excerpt(channel.input)}. "
        "This model has its mean. Fit a narrower range of inputs, or type the nonlinear equation."
    )


def _is_poorly_determined(channel: LinearChannel, sample_time: float) -> bool:
    stderr = channel.stderr
    if stderr.gain > _VAGUE_GAIN * abs(channel.gain):
        return True
    slowest = 0.0
    if channel.time_constants:
        slowest = channel.time_constants[0]
        negligible_lag = sample_time * channel.integrators  # beside an integrator, a very short lag need not be known
        if stderr.time_constants[0] > _VAGUE_TIME * max(slowest, negligible_lag):
            return True
    response_time = max(channel.delay + slowest, 2 * sample_time)
    return stderr.delay > _VAGUE_TIME * response_time


def _is_record_too_short(channel: LinearChannel, span: float) -> bool:
    slowest = max(channel.time_constants, default=0.0)
    is_gain_unsettled = channel.stderr.gain > _UNSETTLED_GAIN * abs(channel.gain)
    return slowest > span or (slowest > span / 2 and is_gain_unsettled)


def about_figures(channel: LinearChannel, sample_time: float, span: float, max_delay: float, unit: str) -> list[str]:
    """For figures that the record leaves open. `span` is the record's length, and all the times are in `unit`."""
    warnings = []
    if _is_poorly_determined(channel, sample_time):
        warnings.append(
            "This record cannot determine the model well: see the uncertainties. Log for longer, with a livelier input."
        )
    if _is_record_too_short(channel, span):
        warnings.append(
            "The record is too short for the slowest time constant, so the gain is a guess; the rig may integrate."
        )
    if max_delay and channel.delay > _AT_DELAY_LIMIT * max_delay:
        warnings.append(f"The dead time presses on its limit of {max_delay:.4g} {unit}; raise the largest delay.")
    shortest_allowed = sample_time / FASTEST
    if channel.order > 1 and any(constant < 2 * shortest_allowed for constant in channel.time_constants):
        warnings.append("One time constant is far below the sample time and acts as dead time; a lower order would do.")
    return warnings
