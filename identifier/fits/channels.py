"""What a linear fit reports of each input's effect on each output."""

from typing import Any

import numpy as np

from identifier.arrays import Floats
from identifier.estimation.linear.figures import Spread, Transfer, Units
from identifier.estimation.linear.identify import Identified
from identifier.estimation.linear.model import Branch
from identifier.estimation.linear.reports import LinearChannel, Oscillation, StandardErrors
from identifier.estimation.linear.response import Signal
from identifier.estimation.responses import STEP_POINTS, Responses, frequency_grid
from identifier.estimation.uncertainty import Uncertain

_UNIT_STEP = Signal(np.zeros(1), np.ones(1), np.zeros(1), 0.0)
_LAGS_SHOWN = 5  # a step response is drawn for this many time constants
_MOST_PERIODS = 15


class ChannelReport:
    """Of the input at place `which`. `names` holds its column and the output's."""

    def __init__(self, found: Identified, spread: Spread, units: Units, which: int, names: tuple[str, str]) -> None:
        self._found = found
        self._spread = spread
        self._units = units
        self._which = which
        self._names = names
        self._branch = found.model.branches[which]
        numerators = found.model.named(found.model.solve(found.data)[0]).numerators
        self.transfer = units.transfer(which, self._branch, numerators[which])

    def _uncertain(self, figure: Any) -> Uncertain:
        """`figure` is a function of a `Transfer`."""

        def of_branch(branch: Branch, numerator: Floats) -> Floats:
            return np.atleast_1d(figure(self._units.transfer(self._which, branch, numerator)))

        return self._spread.of(self._which, of_branch)

    def _oscillations(self) -> list[Oscillation]:
        frequency = self._uncertain(lambda each: np.abs(each.poles))
        damping = self._uncertain(lambda each: -each.poles.real / np.abs(each.poles))
        return [
            Oscillation(
                frequency=frequency.value[pole],
                damping=damping.value[pole],
                frequency_stderr=frequency.stderr[pole],
                damping_stderr=damping.stderr[pole],
            )
            for pole in np.flatnonzero(damping.value < 1 - 1e-6)[::2]
        ]

    def channel(self) -> LinearChannel:
        """The transfer function and its figures."""
        transfer = self.transfer
        return LinearChannel(
            input=self._names[0],
            output=self._names[1],
            order=self._branch.order,
            integrators=transfer.integrators,
            gain=transfer.numerator[0],
            delay=max(transfer.delay, 0.0),
            lead=max(-transfer.delay, 0.0),
            time_constants=transfer.time_constants.tolist(),
            oscillations=self._oscillations(),
            numerator=transfer.numerator[::-1].tolist(),
            denominator=transfer.denominator.tolist(),
            stderr=StandardErrors(
                gain=self._uncertain(lambda each: each.numerator[0]).stderr[0],
                delay=self._uncertain(lambda each: each.delay).stderr[0],
                time_constants=self._uncertain(lambda each: each.time_constants).stderr.tolist(),
            ),
        )

    def _horizon(self) -> float:
        """How long the step response is drawn for, in samples."""
        branch = self._branch
        span = self._found.data.span
        settling = min(_LAGS_SHOWN * branch.longest_lag, 2 * span)
        if ringing := np.max(branch.poles.imag, initial=0.0):
            settling = min(settling, _MOST_PERIODS * 2 * np.pi / ringing)
        delay = max(branch.delay, 0.0)
        return delay + max(settling, 2 * delay if branch.integrators else delay / 2, 10)

    def responses(self) -> Responses:
        """Its step response and its frequency response. A lead is taken as the logger's doing, and left out."""
        units = self._units
        lead = max(-self._branch.delay, 0.0)
        samples = np.linspace(0, self._horizon(), STEP_POINTS)
        size = units.y_size / units.u_sizes[self._which]
        step = self._spread.of(
            self._which, lambda branch, numerator: size * numerator @ branch.rows(_UNIT_STEP, samples - lead)
        )
        slowest = max(self._branch.longest_lag, 1.0) * units.pace
        frequency = frequency_grid(slowest, units.pace, self._found.data.span * units.pace)
        nominal = self.transfer.at(frequency)

        def phase(transfer: Transfer) -> Floats:
            # It starts from -90 degrees for each integrator, and 180 more if the gain is negative.
            turn = np.pi / 2 * transfer.integrators
            rational = np.unwrap(np.angle(nominal * np.exp(1j * turn))) - turn
            return (
                rational + np.angle(transfer.at(frequency) / nominal) - frequency * (transfer.delay + lead * units.pace)
            )

        log_gain = self._uncertain(lambda each: np.log(np.abs(each.at(frequency))))
        return Responses.of(self._names, samples * units.pace, step, frequency, log_gain, self._uncertain(phase))
