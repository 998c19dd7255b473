"""Lines of `name:value` or `name=value` pairs, with any other text between them."""

import re
from array import array
from collections import Counter, defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from identifier.data.reading import cells, preamble, texts
from identifier.data.reading.cells import DecimalMarks
from identifier.data.reading.parsing import read_column
from identifier.data.reading.quantities import is_words
from identifier.data.reading.sheet import PREAMBLE_ROWS, TextColumn
from identifier.data.reading.stamps import DATETIME, with_time_chosen
from identifier.data.reading.subseconds import with_subseconds
from identifier.data.reading.table import Column, Table, check_extent
from identifier.data.reading.texts import Lines
from identifier.data.reading.units import is_unit

# A pair, such as `T:20.5 /60.0`, `Tank temp (C) = 20,5` or `"u": 1`.
_PAIR_START = r"(?<![^\s,;|{:>\]\"'(\[<])"  # at the start of the line, or after a separator, a bracket or a quote
_WORD = r"(?:[^\W\d]|@)[^\s,;|:=\"'{}>]{0,60}"  # it begins with a letter, or a printer's @
_BRACKETED_UNIT = r"[(\[][^\s)\]]{1,12}[)\]]"
_NAME = rf"{_WORD}(?: (?:{_WORD}|\d\d?|{_BRACKETED_UNIT})){{0,3}}"  # up to four words, small numbers or units
_SIGN = r"[\"']?\s*[:=]\s*[\"']?"  # with the quotes of JSON on either side
_WITH_DECIMAL_COMMA = r"[-+]?\d+,\d+(?=[^\s,;]{0,3}(?:[\s;]|$))[^\s,;:=]{0,3}"  # 20,5 or 20,5°C, but not 1,20,5
_OTHER_VALUE = r"[^\s,;|:={}\"'()\[\]<>]+?"
_SETPOINT = r"/[\d.]+"  # a printer's target follows its temperature
_PAIR_END = r"(?![^\s,;|}\"')\]])(?!\s*[:=])"  # before a separator or the end of the line, and not the next pair's name
_PAIR = re.compile(
    rf"{_PAIR_START}(?P<name>{_NAME}){_SIGN}"
    rf"(?P<value>{DATETIME}|{_WITH_DECIMAL_COMMA}|{_OTHER_VALUE})(?:{_SETPOINT})?{_PAIR_END}"
)
_WORD_AFTER_VALUE = re.compile(rf" (?P<word>\S{{1,6}}?){_PAIR_END}")  # which may be its unit
_MESSAGE_PREFIX = re.compile(r"^(?:(?:ok|INFO|DEBUG|TRACE) )+")  # which would otherwise be part of the first name
_SEPARATORS = re.compile(r"[\s,;|]+")
_LONGEST_LINE = 5000  # characters that are searched; this bounds the time that the patterns can take
_LINES_AT_ONCE = 50_000  # that are held as Python's strings

_is_unit = lru_cache(maxsize=256)(is_unit)  # every line has the same few


class _ParsedLine(NamedTuple):
    """A line's values by name, and the text that is in no pair."""

    pairs: dict[str, str]
    rest: str


def _parse(line: str) -> _ParsedLine:
    """A name that comes again in the same line gets a prime.

    >>> _parse("ok T:20.5 C T:21 @:127").pairs
    {'T': '20.5 C', "T'": '21', '@': '127'}
    """
    pairs: dict[str, str] = {}
    rest = ""
    position = 0
    while pair := _PAIR.search(line, position, _LONGEST_LINE):
        rest += f" {line[position : pair.start()]}"
        position = pair.end()
        value = pair["value"]
        following = _WORD_AFTER_VALUE.match(line, position)
        if following and value[-1].isdigit() and _is_unit(following["word"]):
            value += following[0]
            position = following.end()
        name = _MESSAGE_PREFIX.sub("", pair["name"])
        while name in pairs:
            name += "'"
        pairs[name] = value
    return _ParsedLine(pairs, f"{rest} {line[position:_LONGEST_LINE]}")


def _stamp_cells(line: str) -> int:
    """How many of a line's first cells may be its stamp: a date and a time, or one number."""
    if re.match(DATETIME, line):
        return 2
    return 1 if line.lstrip()[:1].isdigit() else 0


def pair_lines(lines: list[str]) -> list[str]:
    """Those of some lines that have more values in pairs than outside them; none, unless they outnumber table rows."""
    found = []
    table_rows = 0
    for line in lines:
        pairs, rest = _parse(line)
        other_cells = [cell for cell in _SEPARATORS.split(rest) if cell]
        named_values = cells.count(cells.is_value_or_switch, pairs.values())
        bare_values = cells.count(cells.is_value, other_cells)
        if named_values > max(bare_values - _stamp_cells(line), 0):
            found.append(line)
        elif bare_values >= 2 and bare_values > len(other_cells) / 2:
            table_rows += 1
    return found if len(found) > max(table_rows, 1) else []


class _Entries:
    """One name's values as text, with the positions of the sample and of the line that each is in."""

    def __init__(self) -> None:
        self.values: list[str] = []
        self.samples = array("q")  # 64-bit integers, which take far less memory than a list of Python's
        self.lines = array("q")


class _Samples(NamedTuple):
    """The pairs of a file, grouped into samples. One sample may take several lines."""

    entries: dict[str, _Entries]  # of each name that has two values or more
    first_lines: list[int]  # the position of each sample's first line


def _count_names(example_lines: list[str]) -> Counter[str]:
    """In how many of some lines each name has a value."""
    counts: Counter[str] = Counter()
    for line in example_lines:
        pairs = _parse(line).pairs
        counts.update(name for name, value in pairs.items() if cells.is_value_or_switch(value))
    return counts


def _repeated(entries: dict[str, _Entries]) -> dict[str, _Entries]:
    return {name: each for name, each in entries.items() if len(each.values) > 1}


def _group_into_samples(lines: Lines, stamps: TextColumn | None, name_counts: Counter[str]) -> _Samples:
    """A sample ends where the stamp changes or a name comes again.

    A rare name is an event, and without stamps it goes with the sample after it. Text in place of a value is kept only
    under a name in `name_counts`, where it may be a status or a typing error.
    """
    highest_count = max(name_counts.values(), default=0)
    frequent_names = {name for name, count in name_counts.items() if count > highest_count / 2}
    entries: defaultdict[str, _Entries] = defaultdict(_Entries)
    first_lines: list[int] = []
    names_in_sample: set[str] = set()
    last_stamp = None
    for start in range(0, len(lines.texts), _LINES_AT_ONCE):
        block = lines.texts.slice(start, _LINES_AT_ONCE).to_pylist()
        block_stamps = stamps.cells.slice(start, _LINES_AT_ONCE).to_pylist() if stamps else [""] * len(block)
        for position, (line, stamp) in enumerate(zip(block, block_stamps, strict=True), start):
            pairs = {
                name: value
                for name, value in _parse(line).pairs.items()
                if name in name_counts or cells.is_value_or_switch(value)
            }
            if not pairs:
                continue
            is_event = not stamps and frequent_names.isdisjoint(pairs)
            is_event_after_sample = is_event and not frequent_names.isdisjoint(names_in_sample)
            if stamp != last_stamp or is_event_after_sample or not names_in_sample.isdisjoint(pairs):
                first_lines.append(position)
                names_in_sample = set()
            names_in_sample.update(pairs)
            last_stamp = stamp
            for name, value in pairs.items():
                entries[name].values.append(value)
                entries[name].samples.append(len(first_lines) - 1)
                entries[name].lines.append(position)
        check_extent(rows=len(first_lines), columns=len(_repeated(entries)))
    return _Samples(_repeated(entries), first_lines)


def _value_column(text: TextColumn, samples: _Samples, lines: Lines, marks: DecimalMarks) -> Column:
    """One name's values, as entries at the samples that have it."""
    entries = samples.entries[text.name]
    rows = lines.numbers[np.asarray(entries.lines)]
    column = read_column(text, rows, marks)
    return column.spread(np.asarray(entries.samples), len(samples.first_lines), rows)


def _stated_in_settings(lines: Lines, signal_names: set[str]) -> preamble.StatedSampleTime | None:
    """The sample time in those of the first lines that have none of the signals."""
    top = [line.strip() for line in lines.texts.slice(0, PREAMBLE_ROWS).to_pylist()]
    settings = [[line] for line in top if signal_names.isdisjoint(_parse(line).pairs)]
    return preamble.stated_above(settings, mark=".")


def pairs_table(lines: Lines, stamps: TextColumn | None, example_lines: list[str]) -> Table:
    """A column of the stamps, if there are any, and one for each name that has two values or more.

    `example_lines` are some of the lines of pairs, as `pair_lines` gives them.
    """
    samples = _group_into_samples(lines, stamps, _count_names(example_lines))
    rows = lines.numbers[samples.first_lines]
    text_columns = [TextColumn(name, "", texts.texts_of(each.values)) for name, each in samples.entries.items()]
    marks = DecimalMarks(shown={mark for text in text_columns for mark in text.marks_shown}, likely=".")
    columns = [_value_column(text, samples, lines, marks) for text in text_columns if not is_words(text)]
    columns = with_subseconds(columns)
    if stamps:
        sample_stamps = replace(stamps, cells=stamps.cells.take(samples.first_lines))
        stamp_column = read_column(sample_stamps, rows, marks)
        return with_time_chosen(Table([stamp_column, *columns], rows))
    stated = _stated_in_settings(lines, set(samples.entries)) or preamble.stated_in_column(columns)
    return preamble.with_stated_time(Table(columns, rows), stated)
