"""What is reported of a linear model."""

from identifier.reports import Report


class Oscillation(Report):
    """A pair of complex poles. The frequency is the natural one, in radians per unit of time."""

    frequency: float
    damping: float
    frequency_stderr: float
    damping_stderr: float


class StandardErrors(Report):
    """One standard deviation of each figure of a linear model."""

    gain: float
    delay: float
    time_constants: list[float]


class LinearChannel(Report):
    """From one input to one output: numerator(s) exp(-delay s) / denominator(s), highest powers first.

    `order` counts the integrators. With any, `gain` is the coefficient of 1/s or 1/s^2. `lead` is by how much the
    output moves before the input, in which case `delay` is 0.
    """

    input: str
    output: str
    order: int
    integrators: int
    gain: float
    delay: float
    lead: float
    time_constants: list[float]
    oscillations: list[Oscillation]
    numerator: list[float]
    denominator: list[float]
    stderr: StandardErrors


class OrderFit(Report):
    """The best model of one order."""

    order: int
    zeros: int
    integrators: int = 0
    fit: float | None
    gain: float
    delay: float
    time_constants: list[float]
