"""A linear model's figures in the record's own units, each with its standard error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from identifier.arrays import Floats, Integers
from identifier.data.record import Record
from identifier.estimation.linear.descent import NUDGE, Coordinates
from identifier.estimation.linear.doubts import sensitivities
from identifier.estimation.linear.model import Branch, Data, LinearModel
from identifier.estimation.linear.response import Signal, denominator_of
from identifier.estimation.regression import prediction_errors
from identifier.estimation.uncertainty import Uncertain, covariance


class Transfer(NamedTuple):
    """N(s) exp(-delay s) / (s^integrators D(s)) in the record's units, with D(0) = 1 and N's constant first."""

    numerator: Floats
    poles: Any  # of D, the slowest first
    integrators: int
    delay: float

    @property
    def denominator(self) -> Floats:
        """With the integrators, highest power first."""
        return np.r_[denominator_of(self.poles), np.zeros(self.integrators)]

    @property
    def time_constants(self) -> Floats:
        """Largest first. A complex pair has its decay time twice."""
        return -1 / self.poles.real

    def at(self, frequencies: Floats) -> Any:
        """The frequency response without the dead time."""
        s = 1j * frequencies
        return np.polyval(self.numerator[::-1], s) / np.polyval(self.denominator, s)


@dataclass(frozen=True, eq=False)
class Units:
    """The search sees times in samples and signals of unit size, so offsets and units cannot change its result."""

    output: int
    pace: float
    u_centres: Floats
    u_sizes: Floats
    y_centre: float
    y_size: float
    held: bool

    @classmethod
    def of(cls, record: Record, output: int, fitted: Integers, held: bool) -> "Units":
        """For one output, from the samples to fit."""
        inputs = np.column_stack([record.data.earlier_inputs, record.data.inputs[:, : fitted[-1]]])
        y = record.data.outputs[output, fitted]
        return cls(output, record.sample_time, inputs.mean(axis=1), np.ptp(inputs, axis=1), y.mean(), y.std(), held)

    def data(self, record: Record, chosen: Integers) -> Data:
        """Some samples of the output, with the whole of each input."""
        times = record.time / self.pace
        inputs = (record.data.inputs - self.u_centres[:, None]) / self.u_sizes[:, None]
        earlier = (record.data.earlier_inputs - self.u_centres) / self.u_sizes
        return Data(
            inputs=tuple(
                Signal.through(times, u, before, self.held) for u, before in zip(inputs, earlier, strict=True)
            ),
            times=times[chosen],
            y=(record.data.outputs[self.output, chosen] - self.y_centre) / self.y_size,
            off_levels=tuple(-self.u_centres / self.u_sizes),
        )

    def input_level(self, which: int, scaled: float) -> float:
        """An input's value as it was logged."""
        return float(self.u_centres[which] + scaled * self.u_sizes[which])

    def transfer(self, which: int, branch: Branch, numerator: Floats) -> Transfer:
        """A branch in the record's units."""
        powers = np.arange(len(numerator)) - branch.integrators
        poles = branch.poles / self.pace
        return Transfer(
            numerator=numerator * self.pace**powers * self.y_size / self.u_sizes[which],
            poles=poles[np.argsort(-poles.real, kind="stable")],
            integrators=branch.integrators,
            delay=branch.delay * self.pace,
        )


class Spread:
    """Carries the covariance of a fit over to any function of its branches, by the delta method."""

    def __init__(self, data: Data, model: LinearModel) -> None:
        self._model = model
        self._coordinates = Coordinates(model)
        weights, errors = model.solve(data)
        self._point = np.r_[self._coordinates.point, weights]
        self._covariance = covariance(self._jacobian(data, weights), errors)

    def _jacobian(self, data: Data, weights: Floats) -> Floats:
        model = self._model
        jacobian = prediction_errors(sensitivities(data, model, weights), model.noise)
        if order := len(model.noise):
            errors = data.y - weights @ model.rows(data)
            first = len(self._coordinates.point) - order
            jacobian[first : first + order] = [errors[order - lag : -lag] for lag in range(1, order + 1)]
        return jacobian

    def of(self, which: int, function: Callable[[Branch, Floats], Floats]) -> Uncertain:
        """`function` takes one input's branch and its numerator."""

        def at(point: Floats) -> Floats:
            searched, weights = np.split(point, [len(self._coordinates.point)])
            return function(
                self._coordinates.at(searched).branches[which], self._model.named(weights).numerators[which]
            )

        value = at(self._point)
        nudges = NUDGE * np.eye(len(self._point))
        return Uncertain.through(
            value, np.array([(at(self._point + each) - value) / NUDGE for each in nudges]), self._covariance
        )
