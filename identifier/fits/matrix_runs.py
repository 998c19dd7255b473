"""Free runs of a matrix scenario's fitted terms through a record."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from identifier.adaptive.parameters import Parameter, unknown_of
from identifier.arrays import Floats
from identifier.estimation.fitter import Domain, Minimum, Misfit, minimise
from identifier.estimation.responses import Responses
from identifier.estimation.small_signal import Fitted, small_signal_responses
from identifier.estimation.uncertainty import Information
from identifier.models.lowering import lower
from identifier.models.matrix import MatrixModel
from identifier.models.model import Model
from identifier.solver.model_problem import Past, Settings
from identifier.solver.simulate import Response, Simulator
from identifier.solver.sources import RecordSource, SampledSource, Source

# A run that needs more steps than this is given up, so that a stiff estimate cannot stall the fit.
_STEPS_PER_SAMPLE = 100
_SPARE_SAMPLES = 10  # so that a very short run still has steps enough to get going

# The search for the starting state. More starts and more evaluations would miss fewer minima, and take longer.
_FIRST_HORIZON = 24  # samples
_HORIZON_GROWTH = 4
_EVALUATIONS = 12  # in each descent
_STARTS_KEPT = 3  # from one horizon to the next
_SAME_START = 0.05  # of the state's size: minima that are closer count as one
_HIDDEN_SIZES = (1, -1, 3, -3)  # times the state's size, along a direction that y does not show
_MOST_HIDDEN = 3  # such directions, which are tried one by one
_ALLOWED_LOSS = 0.1  # of y's variance: how much worse a longer horizon may fit the samples of the shorter one

_MOST_RESPONSE_TERMS = 60  # each needs its own sensitivity equations, so with more the responses are left out


class FreeRun(NamedTuple):
    """Some fitted terms, and a record to run them through."""

    matrices: MatrixModel
    parameters: Sequence[Parameter]
    source: RecordSource
    drive: Source  # the record's input, as it is read between the samples

    def _lowered(self) -> tuple[Model, Floats]:
        """The terms as equations, and the values of their parameters: the coefficients, and then the delays."""
        model, delays = lower(self.matrices, [unknown_of(each) for each in self.parameters])
        coefficients = [each.estimate for each in self.parameters]
        return model, np.concatenate([coefficients, delays])

    def _simulation(self, count: int | None = None, by: list[int] | None = None) -> Callable[[Floats], Response]:
        """The response over the first `count` samples, as a function of the starting state.

        Unless `by` is None it has sensitivities: by the parameters at those indices, and then by the starting state.
        """
        matrices = self.matrices
        model, values = self._lowered()
        delays = values[len(self.parameters) :].tolist()
        longest_delay = max([0.0, *delays, *matrices.known])
        past = Past.constant(np.vstack([np.zeros(matrices.n), np.eye(matrices.n)]))  # zero, plus x0 times the identity
        sample_time = self.source.sample_time
        settings = Settings(sample_time, longest_delay, rough=matrices.is_rough)
        times = self.source.time[:count]
        simulator = Simulator(model, self.drive, times, past, settings, by)
        most_steps = _STEPS_PER_SAMPLE * int(times[-1] / sample_time + _SPARE_SAMPLES)
        return lambda x0: simulator.run(values, x0, most_steps)

    def output(self, x0: Floats, count: int | None = None) -> Floats:
        """y at the first `count` samples; NaN from wherever the run diverges."""
        simulate = self._simulation(count)
        return simulate(x0).outputs[:, 0].copy()

    def unforced(self) -> "FreeRun":
        """The same with the input held as it was before the record."""
        earlier = self.source.earlier
        first_and_last_time = self.source.time[[0, -1]]
        steady = SampledSource(first_and_last_time, np.column_stack([earlier, earlier]), [True], earlier)
        return self._replace(drive=steady)

    def _descend_from(self, starts: Sequence[Floats], count: int, state_size: float) -> list[Minimum]:
        """Fit the starting state to the first `count` samples, from each of the starts. The best comes first."""
        simulate = self._simulation(count, by=[])

        def output_error(x0: Floats) -> Misfit | None:
            response = simulate(x0)
            if response.ending != "finished":
                return None
            errors = self.source.y[:count] - response.outputs[:, 0]
            return Misfit(errors, lambda: response.sensitivities[:, 0])

        domain = Domain.unbounded(np.full(self.matrices.n, state_size))
        minima = [minimise(output_error, x0, domain, _EVALUATIONS) for x0 in starts]
        return sorted(minima, key=lambda minimum: minimum.cost)

    def _candidate_states(self, guess: Floats, state_size: float) -> list[Floats]:
        """Zero, and states that give the first sample of y."""
        C = self.matrices.C
        y0 = self.source.y[0]
        corrected_guess = self.matrices.projector @ guess + self.matrices.T0 * y0 / self.matrices.CT0
        smallest = C * y0 / (C @ C)
        candidates = [corrected_guess, 0 * corrected_guess, smallest]
        kernel_of_C = np.linalg.svd(C[None]).Vh[1:]
        for direction in kernel_of_C[:_MOST_HIDDEN]:
            candidates += [smallest + multiple * state_size * direction for multiple in _HIDDEN_SIZES]
        return candidates

    def fit_starting_state(self, guess: Floats, count: int, spread: float) -> Floats:
        """The starting state that fits the first `count` samples. `spread` is y's usual standard deviation.

        A swing that is out of phase fits worse than no swing at all, so a descent on many samples tends to end at
        zero. The horizon therefore grows in stages, and a stage may not spoil the fit of the one before.
        """
        if count == 0:
            return guess
        output_size = max(spread, abs(self.source.y[0])) or 1.0
        state_size = output_size / np.abs(self.matrices.C).max()
        horizon = min(_FIRST_HORIZON, count)
        minima = self._descend_from(self._candidate_states(guess, state_size), horizon, state_size)
        while horizon < count:
            previous_horizon = horizon
            horizon = min(_HORIZON_GROWTH * horizon, count)
            allowed_cost = minima[0].cost + _ALLOWED_LOSS * previous_horizon * spread**2
            longer = self._descend_from(_distinct_points(minima, state_size), horizon, state_size)
            acceptable = [each for each in longer if self._cost(each.point, previous_horizon) <= allowed_cost]
            if not acceptable:
                break
            minima = acceptable
        return minima[0].point

    def _cost(self, x0: Floats, count: int) -> float:
        """The sum of squared errors over the first `count` samples."""
        errors = self.source.y[:count] - self.output(x0, count)
        return float(np.sum(errors**2))

    def _fitted_indices(self, values: Floats) -> list[int]:
        """Which of the lowered model's values came from the data: every coefficient, and the refined delays."""
        term_count = len(self.parameters)
        refined_delays = {each.delay for each in self.parameters if each.delay_stderr}
        delay_indices = [i for i in range(term_count, len(values)) if values[i] in refined_delays]
        return [*range(term_count), *delay_indices]

    def responses(self, x0: Floats, count: int, names: tuple[str, str]) -> list[Responses]:
        """Linearised about the mean state of the first `count` samples, with the uncertainty that those leave."""
        if len(self.parameters) > _MOST_RESPONSE_TERMS:
            return []
        model, values = self._lowered()
        fitted_indices = self._fitted_indices(values)
        response = self._simulation(count, by=fitted_indices)(x0)
        if response.ending != "finished" or not np.isfinite(response.sensitivities).all():
            return []

        errors = self.source.y[:count, None] - response.outputs
        sensitivities = response.sensitivities[:, 0].T  # (fitted values and then states, samples)
        covariance = np.zeros((len(values), len(values)))
        fitted_block = np.ix_(fitted_indices, fitted_indices)
        covariance[fitted_block] = Information(sensitivities).covariance([errors], len(fitted_indices))
        without_effect = [i for i, row in zip(fitted_indices, sensitivities, strict=False) if not row.any()]
        covariance[without_effect, :] = 0
        covariance[:, without_effect] = 0

        fitted = Fitted(
            values=values,
            covariance=covariance,
            mean_state=response.states.mean(axis=0),
            mean_inputs=self.source.u[None, :count].mean(axis=1),
            sample_time=self.source.sample_time,
            span=float(self.source.time[-1]),
        )
        input_name, output_name = names
        return small_signal_responses(model, fitted, [input_name], [output_name])


def _distinct_points(minima: Sequence[Minimum], state_size: float) -> list[Floats]:
    """The best few points that differ."""
    points: list[Floats] = []
    for minimum in minima:
        if all(np.abs(minimum.point - other).max() > _SAME_START * state_size for other in points):
            points.append(minimum.point)
    return points[:_STARTS_KEPT]
