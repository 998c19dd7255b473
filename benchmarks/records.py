"""Reading and fitting the real records, if ../shared has them, and a simulated log of 500,000 rows."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import cont2discrete, lfilter

from benchmarks.real_records import FOLDER, RECORDS, RealRecord
from benchmarks.timing import in_fresh_process, timed
from identifier import Fit, Record, fit, read_record
from identifier.estimation.linear.reports import LinearChannel
from identifier.warmup import warm_up


class _Rig(NamedTuple):
    """A real record with no published model."""

    file: str
    input: list[int]
    output: int
    order: int = 1

    def read(self) -> Record:
        """The file, untouched."""
        return read_record(FOLDER / self.file, input=self.input, output=self.output)


FURTHER_RECORDS = (_Rig("tclab_siso.txt", [2], 3), _Rig("tclab_mimo.txt", [2, 3], 5), _Rig("dataBenchmark.csv", [1], 3))


def _read_and_fit(real: RealRecord | _Rig, order: int | None) -> Fit:
    return fit(real.read(), order=order)


def _figures(channel: LinearChannel) -> str:
    constants = ", ".join(f"{each:.3g}" for each in channel.time_constants)
    return f"order {channel.order}, K {channel.gain:.4g}, T {constants}, L {channel.delay:.3g}"


def _long(path: Path) -> tuple[float, str]:
    seconds, found = timed(lambda: fit(read_record(path, input="u", output="y")))
    return seconds, found.equation


def main() -> None:
    """Each real record is fitted at its reference order, and with the order left to choose."""
    warm_up()
    records: list[RealRecord | _Rig] = [*RECORDS, *FURTHER_RECORDS] if FOLDER.is_dir() else []
    for real in records:
        for order in (real.order, None):
            seconds, found = timed(_read_and_fit, real, order)
            channels = "; ".join(map(_figures, found.channels or ()))
            print(f"{real.file}{'' if order else ', order chosen'}: {seconds:.2f} s, {channels}, fit {found.fit:.1f}%")
    random = np.random.default_rng(0)
    count = 500_000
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
