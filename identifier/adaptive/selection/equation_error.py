"""The filtered regression of an experiment, with continuous delays."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from scipy import fft
from scipy.special import expit

from identifier.adaptive.least_squares import START_UP
from identifier.adaptive.samples import REACH, delayed
from identifier.adaptive.selection.experiment import Experiment
from identifier.adaptive.selection.structure import Rules, Structure, moved, structure
from identifier.arrays import Floats
from identifier.models.unknowns import Unknown

MOST_CANCELLING = 30.0  # times the target: terms larger than this only cancel one another


class Fit(NamedTuple):
    """A structure at its best delays. `design` has a row for each term, then one for each free delay.

    `input_share` is the energy of its terms in u over the target's.
    """

    terms: Structure
    values: Floats
    residual: Floats
    design: Floats
    input_share: float = 1.0

    @property
    def misfit(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residual @ self.residual)


def inverse_gram(rows: Floats) -> Floats:
    """The inverse of rows rows', made safe against rows that are zero or dependent."""
    gram = rows @ rows.T
    sizes = np.sqrt(np.maximum(gram.diagonal(), 1e-200))
    scale = np.outer(sizes, sizes)
    return np.linalg.inv(gram / scale + 1e-12 * np.eye(len(gram))) / scale


def low_pass(experiment: Experiment, corner: float) -> Floats:
    """The impulse response of corner / (p + corner)."""
    pole = corner * experiment.spacing
    return _truncated(pole * np.exp(-pole * np.arange(min(math.ceil(8 / pole), experiment.count // 6) + 2)))


def impulse_response(experiment: Experiment, terms: Structure, values: Floats) -> Floats:
    """How y answers a push along T0, with each nonlinearity replaced by its best linear fit."""
    model, signals, spacing = experiment.model, experiment.signals, experiment.spacing
    centred = signals - signals.mean(axis=1, keepdims=True)
    gains = centred[:-1] @ centred[: model.n].T @ inverse_gram(centred[: model.n])
    size = fft.next_fast_len(experiment.count // 2, real=True)
    angles = 2 * np.pi * fft.rfftfreq(size)
    matrix = np.multiply.outer((2 * np.tanh(0.5j * angles + 1 / size)) / spacing, np.eye(model.n))
    for delay, block in model.blocks_with(terms, values).items():
        matrix -= np.multiply.outer(np.exp(-1j * angles * delay / spacing), block[:, :-1] @ gains)
    response = fft.irfft(np.linalg.solve(matrix, model.T0.astype(complex)) @ model.C, size)[: size // 3]
    tail = np.cumsum(response[::-1] ** 2)[::-1]
    return _truncated(response[: max(int(np.sum(tail > 1e-5 * tail[0])), 8)])


def _truncated(response: Floats) -> Floats:
    return response * np.minimum(np.linspace(4, 0, len(response) + 1)[:-1], 1)


class Regression:
    """Both sides of the regression through one filter, at every `stride`-th sample once the filter has filled.

    On measured signals this is the equation error, which noise in the regressors biases. On a model's own free run,
    through its own impulse response and with its `output_error` added to the target, it is the output error
    linearised about that model: the noise is then in the target alone, and white.
    """

    def __init__(
        self, experiment: Experiment, rules: Rules, response: Floats, output_error: Floats | None = None
    ) -> None:
        self.model, self.rules, self.spacing = experiment.model, rules, experiment.spacing
        self.stride = math.ceil(experiment.count / rules.effort.rows)
        box = np.ones(self.stride) / self.stride
        response = np.convolve(response, box)
        skipped, self.lead = len(response), experiment.samples.lead
        filtered = scipy.signal.oaconvolve(experiment.signals, response[None], axes=1)
        self.signals = filtered[:, skipped : experiment.signals.shape[1]]
        self.slopes = np.gradient(self.signals, self.spacing, axis=1)
        target = scipy.signal.oaconvolve(experiment.target, response)[skipped : experiment.count : self.stride]
        self.count = len(target)
        if output_error is not None:
            nodes = experiment.output_times.shape[1]  # means over intervals lie half a sample off, and are paired up
            target = (
                target
                + np.convolve(output_error, np.convolve(box, np.ones(nodes) / nodes))[
                    skipped : experiment.count : self.stride
                ]
            )
        # As in the online law, but never giving up more than the first quarter of the data.
        times = (experiment.first + skipped + self.stride * np.arange(self.count)) * self.spacing
        decay = float(np.clip(experiment.decay, 4 * math.log(START_UP) / experiment.window[1], 1 / self.spacing))
        self.weights = expit(decay * (times - (self.lead + skipped / 2) * self.spacing) - math.log(START_UP))
        if output_error is not None:
            self.weights = np.ones(self.count)
        self.target = target * self.weights
        self.energy = float(self.target @ self.target) + 1e-200
        self._rows: dict[tuple[Unknown, bool], Floats] = {}
        self._prepare_scan()

    def _row(self, term: Unknown, slope: bool = False) -> Floats:
        """A term's regressor, or its derivative in time. The latest few hundred are remembered."""
        row = self._rows.pop((term, slope), None)
        if row is None:
            signal = (self.slopes if slope else self.signals)[self.model.column(term)]
            row = delayed(signal, term.delay / self.spacing, self.lead, self.count, self.stride) * self.weights
        if len(self._rows) > 200:
            del self._rows[next(iter(self._rows))]
        self._rows[term, slope] = row
        return row

    def rows(self, terms: Structure) -> Floats:
        """The regressors of some terms."""
        return np.array([self._row(term) for term in terms]).reshape(len(terms), self.count)

    def _at(self, terms: Structure) -> Fit:
        rows = self.rows(terms)
        self.rules.budget.rows -= len(terms) * max(self.count, 3000)
        values = inverse_gram(rows) @ (rows @ self.target)
        return Fit(terms, values, self.target - values @ rows, rows)

    def _with_delay_rows(self, fit: Fit, delays: list[float]) -> Fit:
        pairs = list(zip(fit.terms, fit.values, strict=True))
        slopes = [
            -sum(value * self._row(term, True) for term, value in pairs if term.delay == delay) for delay in delays
        ]
        return fit._replace(design=np.vstack([fit.design, *slopes]))

    def frozen(self, terms: Structure) -> Fit:
        """The fit at exactly these delays, however poor it is."""
        return self._with_delay_rows(self._at(terms), self.rules.free_delays(terms))

    def fit(self, terms: Structure, precision: float) -> Fit | None:
        """Refine the delays by Gauss-Newton until the misfit gains less than a share `precision` of itself."""
        if not self.rules.allows(terms):
            return None
        fit = self._at(structure(terms))
        for _ in range(12):
            delays = self.rules.free_delays(fit.terms)
            fit = self._with_delay_rows(fit, delays)
            pull = fit.design @ fit.residual
            step = inverse_gram(fit.design) @ pull
            if not delays or step @ pull < precision * fit.misfit + 1e-12 * self.energy:
                break
            better = self._line_search(fit, delays, step[len(fit.terms) :])
            if better is None:
                break
            fit = better
        else:
            fit = self.frozen(fit.terms)
        if not self._plausible(fit):
            return None
        of_input = [i for i, term in enumerate(fit.terms) if term.kind == "B"]
        part = fit.values[of_input] @ fit.design[of_input]
        return fit._replace(input_share=float(part @ part) / self.energy)

    def _line_search(self, fit: Fit, delays: list[float], step: Floats) -> Fit | None:
        step = step / max(np.abs(step).max() / max(2 * self.rules.grid, 10 * self.spacing), 1)
        low, high = np.array([self.rules.limits(fit.terms, delay) for delay in delays]).T
        for share in (1, 0.3):
            terms = structure(
                moved(fit.terms, dict(zip(delays, np.clip(delays + share * step, low, high), strict=True)))
            )
            if self.rules.allows(terms) and (trial := self._at(terms)).misfit < fit.misfit:
                return trial
        return None

    def _plausible(self, fit: Fit) -> bool:
        """Within the bound, give or take what an unfinished structure costs, and free of huge cancelling terms."""
        low, high = self.rules.ranges(fit.terms).reshape(-1, 2).T
        slack = (high - low) / 4
        parts = np.linalg.norm(fit.design[: len(fit.terms)], axis=1) * np.abs(fit.values)
        inside = ((low - slack <= fit.values) & (fit.values <= high + slack)).all()
        return bool(inside and (parts <= MOST_CANCELLING * math.sqrt(self.energy)).all())

    def _prepare_scan(self) -> None:
        """Cut the signals into overlapping segments, so that one product in frequency correlates at every lag."""
        self._lags = self.lead - 2 * REACH + 1
        self._size = fft.next_fast_len(max(4 * self.lead // self.stride, 256), real=True) * self.stride
        self._per_segment = (self._size - self.lead) // self.stride
        self._segments = math.ceil(self.count / self._per_segment)
        columns = [self.model.column(term) for term in self.rules.signals]
        signals = self.signals[columns]
        self._spectra = self._segment_spectra(signals)
        squares = self.weights[None] ** 2
        self._products = np.stack(
            [self._correlate(squares, self._segment_spectra(signals * row))[:, 0] for row in signals], 1
        )

    def _segment_spectra(self, signals: Floats) -> Floats:
        hop = self._per_segment * self.stride
        padded = np.pad(signals, [(0, 0), (0, self._segments * hop + self._size)])
        windows = np.lib.stride_tricks.sliding_window_view(padded, self._size, axis=1)[:, : self._segments * hop : hop]
        return np.ascontiguousarray(fft.rfft(windows).transpose(2, 1, 0))

    def _correlate(self, rows: Floats, spectra: Floats) -> Floats:
        """rows . signals delayed by each whole lag, of shape (lags, rows, signals)."""
        cut = np.pad(rows, [(0, 0), (0, self._segments * self._per_segment - self.count)])
        short = fft.fft(cut.reshape(len(rows), self._segments, -1), self._size // self.stride).conj().transpose(2, 0, 1)
        full = fft.irfft(short[np.arange(len(spectra)) % len(short)] @ spectra, self._size, axis=0)
        return full[self.lead - np.arange(self._lags)]

    def additions(self, fit: Fit) -> Iterator[tuple[float, Structure]]:
        """Terms worth adding, each with the fall in the misfit that it promises.

        Each signal, and each kind's signals together, is tried at every sample's delay and at the delays in use.
        """
        inverse = inverse_gram(fit.design)
        products = self._correlate(np.vstack([fit.residual, fit.design]) * self.weights, self._spectra)
        overlap = products[:, 1:]
        pull = products[:, 0] - (inverse @ (fit.design @ fit.residual)) @ overlap
        unexplained = self._products - overlap.transpose(0, 2, 1) @ inverse @ overlap
        signals, delays = self.rules.signals, self.spacing * np.arange(self._lags)
        kinds = [[i for i, signal in enumerate(signals) if signal.kind == kind] for kind in "ADG"]
        for subset in [[i] for i in range(len(signals))] + [kind for kind in kinds if len(kind) > 1]:
            ridge = np.diag(1e-8 * self._products[0].diagonal()[subset] + 1e-200)
            matrices, pulls = unexplained[:, subset][:, :, subset] + ridge, pull[:, subset]
            gains = np.sum(pulls * np.linalg.solve(matrices, pulls[..., None])[..., 0], axis=1)
            low, high = self.rules.span(signals[subset[0]].kind)
            gains[(delays < low - self.spacing / 2) | (delays > high + self.spacing / 2)] = 0
            padded = np.r_[0, gains, 0]
            peaks = np.flatnonzero((gains > padded[:-2]) & (gains >= padded[2:]))
            for lag in peaks[np.argsort(-gains[peaks])][:3]:
                yield float(gains[lag]), moved([signals[i] for i in subset], {0.0: np.clip(delays[lag], low, high)})
        for delay in sorted({0.0, *(term.delay for term in fit.terms)}):
            for term in moved(signals, {0.0: delay}):
                if term not in fit.terms and self.rules.allows((term,)):
                    row = self._row(term)
                    rest = row - (inverse @ (fit.design @ row)) @ fit.design
                    yield float((rest @ fit.residual) ** 2 / (rest @ rest + 1e-10 * (row @ row) + 1e-200)), (term,)
