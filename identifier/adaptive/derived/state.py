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

# The free run that is fitted. A longer one averages more noise, and drifts further under an error in the parameters.
_STRETCH_RADIANS = 6.0  # of the corner, so about one period; the longest delay is added
_FEWEST_SAMPLES = 20
_STEPS_PER_SAMPLE = 50  # at most, so that a stiff model is given up quickly
_EVALUATIONS = 10  # the fit starts close to its minimum
_LEAST_SPREAD = 1e-100  # stands in for the standard deviation of an output that is constant

# The spline that gives the free run its start and its history. Closer knots follow the noise as well as the signal.
_SPLINE_DEGREE = 5
_KNOT_RADIANS = 1.0  # of the corner, between knots
_FEWEST_SAMPLES_PER_PIECE = 4


def _smoothing_spline(times: Floats, outputs: Floats, corner: float) -> scipy.interpolate.BSpline:
    """A spline by least squares, whose derivatives are not all noise."""
    wanted_pieces = round((times[-1] - times[0]) * corner / _KNOT_RADIANS)
    most_pieces = len(times) // _FEWEST_SAMPLES_PER_PIECE
    pieces = max(min(wanted_pieces, most_pieces), 1)
    knots = np.pad(np.linspace(times[0], times[-1], pieces + 1), _SPLINE_DEGREE, mode="edge")
    return scipy.interpolate.make_lsq_spline(times, outputs, knots, _SPLINE_DEGREE)


def _shown_states(form: DerivedForm, spline: scipy.interpolate.BSpline, values: Floats, times: Floats) -> Floats:
    """The states that the outputs show, and 0 for the others, of shape (states, times)."""
    times_in_span = times.clip(min=spline.t[0])

    def value_of(leaf: Node) -> Floats:
        signal = form.signals.measured(leaf)
        if signal:
            return spline(times_in_span, signal.derivative)[:, signal.output]
        return values[int(leaf.value)]

    formulas = [form.signals.from_outputs.get(i, graph.ZERO) for i in range(len(form.model.states))]
    return np.array([np.broadcast_to(state, times.shape) for state in graph.compute(formulas, value_of)], dtype=float)


def _past(form: DerivedForm, spline: scipy.interpolate.BSpline, values: Floats, origin: float) -> Past:
    """The start and the history of the free run, with an offset for each state that is to be fitted.

    An offset moves its state at the origin. That of a hidden state is its whole, constant history too.
    """
    n = len(form.model.states)
    is_hidden = np.array([i not in form.signals.from_outputs for i in range(n)])

    def history(times: Floats) -> Floats:
        shown = _shown_states(form, spline, values, times)
        offset_patterns = np.diag(is_hidden)[:, :, None] * np.ones(len(times))
        return np.concatenate([shown[None], offset_patterns])

    start = _shown_states(form, spline, values, np.array([origin]))[:, 0]
    return Past(origin, np.vstack([start, np.eye(n)]), history)


def estimate_state(form: DerivedForm, measurements: Measurements, values: Floats, corner: float) -> list[float]:
    """The end of the free run that best follows the last stretch of samples; empty if none can be simulated.

    `values` are the parameters, and `corner` is that of the law's filter in rad/s.
    """
    model = form.model
    n = len(model.states)
    spacing = measurements.spacing
    delays = model.delay_values(values)
    if not (np.isfinite(values).all() and (delays >= 0).all()):
        return []
    longest_delay = float(delays.max(initial=0.0))

    sample_count = len(measurements.outputs)
    wanted_count = round((_STRETCH_RADIANS / corner + longest_delay) / spacing)
    fitted_count = min(max(wanted_count, _FEWEST_SAMPLES), sample_count)
    history_count = round(longest_delay / spacing)
    first = max(sample_count - fitted_count - history_count, 0)
    times = spacing * np.arange(first, sample_count)
    outputs = measurements.outputs[first:]
    fitted_times = times[-fitted_count:]
    fitted_outputs = outputs[-fitted_count:]

    spline = _smoothing_spline(times, outputs, corner)
    past = _past(form, spline, values, origin=float(fitted_times[0]))
    simulator = Simulator(model, measurements.source, fitted_times, past, Settings(spacing, longest_delay), by=[])
    most_steps = _STEPS_PER_SAMPLE * fitted_count
    spreads = outputs.std(axis=0).clip(_LEAST_SPREAD)

    def output_error(offsets: Floats) -> Misfit | None:
        response = simulator.run(values, offsets, most_steps)
        if response.ending != "finished":
            return None
        residual = (fitted_outputs - response.outputs) / spreads
        return Misfit(residual.ravel(), lambda: (response.sensitivities / spreads[:, None]).reshape(-1, n))

    offset_scales = np.maximum(np.abs(past.state[0]), spreads.max())
    best = minimise(output_error, np.zeros(n), Domain.unbounded(offset_scales), _EVALUATIONS)
    state = simulator.run(values, best.point, most_steps).states[-1]
    return state.tolist() if np.isfinite(state).all() else []
