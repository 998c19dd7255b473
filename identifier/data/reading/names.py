"""What a column's name says: whether it is a time or a count of samples, and in which unit."""

import re

from identifier.data.reading.table import Column
from identifier.data.reading.units import seconds_in

_TIME = r"t|(elapsed|date)?[ _]?time.*|.*\.(t|time)|date|zeit|temps|tiempo|epoch|secs?|seconds|millis"
_TIME_WORDS = frozenset(
    {"t", "ts", "tu", "ty", "tout", "time", "times", "timestamp", "stamp", "datetime", "uptime", "runtime", "elapsed"}
    | {"epoch", "unix", "unixtime", "tick", "ticks", "zeit", "zeitstempel", "uhrzeit", "datum", "tempo", "tijd", "czas"}
    | {"clock", "время", "时间", "時間"}
)
_COUNTER = r"#|[ikn]|n[or]\.?|id|idx|(sample|row|scan|line|frame|record)?[ _]?(index|number|no\.?|id|#)?|samples"
_COUNTER += r"|seq|sequence|count(er)?|step|iteration"
_LABVIEW_TIME = r"x_value.*"
_WORD = re.compile(r"[A-Z]+(?![a-z]{2})[a-z]?|[A-Z]?[^\W\d_A-Z]+")
_MULTIPLE = re.compile(r"[(\[] *[x*]? *(\d+(?:\.\d+)?(?:e-?\d+)?) *([^\W\d]+) *[)\]]")


def without_unit(name: str) -> str:
    """A name less the unit in brackets at its end."""
    return re.sub(r"\s*[(\[].*[)\]]$", "", name)


def bare(name: str) -> str:
    """A name less its unit and its capitals."""
    return without_unit(name).casefold()


def words_in(name: str) -> list[str]:
    """The words of a name, in lower case.

    >>> words_in("elapsedMillis"), words_in("t [µs]")
    (['elapsed', 'millis'], ['t', 'μs'])
    """
    return [word.casefold() for word in _WORD.findall(name)]


def is_time(name: str) -> bool:
    """Whether it is one of the usual names of a time column."""
    return bool(re.fullmatch(_TIME, bare(name)))


def may_be_time(column: Column) -> bool:
    """Whether the name or the unit suggests a time, provided that the values rise."""
    found = words_in(column.name)
    is_temperature = "T" in re.split(r"[^A-Za-z]+", column.name) or column.name.startswith("Tout")
    has_time_word = bool(_TIME_WORDS.intersection(found) - ({"t", "tout"} if is_temperature else set()))
    return has_time_word or (is_time(column.name) and not is_temperature) or stated_unit(column) is not None


def is_counter(column: Column) -> bool:
    """Whether the name or the unit is that of a count of samples."""
    return any(text and re.fullmatch(_COUNTER, text) for text in (bare(column.name), column.unit.casefold()))


def stated_unit(column: Column) -> tuple[str, float] | None:
    """The unit of time that the units row or the name gives, and its length in seconds."""
    if seconds := seconds_in(column.unit):
        return column.unit, seconds
    if re.fullmatch(_LABVIEW_TIME, column.name.casefold()):
        return "s", 1.0
    multiple = _MULTIPLE.search(f"{column.name} ({column.unit})")
    if multiple and (seconds := seconds_in(multiple[2])) and float(multiple[1]):
        return f"{multiple[1]} {multiple[2]}", float(multiple[1]) * seconds
    found = words_in(column.name)
    found = re.sub(r"\b(of|per|since)( the)? \w+", "", " ".join(found)).split()  # `time of day` is not in days
    if "/" in column.name and not _TIME_WORDS.intersection(found):  # a rate, such as m/s
        return None
    for place, word in reversed(list(enumerate(found))):
        is_initial = len(word) == 1 and place == 0  # such as the h of `h1`
        if (seconds := seconds_in(word)) and not is_initial:
            return word, seconds
    return None
