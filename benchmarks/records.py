"""Reading and fitting the real records, if ../shared has them, and a simulated log of 500,000 rows."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import cont2discrete, lfilter

from benchmarks.real_records import FOLDER, RECORDS, RealRecord
from benchmarks.timing import in_fresh_process, timed
from identifier import Fit, fit, read_record
from identifier.warmup import warm_up


def _read_and_fit(real: RealRecord, order: int | None) -> Fit:
    return fit(real.read(), order=order)


def _long(path: Path) -> tuple[float, str]:
    seconds, found = timed(lambda: fit(read_record(path, input="u", output="y")))
    return seconds, found.equation


def main() -> None:
    """Each real record is fitted at its reference order, and with the order left to choose."""
    warm_up()
    for real in RECORDS if FOLDER.is_dir() else ():
        for order in (real.order, None):
            seconds, found = timed(_read_and_fit, real, order)
            constants = ", ".join(f"{each:.3g}" for each in found.time_constants or ())
            figures = f"K {found.gain:.4g}, T {constants}, L {found.delay:.3g}, fit {found.fit:.1f}%"
            print(f"{real.file}, order {found.order}{'' if order else ' (chosen)'}: {seconds:.2f} s, {figures}")
    random, count = np.random.default_rng(0), 500_000
    u = np.repeat(random.choice([0.0, 1.0], count // 100), 100) + 0.01 * random.standard_normal(count)
    numerator, denominator, _ = cont2discrete(([2], [0.6, 2.3, 1]), 0.01)
    y = lfilter(np.r_[np.zeros(73), numerator[0]], denominator, u) + 0.01 * random.standard_normal(count)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.csv"
        np.savetxt(path, np.c_[0.01 * np.arange(count), u, y], "%.7g", ",", header="t,u,y", comments="")
        (seconds, equation), megabytes = in_fresh_process(_long, path)
    print(f"500,000 rows of 2 exp(-0.73 s) / (0.6 s^2 + 2.3 s + 1): {seconds:.1f} s, {megabytes:.0f} MB, {equation}")


if __name__ == "__main__":
    main()
