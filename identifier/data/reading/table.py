"""A table of named columns, and how rows of text become one."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from identifier import limits
from identifier.arrays import Floats, Integers
from identifier.data.reading import cells
from identifier.data.reading.cells import Mark
from identifier.errors import InputError, excerpt

Row = Sequence[str]
_UNITS = {
    "s",
    "sec",
    "secs",
    "seconds",
    "ms",
    "min",
    "h",
    "v",
    "mv",
    "ma",
    "%",
    "-",
    "c",
    "f",
    "k",
    "degc",
    "degf",
    "deg",
}
_UNITS |= {
    "°c",
    "°f",
    "bar",
    "pa",
    "kpa",
    "rpm",
    "w",
    "kw",
    "m",
    "mm",
    "kg",
    "rad",
    "l/min",
    "m/s",
    "volt",
    "volts",
    "unit",
}


@dataclass(frozen=True, eq=False)
class Column:
    """Values, with NaN for the missing. A `fault` is why the column cannot be used, should someone choose it."""

    name: str
    values: Floats
    unit: str = ""
    is_clock: bool = False
    fault: str = ""


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` holds each row's number in the file, for messages."""

    columns: list[Column]
    rows: Integers
    notes: list[str]


def check_extent(rows: int, columns: int) -> None:
    """Refuse a table past the limits."""
    extents = (
        (rows, limits.RECORD_ROWS, "rows"),
        (columns, limits.RECORD_COLUMNS, "columns"),
        (rows * columns, limits.RECORD_CELLS, "cells"),
    )
    for size, limit, what in extents:
        if size > limit:
            raise InputError(
                "record", f"has more than {limit:,} {what}, which is the limit; keep the part that you need"
            )


def sample(items: Sequence[str] | Sequence[Row], count: int = 300) -> list:  # type: ignore[type-arg]
    """Some items from all along a sequence."""
    return list(items[:: max(len(items) // count, 1)])


def _filled(row: Row) -> int:
    """The length of a row without its trailing separators."""
    return next((len(row) - i for i, cell in enumerate(reversed(row)) if cell.strip()), 0)


def _shape(rows: Sequence[Row]) -> tuple[int, list[int]]:
    """The width of the data, and the columns in it that hold values."""
    body = [row for row in sample(rows) if sum(map(cells.is_value, row)) >= 2]
    if not body:
        raise InputError(
            "record", "has no rows with two or more numbers; it needs a column each for the input and the output"
        )
    widths = Counter(map(_filled, body))
    width = max(width for width, count in widths.items() if count >= max(widths.values()) / 4)
    columns = list(zip_longest(*body, fillvalue=""))[:width]
    words = [sum(not cells.is_missing(cell) for cell in column) for column in columns]
    return width, [i for i, column in enumerate(columns) if sum(map(cells.is_value, column)) > words[i] / 2]


def _is_data(row: Row, numeric: list[int]) -> bool:
    present = [row[i] for i in numeric if i < len(row) and not cells.is_missing(row[i])]
    return len(present) >= min(2, len(numeric)) and all(map(cells.is_value, present))


def _is_flawed_data(row: Row, width: int, numeric: list[int], below_header: bool) -> bool:
    """Whether a row above the first whole one is data with a cell missing or mistyped, rather than a heading."""
    present = [row[i] for i in numeric if len(row) >= width and not cells.is_missing(row[i])]
    values = sum(map(cells.is_value, present))
    return 0 < values == len(present) or (below_header and values >= max(2, len(present) - 1))


def _header(above: Sequence[Row], width: int) -> tuple[list[str], list[str]]:
    """The names and the units, from the last lines above the data that are as wide as it."""
    fitting = []
    for row in above[-30:]:
        words = [cell.strip() for cell in row]
        words[0] = words[0].lstrip("#%/; \t")
        loose = re.findall(r"[^\s,;]+(?: ?[(\[][^)\]]*[)\]])?", " ".join(words))
        if sum(map(bool, words[:width])) > width / 2 or (_filled(words) >= width > 1 and len(above) == 1):
            fitting.append(loose if _filled(words) != width and len(loose) == width else words + [""] * width)
        elif len(loose) == width and (not fitting or len(above) == 1):
            fitting.append(loose)
    names, units = fitting[-1][:width] if fitting else [""] * width, [""] * width
    marked = [cell.lower() in _UNITS or bool(re.fullmatch(r"[(\[].*[)\]]", cell)) for cell in names if cell]
    if len(fitting) > 1 and sum(marked) >= len(marked) / 3:
        names, units = fitting[-2][:width], [cell.strip("()[] ") for cell in names]
    return [" ".join(name.strip("\"'").split())[:200] for name in names], units


def _numbers(texts: Sequence[str], mark: Mark) -> Floats:
    joined = "\0".join(texts)
    if ("," if mark == "." else ".") not in joined and "_" not in joined:
        with suppress(ValueError):
            return np.array(joined.replace(",", ".").split("\0"), dtype=float)
    return np.array([cells.number(text, mark) for text in texts], dtype=float)


def _clock(texts: Sequence[str], rows: Integers) -> tuple[Floats, str]:
    """Day first or month first: whichever reads every date and keeps time even. If both do and they differ, a fault."""
    first = cells.moments(texts, day_first=True)
    if not any(re.match(r"\s*\d{1,2}[-/]\d{1,2}[-/]", text) for text in sample(texts)):
        return first, ""
    readings = [first, cells.moments(texts, day_first=False)]
    lost = [int(np.isnan(each).sum()) for each in readings]
    steps = [np.abs(np.diff(each[np.isfinite(each)])).max(initial=0) for each in readings]
    if lost[0] != lost[1] or np.array_equal(first, readings[1], equal_nan=True) or max(steps) > 20 * min(steps):
        return readings[int(np.argmin(lost if lost[0] != lost[1] else steps))], ""
    at = int(np.nanargmax(np.abs(readings[0] - readings[1]) > 0))
    return (
        first,
        f"row {rows[at]} has {excerpt(texts[at])}, where day and month could be either way; write dates as 2024-12-31",
    )


def _column(name: str, unit: str, texts: Sequence[str], rows: Integers, usual: set[Mark]) -> Column:
    seen = [text for text in sample(texts) if not cells.is_missing(text)]
    is_clock, fault = sum(map(cells.is_moment, seen)) > len(seen) / 2, ""
    if is_clock:
        values, fault = _clock(texts, rows)
    else:
        marks = cells.marks_shown(seen) or usual
        values = _numbers(texts, "," if marks == {","} else ".")
        at = (
            next((i for i, text in enumerate(texts) if "," in text and cells.is_value(text)), None)
            if len(marks) != 1
            else None
        )
        if at is not None:
            fault = (
                f"row {rows[at]} has {excerpt(texts[at])}, where the comma may mark decimals or thousands; "
                "save it with decimal points alone"
            )
    values[~np.isfinite(values)] = np.nan
    at = next((i for i in np.flatnonzero(np.isnan(values)).tolist() if not cells.is_missing(texts[i])), None)
    if at is not None and not fault:
        fault = (
            f"row {rows[at]} has {excerpt(texts[at])}, "
            f"which is not a {'time' if is_clock else 'number'} like the rest; correct it or leave it empty"
        )
    return Column(name, values, unit, is_clock, fault)


def _join_dates(names: list[str], units: list[str], columns: list[Sequence[str]], has_names: bool) -> None:
    """A date beside a time of day is one moment. Where spaces split it, the header has one name for the two."""
    for i in range(len(columns) - 1):
        date, clock = (next((text for text in each if not cells.is_missing(text)), "") for each in columns[i : i + 2])
        if (
            ":" not in date
            and ":" in clock
            and cells.is_moment(date)
            and cells.is_moment(f"{date.strip()} {clock.strip()}")
        ):
            joined = [f"{a.strip()} {b.strip()}".strip() for a, b in zip(columns[i], columns[i + 1], strict=True)]
            if has_names and not names[-1]:
                columns[i : i + 2] = [joined]
                names.pop(), units.pop()
            else:
                columns[i] = columns[i + 1] = joined
            return


def _body(
    rows: list[Row], numbers: list[int], width: int, numeric: list[int], aligned: bool
) -> tuple[list[int], list[str]]:
    """The positions of the data rows. Lines of words between them, such as a repeated header, are left out."""
    kept, skipped = [], []
    for i, row in enumerate(rows):
        regular = (
            len(row) >= width
            and row[numeric[0]].lstrip()[:1].isdigit()
            and (len(row) == width or not "".join(row[width:]).strip())
        )
        if not regular:
            present = [row[j] for j in numeric if j < len(row)]
            if row[0].lstrip().startswith(("#", "%", "//")) and not cells.is_missing(row[0]):
                continue
            if not any(map(cells.is_value, present)) and not (
                len(row) >= width and all(map(cells.is_missing, present))
            ):
                skipped.append(numbers[i])
                continue
            if (_filled(row) > width and cells.is_value(row[_filled(row) - 1])) or (len(row) < width and not aligned):
                raise InputError(
                    "record",
                    f"row {numbers[i]} has {_filled(row)} values where the others have {width}; "
                    "correct or delete that row",
                )
        kept.append(i)
    return kept, [
        f"{len(skipped)} line(s) of text among the data were left out, first row {skipped[0]}."
    ] if skipped else []


def table_of(rows: list[Row], numbers: list[int], aligned: bool = True, hint: Mark | None = None) -> Table:
    """Find the data in rows of text that are not blank. Without separators that keep cells `aligned`, none may lack."""
    width, numeric = _shape(rows)
    check_extent(len(rows), width)
    first = next((i for i, row in enumerate(rows) if _is_data(row, numeric) and (len(row) >= width or aligned)), None)
    if first is None or len(numeric) < 2:
        raise InputError("record", "has no two columns of numbers; check that it has one row for each sample")
    while first and _is_flawed_data(rows[first - 1], width, numeric, first > 1):
        first -= 1
    last = next(
        (i for i in range(len(rows) - 1, first, -1) if len(rows[i]) >= width and _is_data(rows[i], numeric)), first
    )
    names, units = _header(rows[:first], width)
    kept, notes = _body(rows[first : last + 1], numbers[first:], width, numeric, aligned)
    if last + 1 < len(rows):
        notes.append(
            f"{len(rows) - last - 1} line(s) after the last whole row were left out, from row {numbers[last + 1]}."
        )
    places = np.array(numbers)[first + np.array(kept, dtype=int)]
    texts: list[Sequence[str]] = [
        [rows[first + i][j] if j < len(rows[first + i]) else "" for i in kept] for j in range(width)
    ]
    _join_dates(names, units, texts, any(names))
    usual = cells.marks_shown([text for column in texts for text in sample(column)]) or ({hint} if hint else set())
    columns = [
        _column(name or f"column {j + 1}", unit, column, places, usual)
        for j, (name, unit, column) in enumerate(zip(names, units, texts, strict=True))
    ]
    return Table(columns, places, notes)
