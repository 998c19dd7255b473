"""Learning from a fit's error how a log was taken: what u did between its samples, and the colour of the noise."""

import math
from typing import NamedTuple

import numpy as np

from identifier.adaptive.selection.equation_error import impulse_response
from identifier.adaptive.selection.output_error import Candidate, FreeRun, Polished
from identifier.adaptive.selection.readings import Reading
from identifier.adaptive.selection.stepwise import RESOLUTION
from identifier.adaptive.selection.weighting import EdgeResponses, Weighting
from identifier.arrays import Floats

CLEARLY_BETTER = 6.0  # in chi-square: a reading must be twenty times as likely as one before it to replace that
_SETTLED = 2.0  # in chi-square
_PROBE = 0.1  # standard deviations by which an edge is moved to see how y answers
_WIDEST_OFFSET = 1.65  # standard deviations: just within the ends of a uniform distribution
_TAIL = 1e-3  # the share of its energy at which the answer to an edge is cut off
_MOST_PROBES = 32  # free runs
_MOST_OFFSETS = 2000  # their normal equations are dense
_SAMPLES_PER_OFFSET = 5  # with more edges than this, their doubt is as good as stationary, and the filter takes it


class Calibrated(NamedTuple):
    """A runner whose reading and weighting suit a model, and that model polished by it."""

    runner: FreeRun
    fit: Polished

    @property
    def deviance(self) -> float:
        """Minus twice the log likelihood, give or take a constant. Unlike a misfit it compares across weightings."""
        count = self.runner.experiment.count
        variance = self.fit.misfit / count + _floor(self.runner)
        return count * math.log(variance) + self.runner.weighting.cost(count)


def _floor(runner: FreeRun) -> float:
    """The variance below which an error may be the simulation's own."""
    return max(RESOLUTION**2 * float(runner.experiment.output.var()), runner.error**2)


def _small_moves(reading: Reading) -> Floats:
    """A change of each offset, towards the middle of its interval.

    To move all the edges does nearly what the input's delays do. Only tangents tell the two apart, so it is small.
    """
    return np.where(reading.offsets > 0, -_PROBE, _PROBE)


def _clock_responses(runner: FreeRun, reading: Reading, candidate: Candidate) -> EdgeResponses:
    """A clock moves many edges at once, so each of its offsets takes one free run."""
    moves = _small_moves(reading)
    base = runner.on(reading).simulate(candidate)
    moved = [runner.on(reading.moved(reading.offsets + move)).simulate(candidate) for move in np.diag(moves)]
    return EdgeResponses(np.zeros(len(moves), dtype=int), (np.array(moved) - base) / moves[:, None])


def _single_responses(runner: FreeRun, reading: Reading, candidate: Candidate) -> EdgeResponses:
    """Edges so far apart that the answer to one has faded before the next share a free run."""
    experiment = runner.experiment
    count = len(reading.offsets)
    energy = np.cumsum(impulse_response(experiment, candidate.terms, candidate.values) ** 2)
    input_delays = [*experiment.model.known, *(term.delay for term in candidate.terms if term.kind == "B")]
    length = int(np.searchsorted(energy, (1 - _TAIL) * energy[-1])) + 2
    length += math.ceil(max(input_delays, default=0.0) / experiment.spacing)
    starts = np.searchsorted(experiment.output_times[:, 0], reading.intervals[0])
    overlapping = np.searchsorted(starts, starts + length) - np.arange(count)
    probes = min(int(overlapping.max()), _MOST_PROBES)
    moves = _small_moves(reading)
    base = runner.on(reading).simulate(candidate)
    shapes = np.zeros((count, length))
    for probe in range(probes):
        edges = np.arange(probe, count, probes)
        offsets = reading.offsets.copy()
        offsets[edges] += moves[edges]
        change = runner.on(reading.moved(offsets)).simulate(candidate) - base
        for edge, piece in zip(edges, np.split(change, starts[edges])[1:], strict=True):
            shapes[edge, : len(piece)] = piece[:length] / moves[edge]
    return EdgeResponses(starts, shapes)


def _edge_responses(runner: FreeRun, reading: Reading, candidate: Candidate) -> EdgeResponses | None:
    """How y answers each of the reading's offsets; None if there are none, or too many to fit."""
    if not 0 < len(reading.offsets) <= min(_MOST_OFFSETS, runner.experiment.count / _SAMPLES_PER_OFFSET):
        return None
    if not (reading.timing.is_clocked or runner.rules.effort.fits_edges):
        return None
    respond = _clock_responses if reading.timing.is_clocked else _single_responses
    responses = respond(runner, reading, candidate)
    return responses if np.isfinite(responses.shapes).all() else None


def _fitted(runner: FreeRun, reading: Reading, candidate: Candidate) -> Calibrated | None:
    """Fit the weighting, the model and the edges in turn, until the likelihood stops rising.

    The weighting allows for the edges' moves only to first order. What that misses would buy terms, so they are made.
    """
    best = None
    for _ in range(runner.rules.effort.turns):
        error = runner.experiment.output - runner.on(reading).simulate(candidate)
        if not np.isfinite(error).all():
            break
        edges = _edge_responses(runner, reading, candidate)
        weighted = runner.on(reading, Weighting.of(error, _floor(runner), edges, reading.offsets))
        fit = weighted.polish_merging(candidate)
        if fit is None:
            break
        trial = Calibrated(weighted, fit)
        if best and trial.deviance > best.deviance - _SETTLED:
            return trial
        best = trial
        candidate = fit.candidate
        offsets = weighted.weighting.best_offsets(fit.error, reading.offsets)
        reading = reading.moved(offsets.clip(-_WIDEST_OFFSET, _WIDEST_OFFSET))
    return best


def calibrate(runner: FreeRun, fit: Polished, readings: list[Reading]) -> Calibrated:
    """The likeliest of the `readings` if the plant has the terms of `fit`, with the weighting that its error needs."""
    best = None
    for reading in readings:
        if runner.reading and runner.reading.kind == reading.kind:
            trial = _fitted(runner, runner.reading, fit.candidate)
        else:  # the input's delays are half a sample off, which must not pass for the noise's colour
            aligned = runner.on(reading).polish_merging(fit.candidate)
            trial = aligned and _fitted(runner, reading, aligned.candidate)
        if trial and (best is None or trial.deviance < best.deviance - CLEARLY_BETTER):
            best = trial
    return best or Calibrated(runner, fit)
