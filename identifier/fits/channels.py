"""What a linear fit reports of each input's effect on each output."""

from collections.abc import Callable

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.linear.figures import DeltaMethod, Transfer, Units
from identifier.estimation.linear.identify import Identified
from identifier.estimation.linear.model import Branch
from identifier.estimation.linear.reports import LinearChannel, Oscillation, StandardErrors
from identifier.estimation.linear.response import Signal
from identifier.estimation.responses import STEP_POINTS, Responses, frequency_grid
from identifier.estimation.uncertainty import Uncertain

_UNIT_STEP = Signal(knots=np.zeros(1), values=np.ones(1), slopes=np.zeros(1), before=0.0)
_CRITICAL_DAMPING = 1 - 1e-6  # just under 1, so that rounding does not make a double real pole an oscillation

# How long a step response is drawn for.
_TIME_CONSTANTS_SHOWN = 5  # by then it is within 1% of its end
_MOST_RECORD_LENGTHS = 2  # the record says little about any later time
_MOST_PERIODS = 15  # more could not be told apart in a plot
_FEWEST_SAMPLES_SHOWN = 10


class ChannelReport:
    """The transfer function from one input to one output. `names` holds the columns of the two."""

    def __init__(
        self, identified: Identified, spread: DeltaMethod, units: Units, input_index: int, names: tuple[str, str]
    ) -> None:
        model = identified.model
        self._spread = spread
        self._units = units
        self._input_index = input_index
        self._names = names
        self._span = identified.data.span  # in samples
        self._branch = model.branches[input_index]
        coefficients = model.named(model.solve(identified.data)[0])
        self.transfer = units.transfer(input_index, self._branch, coefficients.numerators[input_index])

    def _with_stderr(self, figure: Callable[[Transfer], Floats | float]) -> Uncertain:
        """Any figure of the transfer function, with its standard error."""

        def of_branch(branch: Branch, numerator: Floats) -> Floats:
            transfer = self._units.transfer(self._input_index, branch, numerator)
            return np.atleast_1d(figure(transfer))

        return self._spread.of(self._input_index, of_branch)

    def _oscillations(self) -> list[Oscillation]:
        frequency = self._with_stderr(lambda transfer: np.abs(transfer.poles))
        damping = self._with_stderr(lambda transfer: -transfer.poles.real / np.abs(transfer.poles))
        complex_poles = np.flatnonzero(damping.value < _CRITICAL_DAMPING)
        one_of_each_pair = complex_poles[::2]
        return [
            Oscillation(
                frequency=frequency.value[pole],
                damping=damping.value[pole],
                frequency_stderr=frequency.stderr[pole],
                damping_stderr=damping.stderr[pole],
            )
            for pole in one_of_each_pair
        ]

    def _standard_errors(self) -> StandardErrors:
        gain = self._with_stderr(lambda transfer: transfer.numerator[0])
        delay = self._with_stderr(lambda transfer: transfer.delay)
        time_constants = self._with_stderr(lambda transfer: transfer.time_constants)
        return StandardErrors(gain=gain.stderr[0], delay=delay.stderr[0], time_constants=time_constants.stderr.tolist())

    def channel(self) -> LinearChannel:
        """The transfer function and its figures."""
        transfer = self.transfer
        input_name, output_name = self._names
        return LinearChannel(
            input=input_name,
            output=output_name,
            order=self._branch.order,
            integrators=transfer.integrators,
            gain=transfer.numerator[0],
            delay=max(transfer.delay, 0.0),
            lead=max(-transfer.delay, 0.0),
            time_constants=transfer.time_constants.tolist(),
            oscillations=self._oscillations(),
            numerator=transfer.numerator[::-1].tolist(),
            denominator=transfer.denominator.tolist(),
            stderr=self._standard_errors(),
        )

    def _step_horizon(self) -> float:
        """How long the step response is drawn for, in samples."""
        branch = self._branch
        settling = min(_TIME_CONSTANTS_SHOWN * branch.longest_lag, _MOST_RECORD_LENGTHS * self._span)
        ringing_frequency = np.max(branch.poles.imag, initial=0.0)
        if ringing_frequency:
            settling = min(settling, _MOST_PERIODS * 2 * np.pi / ringing_frequency)
        delay = max(branch.delay, 0.0)
        in_proportion_to_delay = 2 * delay if branch.integrators else delay / 2  # a ramp needs more room than a step
        return delay + max(settling, in_proportion_to_delay, _FEWEST_SAMPLES_SHOWN)

    def _step_response(self, samples: Floats) -> Uncertain:
        """At some times that are counted in samples, in the output's unit for each unit of the input."""
        scale = self._units.y_size / self._units.u_sizes[self._input_index]

        def response(branch: Branch, numerator: Floats) -> Floats:
            return scale * numerator @ branch.rows(_UNIT_STEP, samples)

        return self._spread.of(self._input_index, response)

    def _phase(self, frequency: Floats, lead_time: float) -> Uncertain:
        """In radians. It starts from -90 degrees for each integrator, and 180 more if the gain is negative."""
        nominal = self.transfer.at(frequency)
        integrator_lag = np.pi / 2 * self.transfer.integrators
        nominal_phase = np.unwrap(np.angle(nominal * np.exp(1j * integrator_lag))) - integrator_lag

        def phase(transfer: Transfer) -> Floats:
            deviation = np.angle(transfer.at(frequency) / nominal)  # small, so it needs no unwrapping of its own
            return nominal_phase + deviation - frequency * (transfer.delay + lead_time)

        return self._with_stderr(phase)

    def responses(self) -> Responses:
        """Its step response and its frequency response. A lead is taken as the logger's doing, and left out."""
        sample_time = self._units.sample_time
        lead_samples = max(-self._branch.delay, 0.0)
        samples = np.linspace(0, self._step_horizon(), STEP_POINTS)
        step = self._step_response(samples - lead_samples)

        slowest_lag = max(self._branch.longest_lag, 1.0) * sample_time
        frequency = frequency_grid(slowest_lag, sample_time, self._span * sample_time)
        log_gain = self._with_stderr(lambda transfer: np.log(np.abs(transfer.at(frequency))))
        phase = self._phase(frequency, lead_samples * sample_time)
        return Responses.of(self._names, samples * sample_time, step, frequency, log_gain, phase)
