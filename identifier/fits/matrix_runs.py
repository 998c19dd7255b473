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
from identifier.solver.model_problem import Past, Settings
from identifier.solver.simulate import Response, Simulator
from identifier.solver.sources import RecordSource, SampledSource, Source

_STEPS_PER_SAMPLE = 100
_FIRST_HORIZON = 24  # samples
_HORIZON_GROWTH = 4
_STARTS_KEPT = 3
_HIDDEN_SIZES = (1, -1, 3, -3)  # times the size of a state that would make y's spread
_MOST_HIDDEN = 3  # directions that are tried one by one
_SPOILED = 0.1  # of y's variance
_MOST_RESPONSE_TERMS = 60


class MatrixRun(NamedTuple):
    """Some terms, a record to run them through, and the input as it is read between the samples."""

    matrices: MatrixModel
    parameters: Sequence[Parameter]
    source: RecordSource
    drive: Source

    def _simulation(self, count: int | None = None, by: list[int] | None = None) -> Callable[[Floats], Response]:
        """The response over the first `count` samples, as a function of the starting state."""
        matrices = self.matrices
        model, delays = lower(matrices, [unknown_of(each) for each in self.parameters])
        values = np.r_[[each.estimate for each in self.parameters], delays]
        past = Past.constant(np.vstack([np.zeros(matrices.n), np.eye(matrices.n)]))
        sample_time = self.source.sample_time
        settings = Settings(sample_time, max([0.0, *delays, *matrices.known]), rough=matrices.is_rough)
        times = self.source.time[:count]
        simulator = Simulator(model, self.drive, times, past, settings, by)
        most_steps = _STEPS_PER_SAMPLE * int(times[-1] / sample_time + 10)
        return lambda x0: simulator.run(values, x0, most_steps)

    def output(self, x0: Floats, count: int | None = None) -> Floats:
        """At the first `count` samples; NaN from wherever the run diverges."""
        return self._simulation(count)(x0).outputs[:, 0].copy()

    def unforced(self) -> "MatrixRun":
        """The same with the input held as it was before the record."""
        earlier = self.source.earlier
        return self._replace(drive=SampledSource(self.source.time[[0, -1]], np.outer(earlier, [1, 1]), [True], earlier))

    def _descents(self, starts: Sequence[Floats], count: int, size: float) -> list[Minimum]:
        run = self._simulation(count, by=[])

        def output_error(x0: Floats) -> Misfit | None:
            response = run(x0)
            misfit = Misfit(self.source.y[:count] - response.outputs[:, 0], lambda: response.sensitivities[:, 0])
            return misfit if response.ending == "finished" else None

        domain = Domain.unbounded(np.full(self.matrices.n, size))
        return sorted((minimise(output_error, x0, domain, 12) for x0 in starts), key=lambda each: each.cost)

    def start(self, guess: Floats, count: int, spread: float) -> Floats:
        """The starting state that fits the first `count` samples. `spread` is y's usual standard deviation.

        A swing that is out of phase fits worse than no swing at all, so a descent on many samples tends to end at
        zero. The samples are therefore taken in a few at a time, and no start may give up those that came before.
        """
        if count == 0:
            return guess
        matrices = self.matrices
        size = (max(spread, abs(self.source.y[0])) or 1.0) / np.abs(matrices.C).max()
        shown = matrices.projector @ guess + matrices.T0 * self.source.y[0] / matrices.CT0
        hidden = np.linalg.svd(matrices.C[None])[2][1:][:_MOST_HIDDEN]  # the directions that y does not show
        smallest = matrices.C * self.source.y[0] / (matrices.C @ matrices.C)
        others = [smallest + each * size * direction for direction in hidden for each in _HIDDEN_SIZES]
        starts = [shown, 0 * shown, smallest, *others]
        horizon = min(_FIRST_HORIZON, count)
        found = self._descents(starts, horizon, size)
        while horizon < count:
            earlier = horizon
            horizon = min(_HORIZON_GROWTH * horizon, count)
            allowed = found[0].cost + _SPOILED * earlier * spread**2
            longer = self._descents(_distinct(found, size), horizon, size)
            keeping = [each for each in longer if self._miss(each.point, earlier) <= allowed]
            if not keeping:
                break
            found = keeping
        return found[0].point

    def _miss(self, x0: Floats, count: int) -> float:
        return float(np.sum((self.source.y[:count] - self.output(x0, count)) ** 2))

    def responses(self, x0: Floats, count: int, names: tuple[str, str]) -> list[Responses]:
        """About the mean state of the first `count` samples, with the uncertainty that those leave."""
        if len(self.parameters) > _MOST_RESPONSE_TERMS:
            return []
        model, delays = lower(self.matrices, [unknown_of(each) for each in self.parameters])
        fitted_delays = {each.delay for each in self.parameters if each.delay_stderr}
        terms = len(self.parameters)
        by = [*range(terms), *(terms + place for place, delay in enumerate(delays) if delay in fitted_delays)]
        response = self._simulation(count, by)(x0)
        if response.ending != "finished" or not np.isfinite(response.sensitivities).all():
            return []
        errors = self.source.y[:count, None] - response.outputs
        covariance = np.zeros((terms + len(delays),) * 2)
        covariance[np.ix_(by, by)] = Information(response.sensitivities[:, 0].T).covariance([errors], len(by))
        idle = [place for place, row in zip(by, response.sensitivities[:, 0].T, strict=False) if not row.any()]
        covariance[idle] = covariance[:, idle] = 0
        fitted = Fitted(
            values=np.r_[[each.estimate for each in self.parameters], delays],
            covariance=covariance,
            mean_state=response.states.mean(axis=0),
            mean_inputs=self.source.u[None, :count].mean(axis=1),
            sample_time=self.source.sample_time,
            span=float(self.source.time[-1]),
        )
        return small_signal_responses(model, fitted, names[:1], names[1:])


def _distinct(minima: Sequence[Minimum], size: float) -> list[Floats]:
    """The best few points that differ."""
    points: list[Floats] = []
    for each in minima:
        if all(np.abs(each.point - other).max() > 0.05 * size for other in points):
            points.append(each.point)
    return points[:_STARTS_KEPT]
