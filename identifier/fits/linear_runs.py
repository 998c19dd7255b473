"""Free runs of a linear model through a record. On held-out data only the warm-up samples set the state."""

import math

import numpy as np

from identifier.arrays import Floats, Integers
from identifier.data.record import Record
from identifier.estimation.linear.figures import Units
from identifier.estimation.linear.model import Data, LinearModel
from identifier.estimation.regression import prediction_errors, project
from identifier.estimation.stretches import white_noise_size
from identifier.estimation.validation import FITTED, HELD_OUT, UNUSED, Options, Series, warm_up_samples

_LARGEST_MOTION = 5.0  # a few samples cannot tell slow motions apart, so each is expected within this many spreads of y


class Runner:
    """Runs a model with the coefficients that it has on `fitted`."""

    def __init__(self, units: Units, options: Options, model: LinearModel, fitted: Data) -> None:
        self._units = units
        self._options = options
        self._model = model
        self._fitted = fitted
        self._coefficients, simulated = model.free_run(fitted)
        errors = fitted.y - simulated
        self._noise = max(white_noise_size(errors), 0.1 * errors.std())
        self._delay = max(0.0, *(branch.delay for branch in model.branches))

    def _driven(self, data: Data) -> Floats:
        """The output from rest. Integrators also answer inputs that begin at other values than the fitted ones."""
        model = self._model
        coefficients = self._coefficients
        elapsed = data.times - data.times[0]
        output = model.shares(data, coefficients.numerators).sum(axis=0)
        output += coefficients.offset + coefficients.drift * model.drift_row(elapsed)
        for which, branch in enumerate(model.branches):
            if power := branch.integrators:
                excess = data.input(which, model.start).before - self._fitted.input(which, model.start).before
                output += coefficients.numerators[which][0] * excess * elapsed**power / math.factorial(power)
        return output

    def _from_fitted_start(self, data: Data) -> Floats:
        output = self._driven(data)
        if self._model.start == "moving":
            output += self._coefficients.state @ self._model.motions(data.times - data.times[0])
        return output

    def _corrected(self, data: Data, output: Floats, warm_up: Integers, with_lags: bool) -> Floats:
        """The run whose integrators, and lags if wanted, start so as to fit the warm-up samples."""
        elapsed = data.times - data.times[0]
        levels = [elapsed**power for power in range(self._model.integrators)]
        lag_count = sum(len(branch.shape) for branch in self._model.branches) if with_lags else 0
        motions = np.vstack([*levels, self._model.motions(elapsed)[:lag_count]])
        prior = np.diag(np.r_[np.zeros(len(levels)), np.full(lag_count, self._noise / _LARGEST_MOTION)])
        target = np.r_[(data.y - output)[warm_up], np.zeros(len(motions))]
        return output + project(np.hstack([motions[:, warm_up], prior]), target) @ motions

    def _run_held_out(self, record: Record, roles: Floats, simulated: Floats) -> None:
        """Start again from the warm-up, unless a stable model can simply run on from the fitted samples."""
        held = np.flatnonzero(roles >= HELD_OUT)
        runs_on = bool(np.isfinite(simulated[held[0]]))
        must_restart = not runs_on or self._model.integrators > 0
        if not must_restart and not self._options.warm_up:
            return
        # The first dead time of a record answers an input that nobody logged.
        blind = int(np.searchsorted(record.time / self._units.pace, self._delay))
        warm_up = held[: warm_up_samples(self._options, len(held), blind)]
        roles[warm_up] = UNUSED
        if not must_restart:
            return
        usable = warm_up[np.isfinite(record.data.outputs[self._units.output, warm_up])]
        usable = usable[usable >= min(blind, len(warm_up) // 2)]
        samples = np.arange(usable[0] if len(usable) else held[0], held[-1] + 1)
        data = self._units.data(record, samples)
        output = simulated[samples] if runs_on else self._driven(data)
        simulated[samples] = self._corrected(data, output, usable - samples[0], with_lags=not runs_on)

    def _predicted(self, y: Floats, simulated: Floats) -> Floats:
        """The free run, corrected by what the noise model expects of its next error."""
        known = np.flatnonzero(np.isfinite(y - simulated))
        errors = np.pad((y - simulated)[known], (len(self._model.noise), 0), mode="edge")
        predicted = np.full(len(y), np.nan)
        predicted[known] = y[known] - prediction_errors(errors, self._model.noise)
        return predicted

    def series(self, record: Record, place: int, roles: Floats) -> Series:
        """One run from the first fitted sample on, and another through the held-out samples where they need one."""
        units = self._units
        roles = roles.copy()
        simulated = np.full(len(roles), np.nan)
        if len(fitted := np.flatnonzero(roles == FITTED)):
            simulated[fitted[0] :] = self._from_fitted_start(units.data(record, np.arange(fitted[0], len(roles))))
        if np.any(roles >= HELD_OUT):
            self._run_held_out(record, roles, simulated)
        simulated = simulated * units.y_size + units.y_centre
        y = record.data.outputs[units.output]
        predicted = self._predicted(y, simulated) if len(self._model.noise) else None
        return Series.of(record, place, y, simulated, roles, predicted)
