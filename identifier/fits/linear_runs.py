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

# A few warm-up samples cannot tell slow modes apart, so a prior keeps each within about this many spreads of y.
_LARGEST_MODE = 5.0
_LEAST_NOISE_SHARE = 0.1  # of the errors' spread, so that the prior still acts when the errors are smooth


class FreeRunner:
    """Runs a model with the coefficients that it has on `fitted`. Times and signals are scaled by `units`."""

    def __init__(self, units: Units, options: Options, model: LinearModel, fitted: Data) -> None:
        self._units = units
        self._options = options
        self._model = model
        self._fitted = fitted
        self._coefficients, simulated = model.free_run(fitted)
        errors = fitted.y - simulated
        self._noise = max(white_noise_size(errors), _LEAST_NOISE_SHARE * errors.std())
        self._longest_delay = max(0.0, *(branch.delay for branch in model.branches))

    def _from_rest(self, data: Data) -> Floats:
        """The output from rest. Integrators also answer inputs that begin at other values than the fitted ones."""
        model = self._model
        coefficients = self._coefficients
        elapsed = data.times - data.times[0]
        output = model.shares(data, coefficients.numerators).sum(axis=0)
        output += coefficients.offset + coefficients.drift * model.drift_row(elapsed)
        for input_index, branch in enumerate(model.branches):
            power = branch.integrators
            if power == 0:
                continue
            earlier_input = data.input(input_index, model.start).before
            fitted_earlier_input = self._fitted.input(input_index, model.start).before
            gain = coefficients.numerators[input_index][0]
            output += gain * (earlier_input - fitted_earlier_input) * elapsed**power / math.factorial(power)
        return output

    def _from_fitted_start(self, data: Data) -> Floats:
        output = self._from_rest(data)
        if self._model.start == "moving":
            output += self._coefficients.state @ self._model.motions(data.times - data.times[0])
        return output

    def _with_fitted_state(self, data: Data, output: Floats, warm_up: Integers, with_lags: bool) -> Floats:
        """Add the free response that best fits the warm-up samples: of the integrators, and of the lags if wanted.

        With M the modes, of shape (modes, samples), the weights w minimise |y - output - w M|^2 over the warm-up, plus
        |noise w / _LARGEST_MODE|^2 over the lags' modes.
        """
        model = self._model
        elapsed = data.times - data.times[0]
        integrator_modes = [elapsed**power for power in range(model.integrators)]
        lag_count = sum(len(branch.shape) for branch in model.branches) if with_lags else 0
        modes = np.vstack([*integrator_modes, model.motions(elapsed)[:lag_count]])
        penalties = np.concatenate([np.zeros(len(integrator_modes)), np.full(lag_count, self._noise / _LARGEST_MODE)])
        regressors = np.hstack([modes[:, warm_up], np.diag(penalties)])
        target = np.concatenate([(data.y - output)[warm_up], np.zeros(len(modes))])
        return output + project(regressors, target) @ modes

    def _run_held_out(self, record: Record, roles: Floats, simulated: Floats) -> None:
        """Start again from the warm-up, unless a stable model can simply run on from the fitted samples.

        It fills in `simulated`, and marks the warm-up as unused in `roles`.
        """
        held_out = np.flatnonzero(roles >= HELD_OUT)
        runs_on = bool(np.isfinite(simulated[held_out[0]]))
        must_restart = not runs_on or self._model.integrators > 0
        if not must_restart and not self._options.warm_up:
            return
        # The first dead time of a record answers an input that nobody logged.
        dead_samples = int(np.searchsorted(record.time / self._units.sample_time, self._longest_delay))
        warm_up = held_out[: warm_up_samples(self._options, len(held_out), dead_samples)]
        roles[warm_up] = UNUSED
        if not must_restart:
            return

        y = record.data.outputs[self._units.output]
        usable = warm_up[np.isfinite(y[warm_up])]
        usable = usable[usable >= min(dead_samples, len(warm_up) // 2)]
        first = usable[0] if len(usable) else held_out[0]
        samples = np.arange(first, held_out[-1] + 1)
        data = self._units.data(record, samples)
        output = simulated[samples] if runs_on else self._from_rest(data)
        simulated[samples] = self._with_fitted_state(data, output, usable - first, with_lags=not runs_on)

    def _predicted(self, y: Floats, simulated: Floats) -> Floats:
        """The free run, corrected by what the noise model expects of its next error."""
        errors = y - simulated
        known = np.flatnonzero(np.isfinite(errors))
        noise_model = self._model.noise
        padded_errors = np.pad(errors[known], (len(noise_model), 0), mode="edge")
        predicted = np.full(len(y), np.nan)
        predicted[known] = y[known] - prediction_errors(padded_errors, noise_model)
        return predicted

    def series(self, record: Record, record_index: int, roles: Floats) -> Series:
        """One run from the first fitted sample on, and another through the held-out samples where they need one."""
        units = self._units
        roles = roles.copy()
        simulated = np.full(len(roles), np.nan)
        fitted = np.flatnonzero(roles == FITTED)
        if len(fitted):
            onwards = np.arange(fitted[0], len(roles))
            simulated[onwards] = self._from_fitted_start(units.data(record, onwards))
        if np.any(roles >= HELD_OUT):
            self._run_held_out(record, roles, simulated)
        simulated = simulated * units.y_size + units.y_centre
        y = record.data.outputs[units.output]
        predicted = self._predicted(y, simulated) if len(self._model.noise) else None
        return Series.of(record, record_index, y, simulated, roles, predicted)
