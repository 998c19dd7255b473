"""What a column's name says: whether it is a time or a count of samples, and in which unit."""

import re
from typing import NamedTuple

from identifier.data.reading.table import Column
from identifier.data.reading.units import seconds_in

# These three match a whole name, in lower case.
_TIME = re.compile(
    r"""
      t
    | (elapsed|date)? [ _]? time .*     # time, timestamp, elapsed_time, datetime
    | .* \. (t|time)                    # out.time
    | date | zeit | temps | tiempo | epoch | secs? | seconds | millis
    """,
    re.VERBOSE,
)
_COUNTER = re.compile(
    r"""
      \# | [ikn] | n[or]\.? | id | idx
    | (sample|row|scan|line|frame|record)? [ _]? (index|number|no\.?|id|\#)?    # sample, index, row no.
    | samples | seq | sequence | count(er)? | step | iteration
    """,
    re.VERBOSE,
)
_LABVIEW_TIME = re.compile(r"x_value.*")

# Words that suggest a time wherever they are in a name.
_TIME_WORDS = frozenset(
    {"t", "ts", "tu", "ty", "tout", "time", "times", "timestamp", "stamp", "datetime", "uptime", "runtime", "elapsed"}
    | {"epoch", "unix", "unixtime", "tick", "ticks", "zeit", "zeitstempel", "uhrzeit", "datum", "tempo", "tijd", "czas"}
    | {"clock", "время", "时间", "時間"}
)
_TEMPERATURE_WORDS = frozenset({"t", "tout"})  # where they are written with a capital T
_WORD = re.compile(
    r"""
      [A-Z]+ (?![a-z]{2}) [a-z]?    # capitals, such as the US of TimeUS or the Ms of timeMs
    | [A-Z]? [^\W\d_A-Z]+           # small letters, perhaps after one capital
    """,
    re.VERBOSE,
)
_MULTIPLE_OF_UNIT = re.compile(  # (10 ms), [x0.1 s]
    r"""
    [(\[] [ ]* [x*]? [ ]*
    (?P<factor> \d+ (?:\.\d+)? (?:e-?\d+)? ) [ ]*
    (?P<unit> [^\W\d]+ )
    [ ]* [)\]]
    """,
    re.VERBOSE,
)
_TRAILING_UNIT = re.compile(r"\s*[(\[].*[)\]]$")  # the ` (deg C)` of `temp (deg C)`
_QUALIFIER = re.compile(r"\b(of|per|since)( the)? \w+")  # `time of day` is not in days


class TimeUnit(NamedTuple):
    """A unit of time as the file spells it, and its length."""

    name: str
    seconds: float


def without_unit(name: str) -> str:
    """A name less the unit in brackets at its end."""
    return _TRAILING_UNIT.sub("", name)


def bare(name: str) -> str:
    """A name less its unit, in lower case."""
    return without_unit(name).casefold()


def words_in(name: str) -> list[str]:
    """The words of a name, in lower case.

    >>> words_in("elapsedMillis"), words_in("t [µs]")
    (['elapsed', 'millis'], ['t', 'μs'])
    """
    return [word.casefold() for word in _WORD.findall(name)]


def is_time(name: str) -> bool:
    """Whether it is one of the usual names of a time column."""
    return bool(_TIME.fullmatch(bare(name)))


def _is_temperature(name: str) -> bool:
    return "T" in re.split(r"[^A-Za-z]+", name) or name.startswith("Tout")


def may_be_time(column: Column) -> bool:
    """Whether the name or the unit suggests a time, provided that the values rise."""
    time_words = _TIME_WORDS.intersection(words_in(column.name))
    if _is_temperature(column.name):
        time_words -= _TEMPERATURE_WORDS
    elif is_time(column.name):
        return True
    return bool(time_words) or stated_unit(column) is not None


def is_counter(column: Column) -> bool:
    """Whether the name or the unit is that of a count of samples."""
    labels = (bare(column.name), column.unit.casefold())
    return any(_COUNTER.fullmatch(label) for label in labels if label)


def _multiple_of_unit(column: Column) -> TimeUnit | None:
    """A unit such as the `10 ms` of `time (10 ms)`."""
    found = _MULTIPLE_OF_UNIT.search(f"{column.name} ({column.unit})")
    if found is None:
        return None
    factor = float(found["factor"])
    seconds = seconds_in(found["unit"])
    if not factor or not seconds:
        return None
    return TimeUnit(f"{found['factor']} {found['unit']}", factor * seconds)


def _unit_among_words(name: str) -> TimeUnit | None:
    """The last word of a name that is a unit of time, such as the `ms` of `t_ms`."""
    words = _QUALIFIER.sub("", " ".join(words_in(name))).split()
    is_rate = "/" in name and _TIME_WORDS.isdisjoint(words)  # such as m/s
    if is_rate:
        return None
    if words and len(words[0]) == 1:  # a symbol, such as the h of `h1`
        words = words[1:]
    for word in reversed(words):
        if seconds := seconds_in(word):
            return TimeUnit(word, seconds)
    return None


def stated_unit(column: Column) -> TimeUnit | None:
    """The unit of time that the units row or the name gives."""
    if seconds := seconds_in(column.unit):
        return TimeUnit(column.unit, seconds)
    if _LABVIEW_TIME.fullmatch(column.name.casefold()):
        return TimeUnit("s", 1.0)
    return _multiple_of_unit(column) or _unit_among_words(column.name)
