"""Held-out free runs on the real linear records, against SIPPY's. The last third of each record is held out."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter, ss2tf
from sippy_unipi import system_identification

from benchmarks.real_records import FOLDER, RECORDS, RealRecord
from benchmarks.timing import timed
from identifier import Record, fit
from identifier.arrays import Floats
from identifier.warmup import warm_up

_FITTED_SHARE = 2 / 3
_ORDERS = (1, 2, 3, 4)
_CENTRINGS = ("MeanVal", "InitVal")
_DELAYS = (0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 26, 33)  # samples
_SETTLING = 20  # samples in which an unknown starting state still shows
_REST = 40  # samples put before the record, so that a step in its first row shows


class Candidate(NamedTuple):
    """One of SIPPY's models, with its free run's root mean square errors."""

    name: str
    delay: int
    fitted_error: float
    held_out_error: float


class _Even:
    """A record on an even grid, which SIPPY needs, after a rest at its first values."""

    def __init__(self, record: Record, split: float) -> None:
        self.record = record
        self.time = record.sample_time * np.arange(-_REST, round(record.time[-1] / record.sample_time) + 1)
        latest = np.searchsorted(record.time, self.time + 0.01 * record.sample_time) - 1
        self.u = np.where(latest < 0, record.data.earlier_inputs[0], record.u[latest]) - record.data.earlier_inputs[0]
        self.y = np.interp(self.time, record.time, record.y)
        self.is_fitted = record.time < split
        starts_with_step = record.data.earlier_inputs[0] != record.u[0]
        self.training = (self.time < split) & ((self.time >= 0) | starts_with_step)

    def candidate(self, method: str, order: int, delay: int, centring: str) -> Candidate | None:
        """None if it is unstable. Its offset is fitted to the free run afterwards, as ours is."""
        u = np.r_[np.zeros(delay), self.u][: len(self.u)]
        orders: dict[str, dict[str, Any]] = {
            "ARX": {"ARX_orders": [order, order, 0]},
            "ARMAX": {"ARMAX_orders": [order, order, order, 0]},
            "OE": {"OE_orders": [order, order, 0]},
            "N4SID": {"SS_fixed_order": order},
        }
        with contextlib.redirect_stdout(io.StringIO()):
            found = system_identification(self.y[self.training], u[self.training], method, centring, **orders[method])
        if method == "N4SID":
            (numerator,), denominator = ss2tf(found.A, found.B, found.C, found.D)
        else:
            denominator = found.G.den[0][0]
            numerator = np.r_[np.zeros(len(denominator) - len(found.G.num[0][0])), found.G.num[0][0]]
        if np.abs(np.roots(denominator)).max() >= 1:
            return None
        errors = self.record.y - np.interp(self.record.time, self.time, lfilter(numerator, denominator, u))
        settled = errors[self.is_fitted][_SETTLING:]
        return Candidate(
            f"{method} of order {order}", delay, settled.std(), _size(errors[~self.is_fitted] - settled.mean())
        )


def _size(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _candidates(even: _Even) -> Iterator[Candidate]:
    """ARX at every delay; the slower methods at the delay that suits ARX of that order best."""
    for order, centring in product(_ORDERS, _CENTRINGS):
        scanned = [each for delay in _DELAYS if (each := even.candidate("ARX", order, delay, centring))]
        yield from scanned
        delay = min(scanned, key=lambda each: each.fitted_error).delay if scanned else 0
        yield from filter(None, (even.candidate(method, order, delay, centring) for method in ("ARMAX", "N4SID", "OE")))


def _compare(real: RealRecord) -> None:
    record = real.read()
    split = _FITTED_SHARE * record.time[-1]
    spread = record.y[record.time >= split].std()
    seconds, ours = timed(lambda: fit(record, validate_range=(split, record.time[-1])))
    their_seconds, candidates = timed(lambda: list(_candidates(_Even(record, split))))
    chosen = min(candidates, key=lambda each: each.fitted_error)
    in_hindsight = min(candidates, key=lambda each: each.held_out_error)

    def scores(error: float) -> str:
        return f"RMSE {error:.3g}, {100 * (1 - error / spread):.1f}%"

    print(real.file)
    print(f"  Delay Lab, order {ours.order}: {scores(ours.validation_rmse or np.nan)}, {seconds:.1f} s")
    print(f"  SIPPY, {chosen.name}: {scores(chosen.held_out_error)}, {their_seconds:.1f} s")
    print(
        f"  the best of its {len(candidates)} in hindsight, {in_hindsight.name}: {scores(in_hindsight.held_out_error)}"
    )


def main() -> None:
    """SIPPY's model is the stable one whose free run fits the first two thirds best."""
    warm_up()
    warnings.simplefilter("ignore")
    for real in RECORDS if FOLDER.is_dir() else ():
        _compare(real)


if __name__ == "__main__":
    main()
