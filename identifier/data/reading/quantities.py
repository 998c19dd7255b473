"""A column of numbers, with the units, statuses and switch words that may stand in its cells."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from identifier.arrays import Floats, Integers
from identifier.data.reading import cells, texts, words
from identifier.data.reading.cells import DecimalMark, DecimalMarks
from identifier.data.reading.sheet import TextColumn
from identifier.data.reading.table import LARGEST_EXACT_INTEGER, Column
from identifier.data.reading.texts import CellGroup, Texts
from identifier.data.reading.units import common_unit
from identifier.errors import excerpt

_THOUSAND = 1000
_COUNT_SUFFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "Mil": 1e6, "Bil": 1e9}  # as dashboards shorten numbers without a unit
LARGE = 1e8  # from here on a float rounds away nanoseconds
# Digits in all, and after the point: enough for nanoseconds since 1970, or for seconds with nine decimals.
_EXACT_TYPE = pa.decimal128(32, 10)

_PositionsByUnit = dict[str, Integers]


class _ParsedCells:
    """A column's values with one decimal mark, and the cells that are more than a plain number."""

    def __init__(self, column: Texts, mark: DecimalMark, looks_plain: bool) -> None:
        """If the column `looks_plain`, each block is first tried as bare numbers, which is much quicker."""
        self.mark = mark
        self.values = np.full(len(column), np.nan)  # as written, before any change of unit
        self.units: defaultdict[str, list[Integers]] = defaultdict(list)  # the positions of the cells with each unit
        self.switches: list[CellGroup] = []
        self.statuses: list[CellGroup] = []
        self.unreadable: list[int] = []  # the first position of each group that is none of those, and not missing
        for start, block in texts.blocks(column):
            plain = _plain_numbers(block, mark) if looks_plain else None
            if plain is not None:
                self.values[start : start + len(plain)] = plain
                continue
            for group in texts.cell_groups(block, start):
                self._read_group(column, group)
        self.values[np.isinf(self.values)] = np.nan

    def _read_group(self, column: Texts, group: CellGroup) -> None:
        """Sort a group of cells by what its example is, and read it if that is a number."""
        if words.is_missing(group.example):
            if words.is_status(group.example):
                self.statuses.append(group)
            return
        if words.is_switch(group.example):
            self.switches.append(group)
            return
        quantity = cells.quantity(group.example)
        if quantity and cells.number(quantity.number, self.mark) is not None:
            self._read_numbers(texts.take_rising(column, group.positions), quantity, group.positions)
        else:
            self.unreadable.append(int(group.positions[0]))

    def _read_numbers(self, numbers: Texts, example: cells.Quantity, positions: Integers) -> None:
        """Read cells that differ from the example only in their digits."""
        if example.unit:
            numbers = pc.utf8_slice_codeunits(numbers, 0, len(example.number))
            self.units[example.unit].append(positions)
        grouping = cells.thousands_mark(self.mark)
        spaces = {character: "" for character in example.number if character.isspace()}
        respellings = cells.RESPELLINGS | spaces | {grouping: ""}
        if self.mark == ",":
            respellings[","] = "."
        for old, new in respellings.items():
            if old in example.number:
                numbers = pc.replace_substring(numbers, old, new)
        values = numbers.cast(pa.float64()).to_numpy()
        self.values[positions] = values
        if grouping in example.number:
            misgrouped = positions[np.abs(values) < _THOUSAND]  # 0,125 groups no thousands
            self.unreadable += misgrouped[:1].tolist()


def _plain_numbers(block: Texts, mark: DecimalMark) -> Floats | None:
    """The values, if every cell is a number and nothing else."""
    if mark == ",":
        if len(texts.occurrences(block, ".")):
            return None
        block = pc.replace_substring(block, ",", ".")
    try:
        return block.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


class _ColumnReader:
    """Settles a column's decimal mark, unit and switch words, and gathers what its user must be told."""

    def __init__(self, column: TextColumn, rows: Integers) -> None:
        self.column = column
        self.rows = rows
        self.unit = column.unit
        self.faults: list[str] = []
        self.notes: list[str] = []

    def _quote(self, position: int) -> str:
        return self.column.quote(position, self.rows)

    def _note(self, remark: str) -> None:
        self.notes.append(f"In column {excerpt(self.column.name)}, {remark}.")

    def _refuse(self, position: int, reason: str, remedy: str) -> None:
        self.faults.append(f"{self._quote(position)}, {reason}; {remedy}")

    def refuse_cell(self, position: int) -> None:
        self._refuse(position, "which is not a number like the rest", "correct it or leave it empty")

    def _first_number_with(self, character: str) -> int | None:
        for position in texts.occurrences(self.column.cells, character):
            if cells.quantity(self.column.cell(position)):
                return int(position)
        return None

    def _own_marks(self) -> set[DecimalMark]:
        """The marks that the column's examples show; failing those, that any of its cells shows."""
        if self.column.marks_shown:
            return set(self.column.marks_shown)
        all_cells = self.column.cells
        if not any(len(texts.occurrences(all_cells, mark)) for mark in ".,"):
            return set()
        return cells.marks_shown(group.example for group in texts.cell_groups(all_cells))

    def decimal_mark(self, file_marks: DecimalMarks) -> DecimalMark:
        """The column's own cells decide; failing that the file's, and failing that its separator."""
        own_marks = self._own_marks()
        marks = own_marks or file_marks.shown
        if not marks and file_marks.likely:
            marks = {file_marks.likely}
        if marks == {","}:
            with_point = None if own_marks else self._first_number_with(".")
            if with_point is None:
                return ","
            return self._mark_of_ambiguous_points(with_point, is_comma_shown=bool(file_marks.shown))
        if len(marks) != 1:
            with_comma = self._first_number_with(",")
            if with_comma is not None:
                reason = "where the comma may mark decimals or thousands"
                self._refuse(with_comma, reason, "save it with decimal points alone")
        return "."

    def _mark_of_ambiguous_points(self, position: int, is_comma_shown: bool) -> DecimalMark:
        """Every point has three digits after it, as in 1.020, in a file that may have decimal commas."""
        quoted = self._quote(position)
        if is_comma_shown:
            remedy = "save it with decimal points and no thousands marks if that is wrong"
            self._note(f"{quoted}, where the point was taken to mark thousands; {remedy}")
            return ","
        if any("." not in cell for cell in self.column.examples):
            reason = "where the point may mark decimals or thousands"
            self._refuse(position, reason, "save it with commas between the columns")
        self._note(f"{quoted}, where the point was taken to mark decimals; remove it if it marks thousands")
        return "."

    def apply_units(self, parsed: _ParsedCells) -> None:
        """Bring all cells to one unit. A zero needs no unit, and other bare numbers may share a column's only one."""
        by_unit = {unit: np.concatenate(groups) for unit, groups in parsed.units.items()}
        is_bare = np.isfinite(parsed.values) & (parsed.values != 0)
        for positions in by_unit.values():
            is_bare[positions] = False
        bare_values = parsed.values[is_bare]
        if _are_shortened_counts(parsed.values, by_unit, bare_values):
            self._scale(parsed.values, by_unit, _COUNT_SUFFIXES, "plain numbers")
        elif len(by_unit) == 1:
            [(unit, positions)] = by_unit.items()
            if len(bare_values) > len(positions):
                self.refuse_cell(positions[0])
            else:
                self.unit = unit
        elif len(bare_values):
            self.refuse_cell(int(is_bare.argmax()))
        elif common := common_unit(by_unit):
            self.unit, factors = common
            self._scale(parsed.values, by_unit, factors, self.unit)
        else:
            self._refuse_mixed_units(by_unit)

    def _refuse_mixed_units(self, by_unit: _PositionsByUnit) -> None:
        commonest = max(by_unit, key=lambda unit: len(by_unit[unit]))
        others = [unit for unit in by_unit if unit != commonest]
        inconvertible = (unit for unit in others if not common_unit([commonest, unit]))
        odd_unit = next(inconvertible, others[0])
        self._refuse(by_unit[odd_unit][0], f"but others are in {commonest}", "convert them to one unit")

    def _scale(self, values: Floats, by_unit: _PositionsByUnit, factors: dict[str, float], new_unit: str) -> None:
        for unit, positions in by_unit.items():
            values[positions] *= factors[unit]
        self._note(f"values in {', '.join(by_unit)} were converted to {new_unit}")

    def apply_switches(self, parsed: _ParsedCells) -> None:
        """Read a switch's words as 1 and 0. It has two words, and no numbers beside them but 0 and 1."""
        possible = list(words.SWITCHES)
        for group in parsed.switches:
            word = group.example.lower()
            possible = [switch for switch in possible if word in switch]
            if not possible:
                reason = "which makes no pair with the other words"
                self._refuse(group.positions[0], reason, "replace the words with numbers")
                return
        numbers = parsed.values[np.isfinite(parsed.values)]
        if not np.isin(numbers, (0, 1)).all():
            self.refuse_cell(parsed.switches[0].positions[0])
            return
        on_word, off_word = possible[0]
        for group in parsed.switches:
            parsed.values[group.positions] = 1.0 if group.example.lower() == on_word else 0.0
        self._note(f"{on_word!r} was read as 1 and {off_word!r} as 0")

    def note_statuses(self, statuses: list[CellGroup]) -> None:
        count = sum(len(group.positions) for group in statuses)
        first = self._quote(statuses[0].positions[0])
        self._note(f"{count:,} cell(s) with a status in place of a value count as missing: {first}")


def _are_shortened_counts(values: Floats, by_unit: _PositionsByUnit, bare_values: Floats) -> bool:
    """Whether 950 and `1.2 K` are on one scale: bare numbers stay below a thousand, and the others begin just above."""
    if not len(bare_values) or any(unit not in _COUNT_SUFFIXES for unit in by_unit):
        return False
    largest_bare = np.abs(bare_values).max()
    smallest_shortened = min(np.abs(values[where]).min() * _COUNT_SUFFIXES[unit] for unit, where in by_unit.items())
    return bool(largest_bare < _THOUSAND <= smallest_shortened < 10 * _THOUSAND)


def _with_exact_offsets(column: Column, source: Texts) -> Column:
    """The column with an origin and offsets, if its values are so large that a float rounds them.

    Times since 1970 have more digits than a float holds, but their differences do not.
    """
    is_known = np.isfinite(column.values)
    first_known = column.values[is_known.argmax()]
    if not abs(first_known) > LARGE:
        return column
    known = column.values[is_known]
    if np.abs(known).max() < LARGEST_EXACT_INTEGER and (known == np.round(known)).all():
        return column
    with suppress(pa.ArrowInvalid):  # other spellings, or more digits than any clock has
        exact = pc.replace_substring(source.filter(is_known), ",", ".").cast(_EXACT_TYPE)
        origin = int(exact[0].as_py())
        exact_offsets = pc.subtract(exact, pa.scalar(Decimal(origin), _EXACT_TYPE))
        offsets = column.values.copy()
        offsets[is_known] = exact_offsets.cast(pa.float64()).to_numpy()
        return replace(column, origin=origin, offsets=offsets)
    return column


def _is_word(cell: str) -> bool:
    return not (words.is_missing(cell) or cells.is_value_or_switch(cell))


def is_words(column: TextColumn) -> bool:
    """Whether most cells are text that has no value."""
    return cells.most(_is_word, column.examples)


def number_column(column: TextColumn, rows: Integers, marks: DecimalMarks) -> Column:
    """The values of a column. It has a fault if a cell cannot be read, or could be read two ways."""
    reader = _ColumnReader(column, rows)
    if is_words(column):
        first_word = next(position for position, cell in enumerate(column.cells) if _is_word(cell.as_py()))
        reader.refuse_cell(first_word)
        return Column(column.name, np.full(len(rows), np.nan), column.unit, fault=reader.faults[0])
    looks_plain = all(cell[-1:].isdigit() for cell in texts.sample(column.cells))
    parsed = _ParsedCells(column.cells, reader.decimal_mark(marks), looks_plain)
    if parsed.unreadable:
        reader.refuse_cell(min(parsed.unreadable))
    if parsed.units:
        reader.apply_units(parsed)
    if parsed.switches:
        reader.apply_switches(parsed)
    if parsed.statuses:
        reader.note_statuses(parsed.statuses)
    fault = reader.faults[0] if reader.faults else ""
    result = Column(column.name, parsed.values, reader.unit, fault=fault, notes=tuple(reader.notes))
    return _with_exact_offsets(result, column.cells)
