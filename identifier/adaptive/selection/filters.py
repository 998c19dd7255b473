"""The filters that both sides of a regression pass through, as impulse responses on an experiment's samples."""

import math

import numpy as np
from scipy import fft

from identifier.adaptive.selection.equation_error import inverse_gram
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.structure import Structure
from identifier.arrays import Floats

# A regression loses as many samples as its filter is long, so each response is cut short.
_TIME_CONSTANTS = 8  # the length of a low-pass filter, by when it has fallen to 3e-4
_LENGTHS_IN_EXPERIMENT = 6  # an experiment is at least about this many times as long as its filter
_TAIL_ENERGY = 1e-5  # the share of its energy at which a model's response is cut off
_SHORTEST_RESPONSE = 8  # samples
_TAPER = 4  # one part in this many, at the end of a response, fades to zero


def low_pass(experiment: Experiment, corner: float) -> Floats:
    """The impulse response of corner / (p + corner), with the corner in rad/s."""
    rate = corner * experiment.spacing
    length = min(math.ceil(_TIME_CONSTANTS / rate), experiment.count // _LENGTHS_IN_EXPERIMENT) + 2
    return _tapered(rate * np.exp(-rate * np.arange(length)))


def _linear_gains(experiment: Experiment) -> Floats:
    """The best linear fit of [x, phi, psi] by the states, about their means; of shape (signals but u, states)."""
    centred = experiment.signals - experiment.signals.mean(axis=1, keepdims=True)
    states = centred[: experiment.model.n]
    return centred[:-1] @ states.T @ inverse_gram(states)


def impulse_response(experiment: Experiment, terms: Structure, values: Floats) -> Floats:
    """How y answers an impulse along T0, with each nonlinearity replaced by its best linear fit.

    It is the inverse Fourier transform of C (s I - sum_i A_i exp(-s tau_i))^-1 T0, where A_i is the linearised matrix
    at the delay tau_i. Tustin's rule gives s, and a small real part keeps it off the pole of an integrator.
    """
    model = experiment.model
    spacing = experiment.spacing
    gains = _linear_gains(experiment)
    size = fft.next_fast_len(experiment.count // 2, real=True)
    angles = 2 * np.pi * fft.rfftfreq(size)  # radians per sample
    s = 2 * np.tanh(0.5j * angles + 1 / size) / spacing
    characteristic = np.multiply.outer(s, np.eye(model.n))
    for delay, block in model.blocks_with(terms, values).items():
        A = block[:, :-1] @ gains
        characteristic -= np.multiply.outer(np.exp(-1j * angles * delay / spacing), A)
    frequency_response = np.linalg.solve(characteristic, model.T0.astype(complex)) @ model.C

    longest = 2 * size // _LENGTHS_IN_EXPERIMENT  # the transform spans half the experiment
    response = fft.irfft(frequency_response, size)[:longest]
    energy_to_come = np.cumsum(response[::-1] ** 2)[::-1]
    length = int(np.count_nonzero(energy_to_come > _TAIL_ENERGY * energy_to_come[0]))
    return _tapered(response[: max(length, _SHORTEST_RESPONSE)])


def _tapered(response: Floats) -> Floats:
    ramp = np.linspace(_TAPER, 0, len(response) + 1)[:-1]
    return response * np.minimum(ramp, 1)
