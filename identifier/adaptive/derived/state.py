"""An estimate of the whole state at the end of a run on a derived form, whose laws need none."""

from __future__ import annotations

import numpy as np
import scipy

from identifier.adaptive.derived.samples import Measurements
from identifier.arrays import Floats
from identifier.estimation.fitter import Domain, Misfit, minimise
from identifier.expressions import graph
from identifier.expressions.formula import Node
from identifier.models.derived.form import DerivedForm
from identifier.solver.model_problem import Past, Settings
from identifier.solver.simulate import Simulator

_RADIANS = 6.0  # of the corner: the length of the stretch that is fitted
_FEWEST_SAMPLES = 20
_STEPS_PER_SAMPLE = 50
_EVALUATIONS = 10
_SPLINE_DEGREE = 5
_KNOT_RADIANS = 1.0
_SAMPLES_PER_PIECE = 4


def _smoothed(times: Floats, outputs: Floats, corner: float) -> scipy.interpolate.BSpline:
    """A spline by least squares, whose derivatives are not all noise."""
    pieces = max(min(round((times[-1] - times[0]) * corner / _KNOT_RADIANS), len(times) // _SAMPLES_PER_PIECE), 1)
    knots = np.pad(np.linspace(times[0], times[-1], pieces + 1), _SPLINE_DEGREE, mode="edge")
    return scipy.interpolate.make_lsq_spline(times, outputs, knots, _SPLINE_DEGREE)


def _shown_states(form: DerivedForm, spline: scipy.interpolate.BSpline, values: Floats, at: Floats) -> Floats:
    """The states that the outputs show, and 0 for the others, of shape (states, len(at))."""

    def value_of(leaf: Node) -> Floats:
        signal = form.signals.measured(leaf)
        return spline(at.clip(spline.t[0]), signal.derivative)[:, signal.output] if signal else values[int(leaf.value)]

    formulas = [form.signals.shown.get(i, graph.ZERO) for i in range(len(form.model.states))]
    return np.array([row + 0 * at for row in graph.compute(formulas, value_of)])


def estimate_state(form: DerivedForm, measurements: Measurements, values: Floats, corner: float) -> list[float]:
    """The end of the free run that best follows the last stretch of samples; empty if none can be simulated."""
    model = form.model
    spacing = measurements.spacing
    delays = model.delay_values(values)
    if not (np.isfinite(values).all() and (delays >= 0).all()):
        return []
    reach = float(delays.max(initial=0.0))
    total = len(measurements.outputs)
    fitted = min(max(round((_RADIANS / corner + reach) / spacing), _FEWEST_SAMPLES), total)
    first = max(total - fitted - round(reach / spacing), 0)
    times = spacing * np.arange(first, total)
    outputs = measurements.outputs[first:]
    spline = _smoothed(times, outputs, corner)
    n = len(model.states)
    is_hidden = np.array([i not in form.signals.shown for i in range(n)])

    def before(at: Floats) -> Floats:
        offsets = np.diag(is_hidden)[:, :, None] * np.ones(len(at))
        return np.concatenate([_shown_states(form, spline, values, at)[None], offsets])

    origin = times[-fitted:][:1]
    past = Past(float(origin[0]), np.vstack([before(origin)[0, :, 0], np.eye(n)]), before)
    simulator = Simulator(model, measurements.source, times[-fitted:], past, Settings(spacing, reach), by=[])
    sizes = outputs.std(axis=0).clip(1e-100)

    def output_error(offsets: Floats) -> Misfit | None:
        response = simulator.run(values, offsets, _STEPS_PER_SAMPLE * fitted)
        if response.ending != "finished":
            return None
        residual = (outputs[-fitted:] - response.outputs) / sizes
        return Misfit(residual.ravel(), lambda: (response.sensitivities / sizes[:, None]).reshape(-1, n))

    scale = np.maximum(np.abs(past.state[0]), sizes.max())
    found = minimise(output_error, np.zeros(n), Domain.unbounded(scale), _EVALUATIONS)
    state = simulator.run(values, found.point, _STEPS_PER_SAMPLE * fitted).states[-1]
    return state.tolist() if np.isfinite(state).all() else []
