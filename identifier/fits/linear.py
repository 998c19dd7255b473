"""A linear model of a record: the choice of its order, its figures with their uncertainty, and its validation."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from identifier.arrays import Floats, Integers
from identifier.data.record import Record
from identifier.errors import InputError
from identifier.estimation.linear.response import Data, LinearModel, Signal, poles_of, project
from identifier.estimation.linear.search import (
    FASTEST,
    blind_time,
    condensed,
    fit_structures,
    refine,
    refine_across_samples,
    scores,
)
from identifier.estimation.uncertainty import covariance, fit_percent
from identifier.estimation.validation import (
    FITTED,
    HELD_OUT,
    SECOND_FILE,
    UNUSED,
    Options,
    Series,
    judged,
    roles_of,
    warm_up_samples,
)
from identifier.exports.realisation import as_scenario
from identifier.fits.results import DelayProfile, Fit, OrderFit, Oscillation, StandardErrors

HIGHEST_ORDER = 4
_SAMPLES_PER_FIGURE = 3
_LARGEST_MOTION = 5.0


@dataclass(frozen=True)
class _Units:
    """The search sees times in samples and signals of unit size, so offsets and units cannot change its result."""

    pace: float
    u_centre: float
    u_size: float
    y_centre: float
    y_size: float
    held: bool

    def data(self, record: Record, chosen: Integers) -> Data:
        u, before = ((each - self.u_centre) / self.u_size for each in (record.u, np.array(record._earlier_input)))
        times = record.time / self.pace
        return Data(
            Signal.through(times, u, float(before), self.held),
            times[chosen],
            (record.y[chosen] - self.y_centre) / self.y_size,
        )

    def figures(self, model: LinearModel, coefficients: Floats) -> Floats:
        """The gain, the dead time, each pole's time constant, then each pole's natural frequency and damping."""
        poles = poles_of(model.shape) / self.pace
        poles = poles[np.argsort(-poles.real, kind="stable")]
        gain = coefficients[0] * self.y_size / self.u_size
        return np.r_[gain, model.delay * self.pace, -1 / poles.real, np.abs(poles), -poles.real / np.abs(poles)]


def _standard_errors(units: _Units, data: Data, model: LinearModel) -> Floats:
    coefficients, residual = model.solve(data)
    n, nudge = len(model.shape), 1e-5
    base, rows = units.figures(model, coefficients), model.rows(data.u, data.times, data.times[0])
    moved = [
        model._replace(shape=model.shape + nudge * unit[:n], delay=model.delay + nudge * unit[n])
        for unit in np.eye(n + 1)
    ]
    slopes = [coefficients @ (each.rows(data.u, data.times, data.times[0]) - rows) / nudge for each in moved]
    effects = [(units.figures(each, coefficients) - base) / nudge for each in moved]
    effects += [units.figures(model, coefficients + unit) - base for unit in np.eye(len(coefficients))]
    spread = covariance(np.vstack([*slopes, rows]), residual)
    return np.sqrt(np.abs(np.einsum("pf,pq,qf->f", effects, spread, effects)))


def _polished(
    whole: Data, blind: float, model: LinearModel, max_delay: float, may_move: bool
) -> tuple[LinearModel, Data]:
    """The last fit, on every sample; less the first dead time, if an unknown input before the record spoils that."""

    def squares(model: LinearModel, data: Data) -> float:
        return float(np.sum(model.solve(data)[1] ** 2))

    # The search may have seen only the middle of the record, so the start is judged again.
    moving, count = model._replace(moving=may_move), len(whole.y)
    if squares(moving, whole) < squares(model, whole) * (1 - 8 * len(model.shape) / count):
        model = moving
    data, small = whole.after(blind), count < 20_000
    model, loss = (refine_across_samples if small else refine)(data, model, max_delay, 30 if small else 8)
    if not blind:
        return model, whole
    if squares(model, whole) < loss * (len(data.y) + 10 + 3 * (count - len(data.y))):
        return refine(whole, model, max_delay, 8).model if small else model, whole
    return model, whole.after(model.delay)


def _free_run(model: LinearModel, forced: Floats, data: Data, times: Floats, noise: float) -> Floats:
    """The output at `times`. Only the starting state is fitted to `data`; `forced` holds the numerator and offset.

    A few samples cannot tell slow motions apart, so a weak prior keeps each within a few times the output's spread.
    """
    rows = model.rows(data.u, data.times, times[0])
    motions = rows[len(forced) :]
    prior = noise / _LARGEST_MOTION * np.eye(len(motions))
    target = np.r_[data.y - forced @ rows[: len(forced)], np.zeros(len(motions))]
    start = project(np.hstack([motions, prior]), target) if model.moving else np.zeros(0)
    return np.r_[forced, start] @ model.rows(data.u, times, times[0])


class _Runner(NamedTuple):
    """Free runs of a fitted model. `noise` is the size of its errors, in the search's units."""

    units: _Units
    options: Options
    model: LinearModel
    forced: Floats
    noise: float

    def series(self, record: Record, place: int, roles: Floats, blind: int = 0) -> Series:
        """One run from the first fitted sample on. Held-out samples before that have their own, from their warm-up.

        The first `blind` samples answer an input that nobody logged, and so cannot set a starting state.
        """
        units = self.units
        roles = roles.copy()
        simulated = np.full(len(roles), np.nan)
        times = record.time / units.pace
        fitted = np.flatnonzero(roles == FITTED)
        split = fitted[0] if len(fitted) else len(roles)
        if len(fitted):
            simulated[split:] = _free_run(self.model, self.forced, units.data(record, fitted), times[split:], 0.0)
        if len(early := np.flatnonzero(roles[:split] != UNUSED)):
            warm_up = early[: warm_up_samples(self.options, len(early), blind)]
            usable = warm_up[np.isfinite(record.y[warm_up]) & (warm_up >= min(blind, len(warm_up) // 2))]
            first = usable[0] if len(usable) else early[0]
            moving = self.model._replace(moving=True)
            simulated[first:split] = _free_run(
                moving, self.forced, units.data(record, usable), times[first:split], self.noise
            )
            roles[warm_up] = UNUSED
        elif self.options.warm_up and len(late := np.flatnonzero(roles == HELD_OUT)):
            roles[late[: warm_up_samples(self.options, len(late))]] = UNUSED
        return Series.of(record, place, record.y, simulated * units.y_size + units.y_centre, roles)


def _profile(units: _Units, data: Data, model: LinearModel, max_delay: float) -> DelayProfile:
    """The best fit at each dead time, with the poles fitted again, moving out from the best on either side."""
    reach = max(model.delay, 3.0, min(-0.3 / poles_of(model.shape).real.max(), max_delay / 4))
    found = {}
    for end in (max(model.delay - reach, 0), min(model.delay + reach, max_delay)):
        latest = model
        for delay in np.linspace(model.delay, end, 11):
            latest, loss = refine(data, latest._replace(delay=delay), max_delay, 4, move_delay=False)
            found[float(delay * units.pace)] = float(100 * (1 - np.sqrt(loss / data.y.var())))
    return DelayProfile(delays=sorted(found), fits=[found[delay] for delay in sorted(found)])


def _warnings(
    figures: Floats, errors: Floats, n: int, pace: float, span: float, max_delay: float, unit: str
) -> list[str]:
    gain, delay, slowest, fastest = figures[0], figures[1], figures[2], figures[1 + n]
    found = []
    if errors[0] > 0.25 * abs(gain) or errors[2] > 0.5 * slowest or errors[1] > 0.5 * (delay + slowest):
        found.append(
            "This record cannot determine the model well: see the uncertainties. Log for longer, with a livelier input."
        )
    if slowest > span / 2:
        found.append(
            "The record is too short for the slowest time constant, so the gain is a guess; the rig may integrate."
        )
    if max_delay and delay > 0.99 * max_delay:
        found.append(f"The dead time presses on its limit of {max_delay:.4g} {unit}; raise the largest delay.")
    if n > 1 and fastest < 2 * pace / FASTEST:
        found.append("One time constant is far below the sample time and acts as dead time; a lower order would do.")
    return found


def _polynomial_text(coefficients: Floats) -> str:
    powers = ["", " s", " s^2", " s^3", " s^4"][: len(coefficients)][::-1]
    return " + ".join(f"{value:.4g}{power}" for value, power in zip(coefficients, powers, strict=True)).replace(
        "+ -", "- "
    )


def _choose(
    data: Data, order: int | None, max_delay: float, may_move: bool
) -> tuple[LinearModel, dict[int, LinearModel]]:
    """The model to report, and the best of each order."""
    highest = min(HIGHEST_ORDER, (len(data.y) // _SAMPLES_PER_FIGURE - 2) // 3 or 1)
    if order and order > highest:
        raise InputError("order", f"{len(data.y)} samples are too short a record to determine order {order}; lower it")
    fits = fit_structures(data, order or highest, max_delay, may_move)
    ranked = [fits[i].model for i in np.argsort(scores(data, fits))]
    best = {len(model.shape): model for model in reversed(ranked)}
    return best[order] if order else ranked[0], dict(sorted(best.items()))


def fit_linear(record: Record, options: Options, second: Record | None) -> Fit:
    """Fit K (b s + ... + 1) exp(-L s) / (a s^n + ... + 1) and an offset by output error."""
    roles = roles_of(record, options)
    used = np.flatnonzero(roles == FITTED)
    u, y = np.r_[record._earlier_input, record.u[: used[-1]]], record.y[used]
    units = _Units(record.sample_time, u.mean(), np.ptp(u), y.mean(), y.std(), options.between_samples != "smooth")
    whole, span = units.data(record, used), float(np.ptp(record.time[used]))
    short = condensed(whole)
    max_delay = short.span / 3 if options.max_delay is None else min(options.max_delay, span) / units.pace
    blind = blind_time(short, max_delay)
    short = short.after(blind)
    # With no change of the input inside the data, only a start at rest ties the gain down.
    may_move = bool(np.ptp(record.u[used[0] : used[-1]]))
    model, by_order = _choose(short, options.order, max_delay, may_move)
    model, final = _polished(whole, blind, model, max_delay, may_move)
    skipped = used[: len(whole.y) - len(final.y)]
    roles[skipped] = UNUSED
    notes = [f"The first {len(skipped)} samples answer an input from before the record, and were not fitted."] * bool(
        len(skipped)
    )
    n, coefficients = len(model.shape), model.solve(final)[0]
    forced, figures, errors = (
        coefficients[: model.zeros + 2],
        units.figures(model, coefficients),
        _standard_errors(units, final, model),
    )

    runner = _Runner(units, options, model, forced, float(model.solve(final)[1].std()))
    series = runner.series(record, 0, roles, int(np.searchsorted(record.time, figures[1])))
    if second:
        unanswered = int(np.searchsorted(second.time, figures[1]))
        series = series.joined(runner.series(second, 1, np.full(len(second.time), float(SECOND_FILE)), unanswered))
    poles = poles_of(model.shape) / units.pace
    numerator = (forced[:-1] * units.pace ** np.arange(model.zeros + 1))[::-1] * units.y_size / units.u_size
    denominator = (np.poly(poles) / np.prod(-poles)).real
    orders = []
    for each in (by_order | {n: model}).values():
        own, residual = each._replace(moving=model.moving).solve(final)
        gain, delay, *constants = units.figures(each, own)[: 2 + len(each.shape)]
        fit = fit_percent(final.y, final.y - residual)
        orders.append(
            OrderFit(order=len(constants), zeros=each.zeros, fit=fit, gain=gain, delay=delay, time_constants=constants)
        )
    toml = None
    with suppress(InputError):  # in extreme units the coefficients pass a scenario's limits
        toml = as_scenario(numerator, denominator, figures[1]).to_toml()
    frequencies, dampings = (np.column_stack([figures, errors])[2 + k * n :][:n] for k in (1, 2))
    pairs = [(w, d) for w, d in zip(frequencies, dampings, strict=True) if d[0] < 1 - 1e-6][::2]
    return Fit(
        kind="linear",
        **judged(
            record,
            [series],
            _warnings(figures, errors, n, units.pace, span, max_delay * units.pace, record.time_unit) + notes,
        ),
        equation=f"G(s) = ({_polynomial_text(numerator)}) exp(-{figures[1]:.4g} s) / ({_polynomial_text(denominator)})",
        delay_profile=_profile(units, short, model, max_delay),
        scenario_toml=toml,
        order=n,
        gain=figures[0],
        delay=figures[1],
        time_constants=figures[2 : 2 + n].tolist(),
        oscillations=[
            Oscillation(frequency=w[0], damping=d[0], frequency_stderr=w[1], damping_stderr=d[1]) for w, d in pairs
        ],
        numerator=numerator.tolist(),
        denominator=denominator.tolist(),
        offset=units.y_centre + units.y_size * forced[-1] - figures[0] * units.u_centre,
        stderr=StandardErrors(gain=errors[0], delay=errors[1], time_constants=errors[2 : 2 + n].tolist()),
        orders=orders,
    )._attach([series])
