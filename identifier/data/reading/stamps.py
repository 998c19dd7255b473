"""The time stamps that serial monitors and loggers put before each line."""

import re
from collections import Counter
from dataclasses import replace

import pyarrow.compute as pc

from identifier.data.reading import cells, names, texts, timing
from identifier.data.reading.sheet import TextColumn
from identifier.data.reading.table import Table
from identifier.data.reading.texts import Lines

# These patterns are read by Python's `re` and by Arrow's RE2 alike. RE2 has no verbose mode and no look-around.
_JOINED_DATE = r"[0-9]{1,4}[-/.][0-9A-Za-z]{1,3}[-/.][0-9]{1,4}[T _]"  # 2025-03-14T
_SPACED_DATE = r"[0-9]{1,2} [A-Za-z]{3} [0-9]{4} "  # 14 Mar 2025
_TIME_OF_DAY = r"[0-9]{1,2}:[0-9]{2}:[0-9]{2}(?:[.,][0-9]+|:[0-9]{3})?(?: ?[AP]M)?"  # 23:59:58.120, 11:59:58:120 PM
_ZONE = r"Z|[-+][0-9]{2}:?[0-9]{2}"
DATETIME = rf"(?:{_JOINED_DATE}|{_SPACED_DATE})?{_TIME_OF_DAY}(?:{_ZONE})?"
_ELAPSED = r"[0-9]+(?:\.[0-9]+)?(?: ?[mu]?s)?"  # 12.5, 1200 ms

_ARROW_OR_COLON = r"->|=>|>>?|»|→|:[ \t]"
_LOGGER_FIELDS = r"- +(?:[A-Za-z]+ - )+"  # - root - INFO -
_DIRECTION = r"- +(?:Recv|Received|RX|Send|Sent|TX):"
_IN_BRACKETS = rf"[\[<(] *(?P<stamp>{DATETIME}|{_ELAPSED}) *[\]>)](?: *(?:->|[>:,;]))?"  # [12:00:01.120]
_DATETIME_AND_MARK = rf"(?P<stamp>{DATETIME}) *(?:{_ARROW_OR_COLON}|{_LOGGER_FIELDS}|{_DIRECTION})"  # 12:00:01 ->
_ELAPSED_AND_ARROW = rf"(?P<stamp>{_ELAPSED}) *(?:->|=>)"  # 1200 ms ->
_ESP_IDF = r"[EWIDV] \((?P<stamp>[0-9]+)\) [\w.-]+:"  # I (1200) rig:, in milliseconds
_MARKED_STAMPS = (_IN_BRACKETS, _DATETIME_AND_MARK, _ELAPSED_AND_ARROW, _ESP_IDF)
_BEFORE_A_LIST = rf"(?P<stamp>{DATETIME})(?: - |[ \t])"  # 12:00:01 1,20.5
_BEFORE_PAIRS = rf"(?P<stamp>{DATETIME}|{_ELAPSED})(?:[ \t,;|]|: )"  # 12.5 u=1 y=20.5

_LABEL = re.compile(r"^[^0-9]*[A-Za-z\]][:>] *")  # such as `Recv: `
_LABELLED_SHARE = 0.9  # of the lines; a label on fewer may be the name of one signal among others


def _begins_most(pattern: str, lines: list[str]) -> bool:
    return cells.most(re.compile(rf"\s*{pattern}").match, lines)


def _is_stamped_list(line: str) -> bool:
    """Whether a line is a bare stamp and a space, and then values with another separator."""
    stamp = re.match(_BEFORE_A_LIST, line)
    if stamp is None:
        return False
    rest = line[stamp.end() :].strip()
    rest = re.sub(r"([,;]) +", r"\1", rest)  # without the spaces after separators
    items = re.split("[,;]", rest)
    if len(items) < 2 or len(rest.split()) != 1:
        return False
    return cells.is_value_or_switch(items[0]) and not cells.is_value(rest)  # 20,5 may be one number


def marked_stamp(lines: list[str]) -> str | None:
    """The pattern of the stamp on most of these lines, unless it is just a column of a table."""
    for pattern in _MARKED_STAMPS:
        if _begins_most(pattern, lines):
            return pattern
    return _BEFORE_A_LIST if cells.most(_is_stamped_list, lines) else None


def bare_stamp(lines: list[str]) -> str | None:
    """The pattern of a time or a number at the start of most of these lines."""
    return _BEFORE_PAIRS if _begins_most(_BEFORE_PAIRS, lines) else None


def split_stamps(lines: Lines, pattern: str) -> tuple[TextColumn, Lines]:
    """Each line's stamp, which is empty if it has none, and the rest of it."""
    found = pc.extract_regex(lines.texts, rf"^\s*{pattern}[ \t]*(?P<rest>(?s:.*))")
    stamps, rests = found.flatten()  # both are null for a line without a stamp
    unit = "ms" if pattern == _ESP_IDF else ""
    stamp_column = TextColumn("time", unit, stamps.fill_null(""))
    return stamp_column, Lines(pc.coalesce(rests, lines.texts), lines.numbers)


def without_label(lines: Lines) -> Lines:
    """The lines less the one label that nearly all of them begin with."""
    sample = texts.sample(lines.texts)
    labels = Counter(found[0].strip() for found in map(_LABEL.match, sample) if found)
    for label, count in labels.items():
        if count >= _LABELLED_SHARE * len(sample):
            return Lines(pc.replace_substring(lines.texts, label, "", max_replacements=1), lines.numbers)
    return lines


def with_time_chosen(table: Table) -> Table:
    """A table whose first column is the stamps, with one column marked as the time.

    Lines wait in a buffer before they are stamped, so a time that the device prints in each line is preferred.
    """
    stamp, *others = table.columns
    if any(column.is_time for column in table.columns):
        return table
    if any(names.bare(column.name) == "time" for column in others):
        stamp = replace(stamp, name="stamp")
    for position, column in enumerate(others):
        is_complete_time = names.may_be_time(column) and len(column.known()) == len(table.rows)
        if is_complete_time and timing.rises(column):
            others[position] = replace(column, is_time=True)
            return replace(table, columns=[stamp, *others])
    return replace(table, columns=[replace(stamp, is_time=True), *others])
