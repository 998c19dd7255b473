"""Learning from a fit's error how a log was taken: what u did between its samples, and the colour of the noise."""

import math
from typing import NamedTuple

import numpy as np

from identifier.adaptive.selection.filters import impulse_response
from identifier.adaptive.selection.output_error import Candidate, FreeRun, Polished
from identifier.adaptive.selection.readings import Reading
from identifier.adaptive.selection.stepwise import RESOLUTION
from identifier.adaptive.selection.weighting import EdgeResponses, Weighting
from identifier.arrays import Floats

_CLEARLY_BETTER = 6.0  # in chi-square: a reading must be twenty times as likely as one before it to replace that
_SETTLED = 2.0  # in chi-square: a turn that gains less than this is the last
_PROBE = 0.1  # standard deviations by which an edge is moved to see how y answers
_WIDEST_OFFSET = 1.65  # standard deviations: just within the ends of a uniform distribution
_TAIL_ENERGY = 1e-3  # the share of its energy at which the response to an edge is cut off
_MOST_PROBES = 32  # free runs to find the responses to the edges; beyond that, responses are cut short
_MOST_OFFSETS = 2000  # that are fitted, since their normal equations are dense
_SAMPLES_PER_OFFSET = 5  # with more edges than this, their effect is as good as stationary, and the filter takes it


class Calibrated(NamedTuple):
    """A runner whose reading and weighting suit a model, and that model polished by it."""

    runner: FreeRun
    fit: Polished

    @property
    def deviance(self) -> float:
        """Minus twice the log likelihood, give or take a constant. Unlike a misfit it compares across weightings."""
        count = self.runner.experiment.count
        variance = self.fit.misfit / count + _variance_floor(self.runner)
        return count * math.log(variance) + self.runner.weighting.cost(count)


def _variance_floor(runner: FreeRun) -> float:
    """The variance below which an error may be the simulation's own."""
    unresolved = RESOLUTION**2 * float(runner.experiment.output.var())
    return max(unresolved, runner.integration_error**2)


def _small_moves(reading: Reading) -> Floats:
    """A change of each offset, towards the middle of its interval.

    To move all the edges does nearly what the input's delays do. Only tangents tell the two apart, so it is small.
    """
    return np.where(reading.offsets > 0, -_PROBE, _PROBE)


def _clock_responses(runner: FreeRun, reading: Reading, candidate: Candidate) -> EdgeResponses:
    """The responses to a clock's offsets. Each moves many edges at once, so each takes a free run of its own."""
    moves = _small_moves(reading)
    base = runner.on(reading).simulate(candidate)
    outputs = []
    for move in np.diag(moves):
        moved = reading.with_offsets(reading.offsets + move)
        outputs.append(runner.on(moved).simulate(candidate))
    shapes = (np.array(outputs) - base) / moves[:, None]
    return EdgeResponses(starts=np.zeros(len(moves), dtype=int), shapes=shapes)


def _response_length(runner: FreeRun, candidate: Candidate) -> int:
    """For how many samples y answers a move of one edge: the input's longest delay, and then the plant's response."""
    experiment = runner.experiment
    energy = np.cumsum(impulse_response(experiment, candidate.terms, candidate.values) ** 2)
    settling = int(np.searchsorted(energy, (1 - _TAIL_ENERGY) * energy[-1])) + 2
    input_delays = [term.delay for term in candidate.terms if term.kind == "B"]
    longest_delay = max([*experiment.model.known, *input_delays], default=0.0)
    return settling + math.ceil(longest_delay / experiment.spacing)


def _single_responses(runner: FreeRun, reading: Reading, candidate: Candidate) -> EdgeResponses:
    """The responses to single edges. Those so far apart that their responses do not overlap share a free run."""
    count = len(reading.offsets)
    length = _response_length(runner, candidate)
    sample_times = runner.experiment.output_times[:, 0]
    starts = np.searchsorted(sample_times, reading.intervals.earliest)
    edges_within_response = np.searchsorted(starts, starts + length) - np.arange(count)
    probes = min(int(edges_within_response.max()), _MOST_PROBES)

    moves = _small_moves(reading)
    base = runner.on(reading).simulate(candidate)
    shapes = np.zeros((count, length))
    for probe in range(probes):
        edges = np.arange(probe, count, probes)
        offsets = reading.offsets.copy()
        offsets[edges] += moves[edges]
        change = runner.on(reading.with_offsets(offsets)).simulate(candidate) - base
        after_each_edge = np.split(change, starts[edges])[1:]
        for edge, piece in zip(edges, after_each_edge, strict=True):
            shapes[edge, : len(piece)] = piece[:length] / moves[edge]
    return EdgeResponses(starts, shapes)


def _edge_responses(runner: FreeRun, reading: Reading, candidate: Candidate) -> EdgeResponses | None:
    """How y answers each of the reading's offsets; None if there are none, or too many to fit."""
    most_offsets = min(_MOST_OFFSETS, runner.experiment.count / _SAMPLES_PER_OFFSET)
    if not 0 < len(reading.offsets) <= most_offsets:
        return None
    if reading.timing.is_clocked:
        responses = _clock_responses(runner, reading, candidate)
    elif runner.rules.effort.fits_edges:
        responses = _single_responses(runner, reading, candidate)
    else:
        return None
    return responses if np.isfinite(responses.shapes).all() else None


def _fitted(runner: FreeRun, reading: Reading, candidate: Candidate) -> Calibrated | None:
    """Fit the weighting, the model and the edges in turn, until the likelihood stops rising.

    The weighting allows for moves of the edges only to first order. What that misses would admit false terms, so the
    edges are moved in the simulation too.
    """
    best = None
    for _ in range(runner.rules.effort.turns):
        error = runner.experiment.output - runner.on(reading).simulate(candidate)
        if not np.isfinite(error).all():
            break
        edges = _edge_responses(runner, reading, candidate)
        weighting = Weighting.of(error, _variance_floor(runner), edges, reading.offsets)
        weighted_runner = runner.on(reading, weighting)
        fit = weighted_runner.polish_merging(candidate)
        if fit is None:
            break
        trial = Calibrated(weighted_runner, fit)
        if best and trial.deviance > best.deviance - _SETTLED:
            return trial
        best = trial
        candidate = fit.candidate
        offsets = weighting.best_offsets(fit.error, reading.offsets)
        reading = reading.with_offsets(offsets.clip(-_WIDEST_OFFSET, _WIDEST_OFFSET))
    return best


def _under_reading(runner: FreeRun, reading: Reading, candidate: Candidate) -> Calibrated | None:
    """The calibration for one kind of reading. If the runner has that kind already, its edges are the start."""
    if runner.reading and runner.reading.kind == reading.kind:
        return _fitted(runner, runner.reading, candidate)
    # Under another reading the input's delays are half a sample off, which must not pass for the noise's colour.
    aligned = runner.on(reading).polish_merging(candidate)
    return _fitted(runner, reading, aligned.candidate) if aligned else None


def calibrate(runner: FreeRun, fit: Polished, readings: list[Reading]) -> Calibrated:
    """The likeliest of the `readings` if the plant has the terms of `fit`, with the weighting that its error needs."""
    best = None
    for reading in readings:
        trial = _under_reading(runner, reading, fit.candidate)
        if trial is None:
            continue
        if best is None or trial.deviance < best.deviance - _CLEARLY_BETTER:
            best = trial
    return best or Calibrated(runner, fit)
