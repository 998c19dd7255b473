"""The time stamps that serial monitors and loggers put before each line."""

import re
from dataclasses import replace

import pyarrow.compute as pc

from identifier.data.reading import cells, names, texts, timing
from identifier.data.reading.sheet import TextColumn
from identifier.data.reading.table import Table
from identifier.data.reading.texts import Lines

# These patterns are read by Python's `re` and by Arrow's RE2 alike.
MOMENT = (
    r"(?:[0-9]{1,4}[-/.][0-9A-Za-z]{1,3}[-/.][0-9]{1,4}[T _]|[0-9]{1,2} [A-Za-z]{3} [0-9]{4} )?"
    r"[0-9]{1,2}:[0-9]{2}:[0-9]{2}(?:[.,][0-9]+|:[0-9]{3})?(?: ?[AP]M)?(?:Z|[-+][0-9]{2}:?[0-9]{2})?"
)
_ELAPSED = r"[0-9]+(?:\.[0-9]+)?(?: ?[mu]?s)?"
_MARKED = (
    rf"[\[<(] *(?P<stamp>{MOMENT}|{_ELAPSED}) *[\]>)](?: *(?:->|[>:,;]))?",
    rf"(?P<stamp>{MOMENT}) *(?:->|=>|>>?|»|→|:[ \t]|- +(?:[A-Za-z]+ - )+|- +(?:Recv|Received|RX|Send|Sent|TX):)",
    rf"(?P<stamp>{_ELAPSED}) *(?:->|=>)",
    r"[EWIDV] \((?P<stamp>[0-9]+)\) [\w.-]+:",  # ESP-IDF's, in milliseconds
)
_BEFORE_A_LIST = rf"(?P<stamp>{MOMENT})(?: - |[ \t])"
_BEFORE_PAIRS = rf"(?P<stamp>{MOMENT}|{_ELAPSED})(?:[ \t,;|]|: )"
_LABEL = r"^[^0-9]*[A-Za-z\]][:>] *"  # such as `Recv: `


def _share(pattern: str, some: list[str]) -> float:
    return sum(bool(re.match(rf"\s*{pattern}", line)) for line in some) / max(len(some), 1)


def _is_before_a_list(line: str) -> bool:
    """A bare stamp and a space, and then values with another separator."""
    found = re.match(_BEFORE_A_LIST, line)
    rest = re.sub(r"([,;]) +", r"\1", line[found.end() :].strip()) if found else ""
    items = re.split("[,;]", rest)
    return len(items) > 1 and cells.is_reading(items[0]) and not cells.is_value(rest) and len(rest.split()) == 1


def marked_stamp(some: list[str]) -> str | None:
    """The pattern of the stamp on most of these lines, unless it is just a column of a table."""
    found = next((pattern for pattern in _MARKED if _share(pattern, some) > 0.5), None)
    if found is None and sum(map(_is_before_a_list, some)) > len(some) / 2:
        return _BEFORE_A_LIST
    return found


def bare_stamp(some: list[str]) -> str | None:
    """The pattern of a time or a number at the start of most of these lines."""
    return _BEFORE_PAIRS if _share(_BEFORE_PAIRS, some) > 0.5 else None


def split_stamps(lines: Lines, pattern: str) -> tuple[TextColumn, Lines]:
    """Each line's stamp, which is empty if it has none, and the rest of it."""
    found = pc.extract_regex(lines.texts, rf"^\s*{pattern}[ \t]*(?P<rest>(?s:.*))")
    stamps, rests = found.flatten()
    unit = "ms" if pattern == _MARKED[-1] else ""
    return TextColumn("time", unit, stamps.fill_null("")), Lines(pc.coalesce(rests, lines.texts), lines.numbers)


def without_label(lines: Lines) -> Lines:
    """The lines less the one label that most of them begin with."""
    some = texts.sample(lines.texts)
    labels = [found[0].strip() for line in some if (found := re.match(_LABEL, line))]
    commonest = max(set(labels), key=labels.count, default="")
    if labels.count(commonest) < 0.9 * len(some):
        return lines
    return Lines(pc.replace_substring(lines.texts, commonest, "", max_replacements=1), lines.numbers)


def with_time_chosen(table: Table) -> Table:
    """A table that begins with stamps. Lines wait in a buffer, so a time that the device prints in each is better."""
    stamp, *others = table.columns
    if any(column.is_time for column in table.columns):
        return table
    if any(names.bare(column.name) == "time" for column in others):
        stamp = replace(stamp, name="stamp")
    for place, column in enumerate(others):
        if names.may_be_time(column) and len(timing.known(column)) == len(table.rows) and timing.rises(column):
            others[place] = replace(column, is_time=True)
            return replace(table, columns=[stamp, *others])
    return replace(table, columns=[replace(stamp, is_time=True), *others])
