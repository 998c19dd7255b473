"""Lines of `name:value` or `name=value` pairs, with any other text between them."""

import re
from array import array
from collections import Counter, defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from identifier.data.reading import cells, preamble, texts
from identifier.data.reading.parsing import read_column
from identifier.data.reading.quantities import Marks, is_words
from identifier.data.reading.sheet import PREAMBLE_ROWS, TextColumn
from identifier.data.reading.stamps import MOMENT, with_time_chosen
from identifier.data.reading.subseconds import with_subseconds
from identifier.data.reading.table import Table, check_extent
from identifier.data.reading.texts import Lines
from identifier.data.reading.units import is_unit

_WORD = r"(?:[^\W\d]|@)[^\s,;|:=\"'{}>]{0,60}"
NAME = rf"{_WORD}(?: (?:{_WORD}|\d\d?|[(\[][^\s)\]]{{1,12}}[)\]])){{0,3}}"
_END = r"(?![^\s,;|}\"')\]])(?!\s*[:=])"
_PAIR = re.compile(
    rf"(?<![^\s,;|{{:>\]\"'(\[<])(?P<name>{NAME})[\"']?\s*[:=]\s*[\"']?"
    rf"(?P<value>{MOMENT}|[-+]?\d+,\d+(?=[^\s,;]{{0,3}}(?:[\s;]|$))[^\s,;:=]{{0,3}}|[^\s,;|:={{}}\"'()\[\]<>]+?)"
    rf"(?:/[\d.]+)?{_END}"  # a printer's target follows its temperature
)
_UNIT = re.compile(rf" (\S{{1,6}}?){_END}")
_CHATTER = re.compile(r"^(?:(?:ok|INFO|DEBUG|TRACE) )+")
_LONGEST_LINE = 5000
_LINES_AT_ONCE = 50_000


class _Line(NamedTuple):
    """A line's pairs, and the text that is in none of them."""

    pairs: dict[str, str]
    rest: str


_is_unit = lru_cache(maxsize=256)(is_unit)


def _parsed(line: str) -> _Line:
    pairs: dict[str, str] = {}
    rest = ""
    position = 0
    while found := _PAIR.search(line, position, _LONGEST_LINE):
        rest += f" {line[position : found.start()]}"
        position = found.end()
        value = found["value"]
        if (unit := _UNIT.match(line, position)) and value[-1].isdigit() and _is_unit(unit[1]):
            value += unit[0]
            position = unit.end()
        name = _CHATTER.sub("", found["name"])
        while name in pairs:
            name += "'"
        pairs[name] = value
    return _Line(pairs, f"{rest} {line[position:_LONGEST_LINE]}")


def pair_lines(some: list[str]) -> list[str]:
    """The lines of pairs among these, or none if a table outweighs them."""
    found = []
    table_rows = 0
    for line in some:
        pairs, rest = _parsed(line)
        loose = [cell for cell in re.split(r"[\s,;|]+", rest) if cell]
        bare = sum(map(cells.is_value, loose))
        leading = 2 if re.match(MOMENT, line) else 1 if line.lstrip()[:1].isdigit() else 0
        if sum(map(cells.is_reading, pairs.values())) > max(bare - leading, 0):
            found.append(line)
        elif bare >= 2 and bare > len(loose) / 2:
            table_rows += 1
    return found if len(found) > max(table_rows, 1) else []


class _Entries:
    """One name's values as text, with the sample and the line that each is in."""

    def __init__(self) -> None:
        self.values: list[str] = []
        self.samples = array("q")
        self.lines = array("q")


def _gather(lines: Lines, stamps: TextColumn | None, usual: Counter[str]) -> tuple[dict[str, _Entries], list[int]]:
    """Each name's entries, and each sample's first line. A sample ends where the stamp changes or a name comes again.

    A rare name is an event, and goes with the sample after it.
    """
    frequent = {name for name, count in usual.items() if count > max(usual.values()) / 2}
    entries: defaultdict[str, _Entries] = defaultdict(_Entries)
    first_lines: list[int] = []
    current: set[str] = set()
    last_stamp = None
    for start in range(0, len(lines.texts), _LINES_AT_ONCE):
        block = lines.texts.slice(start, _LINES_AT_ONCE).to_pylist()
        times = stamps.cells.slice(start, _LINES_AT_ONCE).to_pylist() if stamps else [""] * len(block)
        for place, (line, stamp) in enumerate(zip(block, times, strict=True), start):
            pairs = _parsed(line).pairs
            pairs = {name: value for name, value in pairs.items() if name in usual or cells.is_reading(value)}
            if not pairs:
                continue
            is_event = not stamps and frequent.isdisjoint(pairs) and not frequent.isdisjoint(current)
            if stamp != last_stamp or is_event or not current.isdisjoint(pairs):
                first_lines.append(place)
                current = set()
            current.update(pairs)
            last_stamp = stamp
            for name, value in pairs.items():
                entries[name].values.append(value)
                entries[name].samples.append(len(first_lines) - 1)
                entries[name].lines.append(place)
        check_extent(len(first_lines), sum(len(each.values) > 1 for each in entries.values()))
    return entries, first_lines


def pairs_table(lines: Lines, stamps: TextColumn | None, examples: list[str]) -> Table:
    """A column for each name that has two values or more, after one of the stamps. `examples` are lines of pairs."""
    usual = Counter(name for line in examples for name, value in _parsed(line).pairs.items() if cells.is_reading(value))
    entries, first_lines = _gather(lines, stamps, usual)
    repeated = {name: each for name, each in entries.items() if len(each.values) > 1}
    found = [TextColumn(name, "", texts.texts_of(each.values)) for name, each in repeated.items()]
    marks = Marks(cells.marks_shown(cell for column in found for cell in column.seen), ".")
    table = Table([], lines.numbers[first_lines])
    columns = []
    for text in found:
        if not is_words(text):
            rows = lines.numbers[np.asarray(repeated[text.name].lines)]
            column = read_column(text, rows, marks)
            columns.append(column.spread(np.asarray(repeated[text.name].samples), len(first_lines), rows))
    columns = with_subseconds(columns)
    if stamps:
        stamp = read_column(replace(stamps, cells=stamps.cells.take(first_lines)), table.rows, marks)
        return with_time_chosen(replace(table, columns=[stamp, *columns]))
    top = [[line.strip()] for line in lines.texts.slice(0, PREAMBLE_ROWS).to_pylist()]
    settings = [row for row in top if repeated.keys().isdisjoint(_parsed(row[0]).pairs)]
    statement = preamble.stated_above(settings, ".") or preamble.stated_in_column(columns)
    return preamble.with_stated_time(replace(table, columns=columns), statement)
