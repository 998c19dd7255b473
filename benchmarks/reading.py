"""From a file of 2,000,000 rows to a record, against pandas' `read_csv` with the dates parsed."""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.timing import in_fresh_process
from identifier import limits, read_record

ROWS = limits.RECORD_ROWS
REPEATS = 3
WARM_UP_ROWS = 1000


class Case(NamedTuple):
    """A form of log: the seconds between its rows, and pandas' options for writing it and for reading it."""

    title: str
    sample_time: float
    writing: dict[str, Any]
    reading: dict[str, Any]
    is_flawed: bool = False


_DATES = {"parse_dates": ["time"]}
_EUROPEAN = {"sep": ";", "decimal": ","}
_ROUNDED = {"float_format": "%.4f"}
_DAY_FIRST = {"date_format": "%d.%m.%Y %H:%M:%S"}
CASES = (
    Case("ISO date-times", 0.1, _ROUNDED, _DATES),
    Case("ISO date-times, 17 digits", 0.1, {"date_format": "%Y-%m-%dT%H:%M:%S.%f"}, _DATES),
    Case(
        "Day first, semicolons, decimal commas", 1, _ROUNDED | _EUROPEAN | _DAY_FIRST, _DATES | _EUROPEAN | _DAY_FIRST
    ),
    Case("Plain numbers", 0.1, _ROUNDED, {}),
    Case("ISO, with a status and a comment", 0.1, _ROUNDED, _DATES | {"comment": "#", "na_values": ["Bad"]}, True),
)


def _write(case: Case, path: Path, rows: int) -> None:
    import pandas as pd

    random = np.random.default_rng(0)
    seconds = case.sample_time * np.arange(rows)
    dates = pd.Timestamp("2025-03-04") + pd.to_timedelta(np.round(1000 * seconds), unit="ms")
    signals = {"u": np.repeat(100 * random.random(rows // 100), 100), "y": 20 + random.standard_normal(rows)}
    text = pd.DataFrame({"time": dates if case.reading else seconds, **signals}).to_csv(index=False, **case.writing)
    if case.is_flawed:
        middle = text.index("\n", len(text) // 2)
        text = text[: text.rindex(",", 0, middle)] + ",Bad\n# the sensor was knocked" + text[middle:]
    path.write_text(text)


def _read_with_lab(case: Case, path: Path) -> int:
    record = read_record(path, input="u", output="y")
    if not np.isclose(record.time[-1], case.sample_time * (len(record.time) - 1)):
        raise RuntimeError(f"{case.title}: the times were misread")
    return len(record.time)


def _read_with_pandas(case: Case, path: Path) -> int:
    import pandas as pd

    return len(pd.read_csv(path, **case.reading))


def _seconds(read: Callable[[Case, Path], int], case: Case, small: Path, large: Path) -> float:
    """Processor time, of all threads. The small file loads the libraries first."""
    read(case, small)
    started = time.process_time()
    rows = read(case, large)
    if rows != ROWS:
        raise RuntimeError(f"{case.title}: {rows} rows were read")
    return time.process_time() - started


def _lines(folder: Path) -> Iterator[str]:
    small = folder / "small.csv"
    large = folder / "large.csv"
    for case in CASES:
        _write(case, small, WARM_UP_ROWS)
        _write(case, large, ROWS)
        ours = [in_fresh_process(_seconds, _read_with_lab, case, small, large) for _ in range(REPEATS)]
        theirs = [in_fresh_process(_seconds, _read_with_pandas, case, small, large) for _ in range(REPEATS)]
        seconds = min(each for each, _ in ours)
        reference = min(each for each, _ in theirs)
        peak = max(megabytes for _, megabytes in ours)
        figures = f"{seconds:.2f} s against pandas' {reference:.2f} s, {seconds / reference:.1f} times; {peak:.0f} MB"
        yield f"{case.title} ({large.stat().st_size / 1e6:.0f} MB): {figures}"


def main() -> None:
    """Each reading runs in a process of its own. The best time and the highest peak of memory count."""
    with tempfile.TemporaryDirectory() as folder:
        for line in _lines(Path(folder)):
            print(line, flush=True)


if __name__ == "__main__":
    main()
