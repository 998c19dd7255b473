"""A linear model's figures in the record's own units, each with its standard error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from identifier.arrays import Floats, Integers
from identifier.data.record import Record
from identifier.estimation.linear.descent import DIFFERENCE_STEP, Coordinates
from identifier.estimation.linear.doubts import sensitivities
from identifier.estimation.linear.model import Branch, Data, LinearModel
from identifier.estimation.linear.response import Signal, denominator_of
from identifier.estimation.regression import lagged, prediction_errors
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

    output: int  # its index in the record
    sample_time: float
    u_centres: Floats  # the mean of each input
    u_sizes: Floats  # the range of each input
    y_centre: float  # the output's mean
    y_size: float  # its standard deviation
    held: bool  # whether the inputs are held between samples, or joined by straight lines

    @classmethod
    def of(cls, record: Record, output: int, fitted: Integers, held: bool) -> "Units":
        """For one output, from the samples to fit."""
        inputs = np.column_stack([record.data.earlier_inputs, record.data.inputs[:, : fitted[-1]]])
        y = record.data.outputs[output, fitted]
        return cls(
            output=output,
            sample_time=record.sample_time,
            u_centres=inputs.mean(axis=1),
            u_sizes=np.ptp(inputs, axis=1),
            y_centre=y.mean(),
            y_size=y.std(),
            held=held,
        )

    def data(self, record: Record, chosen: Integers) -> Data:
        """Some samples of the output, with the whole of each input."""
        times = record.time / self.sample_time
        inputs = (record.data.inputs - self.u_centres[:, None]) / self.u_sizes[:, None]
        earlier = (record.data.earlier_inputs - self.u_centres) / self.u_sizes
        signals = [Signal.through(times, u, before, self.held) for u, before in zip(inputs, earlier, strict=True)]
        return Data(
            inputs=tuple(signals),
            times=times[chosen],
            y=(record.data.outputs[self.output, chosen] - self.y_centre) / self.y_size,
            off_levels=tuple(-self.u_centres / self.u_sizes),
        )

    def input_level(self, which: int, scaled: float) -> float:
        """An input's value as it was logged."""
        return float(self.u_centres[which] + scaled * self.u_sizes[which])

    def transfer(self, which: int, branch: Branch, numerator: Floats) -> Transfer:
        """A branch in the record's units."""
        powers = np.arange(len(numerator)) - branch.integrators  # of s, in each term
        poles = branch.poles / self.sample_time
        return Transfer(
            numerator=numerator * self.sample_time**powers * self.y_size / self.u_sizes[which],
            poles=poles[np.argsort(-poles.real, kind="stable")],
            integrators=branch.integrators,
            delay=branch.delay * self.sample_time,
        )


class DeltaMethod:
    """Carries the covariance of a fit over to any function f of its branches, by the delta method.

    The fit's unknowns p are the searched figures and then the weights, and cov(f) = (df/dp) cov(p) (df/dp)'.
    """

    def __init__(self, data: Data, model: LinearModel) -> None:
        self._model = model
        self._coordinates = Coordinates(model)
        weights, errors = model.solve(data)
        self._point = np.r_[self._coordinates.point, weights]
        self._covariance = covariance(self._jacobian(data, weights), errors)

    def _jacobian(self, data: Data, weights: Floats) -> Floats:
        """The derivatives of the free run, or of the prediction, by the unknowns; of shape (unknowns, errors)."""
        model = self._model
        jacobian = prediction_errors(sensitivities(data, model, weights), model.noise)
        if model.has_noise_model:
            # Its weights are the last of the searched figures, and each multiplies an earlier error of the free run.
            order = len(model.noise)
            end = len(self._coordinates.point)
            errors = data.y - weights @ model.rows(data)
            jacobian[end - order : end] = lagged(errors, order)[1:]
        return jacobian

    def of(self, which: int, function: Callable[[Branch, Floats], Floats]) -> Uncertain:
        """The values of a `function` of input `which`'s branch and numerator, with their standard errors."""

        def at(point: Floats) -> Floats:
            searched, weights = np.split(point, [len(self._coordinates.point)])
            branch = self._coordinates.at(searched).branches[which]
            numerator = self._model.named(weights).numerators[which]
            return function(branch, numerator)

        value = at(self._point)
        steps = DIFFERENCE_STEP * np.eye(len(self._point))
        derivatives = [(at(self._point + step) - value) / DIFFERENCE_STEP for step in steps]
        return Uncertain.through(value, np.array(derivatives), self._covariance)
