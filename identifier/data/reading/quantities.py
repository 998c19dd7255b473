"""A column of numbers, with the units, statuses and switch words that may stand in its cells."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from identifier.arrays import Floats, Integers
from identifier.data.reading import cells, texts, words
from identifier.data.reading.cells import Mark
from identifier.data.reading.sheet import TextColumn
from identifier.data.reading.table import Column
from identifier.data.reading.texts import Shape, Texts
from identifier.data.reading.units import common_unit
from identifier.errors import excerpt

_THOUSAND = 1000
_COUNTS = {"": 1.0, "k": 1e3, "K": 1e3, "Mil": 1e6, "Bil": 1e9}  # as dashboards shorten numbers without a unit
LARGE = 1e8  # from here on a float rounds away nanoseconds
_EXACT_INTEGERS = 2**53
_EXACT_TYPE = pa.decimal128(32, 10)


class Marks(NamedTuple):
    """The decimal marks that a file's cells show, and the one that usually goes with its separator."""

    shown: set[Mark]
    likely: Mark | None


class _Cells:
    """A column's values with one decimal mark, and the cells that are more than a plain number."""

    def __init__(self, column: Texts, mark: Mark, looks_plain: bool) -> None:
        self.mark = mark
        self.values = np.full(len(column), np.nan)
        self.units: defaultdict[str, list[Integers]] = defaultdict(list)
        self.switches: list[Shape] = []
        self.statuses: list[Shape] = []
        self.unread: list[int] = []
        for start, block in texts.blocks(column):
            plain = _plain_numbers(block, mark) if looks_plain else None
            if plain is not None:
                self.values[start : start + len(plain)] = plain
                continue
            for shape in texts.shapes(block, start):
                self._read(column, shape)
        self.values[np.isinf(self.values)] = np.nan

    def _read(self, column: Texts, shape: Shape) -> None:
        if words.is_missing(shape.example):
            if words.is_status(shape.example):
                self.statuses.append(shape)
        elif words.is_switch(shape.example):
            self.switches.append(shape)
        elif (found := cells.quantity(shape.example)) and cells.number(found.number, self.mark) is not None:
            self._read_numbers(texts.chosen(column, shape.places), found, shape.places)
        else:
            self.unread.append(int(shape.places[0]))

    def _read_numbers(self, alike: Texts, example: cells.Quantity, places: Integers) -> None:
        if example.unit:
            alike = pc.utf8_slice_codeunits(alike, 0, len(example.number))
            self.units[example.unit].append(places)
        grouping = "," if self.mark == "." else "."
        spaces = {character: "" for character in example.number if character.isspace()}
        respellings = cells.RESPELLINGS | spaces | {grouping: ""}
        if self.mark == ",":
            respellings[","] = "."
        for old, new in respellings.items():
            if old in example.number:
                alike = pc.replace_substring(alike, old, new)
        values = alike.cast(pa.float64()).to_numpy()
        self.values[places] = values
        if grouping in example.number:
            self.unread += places[np.abs(values) < _THOUSAND][:1].tolist()  # 0,125 groups no thousands


def _plain_numbers(block: Texts, mark: Mark) -> Floats | None:
    """The values, if every cell is a number and nothing else."""
    if mark == ",":
        if len(texts.holders(block, ".")):
            return None
        block = pc.replace_substring(block, ",", ".")
    try:
        return block.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


class _Reader:
    """Reads one column, and gathers what its user must be told."""

    def __init__(self, column: TextColumn, rows: Integers) -> None:
        self.column = column
        self.rows = rows
        self.unit = column.unit
        self.faults: list[str] = []
        self.notes: list[str] = []

    def _cell(self, place: int) -> str:
        return f"row {self.rows[place]} has {excerpt(self.column.cells[int(place)].as_py())}"

    def _note(self, remark: str) -> None:
        self.notes.append(f"In column {excerpt(self.column.name)}, {remark}.")

    def refuse_cell(self, place: int) -> None:
        self.faults.append(f"{self._cell(place)}, which is not a number like the rest; correct it or leave it empty")

    def _first_with(self, character: str) -> int | None:
        places = texts.holders(self.column.cells, character)
        return next((int(i) for i in places if cells.quantity(self.column.cells[int(i)].as_py())), None)

    def mark(self, seen: list[str], marks: Marks) -> Mark:
        """The column's own cells decide; failing that the file's, and failing that its separator."""
        own = set(self.column.marks_shown)
        if not own and any(len(texts.holders(self.column.cells, each)) for each in ".,"):
            own = cells.marks_shown(shape.example for shape in texts.shapes(self.column.cells))
        shown = own or marks.shown or ({marks.likely} if marks.likely else set())
        if shown == {","} and not own and (place := self._first_with(".")) is not None:
            return self._mark_of_three_digits(place, seen, is_comma_shown=bool(marks.shown))
        if len(shown) != 1 and (place := self._first_with(",")) is not None:
            self._refuse_mark(place, "comma")
        return "," if shown == {","} else "."

    def _mark_of_three_digits(self, place: int, seen: list[str], is_comma_shown: bool) -> Mark:
        """Every point has three digits after it, in a file that may have decimal commas."""
        remedy = "save it with decimal points and no thousands marks if that is wrong"
        if is_comma_shown:
            self._note(f"{self._cell(place)}, where the point was taken to mark thousands; {remedy}")
            return ","
        if any("." not in cell for cell in seen):
            self._refuse_mark(place, "point")
        self._note(f"{self._cell(place)}, where the point was taken to mark decimals; remove it if it marks thousands")
        return "."

    def _refuse_mark(self, place: int, what: str) -> None:
        remedy = "save it with decimal points alone" if what == "comma" else "save it with commas between the columns"
        self.faults.append(f"{self._cell(place)}, where the {what} may mark decimals or thousands; {remedy}")

    def apply_units(self, found: _Cells) -> None:
        """Bring all cells to one unit."""
        places = {unit: np.concatenate(each) for unit, each in found.units.items()}
        is_bare = np.isfinite(found.values) & (found.values != 0)
        for each in places.values():
            is_bare[each] = False
        bare = found.values[is_bare]
        commonest = max(places, key=lambda unit: len(places[unit]))
        if _are_shortened_counts(found.values, places, bare):
            self._scale(found.values, places, _COUNTS, "plain numbers")
        elif len(bare) > (len(places[commonest]) if len(places) == 1 else 0):
            self.refuse_cell(places[commonest][0] if len(places) == 1 else int(is_bare.argmax()))
        elif len(places) == 1:
            self.unit = commonest
        elif common := common_unit(places):
            self.unit, factors = common
            self._scale(found.values, places, factors, self.unit)
        else:
            others = [unit for unit in places if unit != commonest]
            odd = next((unit for unit in others if not common_unit([commonest, unit])), others[0])
            self.faults.append(f"{self._cell(places[odd][0])}, but others are in {commonest}; convert them to one unit")

    def _scale(self, values: Floats, places: dict[str, Integers], factors: dict[str, float], unit: str) -> None:
        for each, where in places.items():
            values[where] *= factors[each]
        self._note(f"values in {', '.join(places)} were converted to {unit}")

    def apply_switches(self, found: _Cells) -> None:
        """A switch has two words, and no numbers beside them but 0 and 1."""
        used: set[str] = set()
        pairs = list(words.SWITCHES)
        for example, places in found.switches:
            used.add(example.lower())
            if not (pairs := [pair for pair in pairs if used <= set(pair)]):
                remedy = "replace the words with numbers"
                self.faults.append(f"{self._cell(places[0])}, which makes no pair with the other words; {remedy}")
                return
        if not np.isin(found.values[np.isfinite(found.values)], (0, 1)).all():
            self.refuse_cell(found.switches[0].places[0])
            return
        one, zero = pairs[0]
        for example, places in found.switches:
            found.values[places] = 1.0 if example.lower() == one else 0.0
        self._note(f"{one!r} was read as 1 and {zero!r} as 0")

    def note_statuses(self, statuses: list[Shape]) -> None:
        count = sum(len(shape.places) for shape in statuses)
        first = self._cell(statuses[0].places[0])
        self._note(f"{count:,} cell(s) with a status in place of a value count as missing: {first}")


def _are_shortened_counts(values: Floats, places: dict[str, Integers], bare: Floats) -> bool:
    """Whether 950 and `1.2 K` are on one scale: plain numbers stay below a thousand, and the others go on from it."""
    if not len(bare) or not set(places) <= set(_COUNTS):
        return False
    smallest = min(np.abs(values[where]).min() * _COUNTS[unit] for unit, where in places.items())
    return bool(np.abs(bare).max() < _THOUSAND <= smallest < 10 * _THOUSAND)


def _with_exact_offsets(column: Column, source: Texts) -> Column:
    """Times since 1970 have more digits than a float holds, but their differences do not."""
    is_known = np.isfinite(column.values)
    if not abs(column.values[is_known.argmax()]) > LARGE:
        return column
    known = column.values[is_known]
    if np.abs(known).max() < _EXACT_INTEGERS and (known == np.round(known)).all():
        return column
    with suppress(pa.ArrowInvalid):  # other spellings, or more digits than any clock has
        exact = pc.replace_substring(source.filter(is_known), ",", ".").cast(_EXACT_TYPE)
        origin = int(exact[0].as_py())
        offsets = column.values.copy()
        offsets[is_known] = pc.subtract(exact, pa.scalar(Decimal(origin), _EXACT_TYPE)).cast(pa.float64()).to_numpy()
        return replace(column, origin=origin, offsets=offsets)
    return column


def _is_word(cell: str) -> bool:
    return not (words.is_missing(cell) or cells.is_reading(cell))


def is_words(column: TextColumn) -> bool:
    """Whether most cells are text that has no value."""
    seen = column.seen
    return sum(map(_is_word, seen)) > len(seen) / 2


def number_column(column: TextColumn, rows: Integers, marks: Marks) -> Column:
    """The values of a column. It has a fault if a cell cannot be read, or could be read two ways."""
    reader = _Reader(column, rows)
    if is_words(column):
        reader.refuse_cell(next(i for i, cell in enumerate(column.cells) if _is_word(cell.as_py())))
        return Column(column.name, np.full(len(rows), np.nan), column.unit, fault=reader.faults[0])
    seen = column.seen
    looks_plain = all(cell[-1:].isdigit() for cell in texts.sample(column.cells))
    found = _Cells(column.cells, reader.mark(seen, marks), looks_plain)
    if found.unread:
        reader.refuse_cell(min(found.unread))
    if found.units:
        reader.apply_units(found)
    if found.switches:
        reader.apply_switches(found)
    if found.statuses:
        reader.note_statuses(found.statuses)
    fault = reader.faults[0] if reader.faults else ""
    result = Column(column.name, found.values, reader.unit, fault=fault, notes=tuple(reader.notes))
    return _with_exact_offsets(result, column.cells)
