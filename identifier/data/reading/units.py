"""Units as people write them: of time, and of the values in cells."""

import re
from collections.abc import Collection

DAY = 86_400
YEAR = 365.25 * DAY
_SPELLINGS = (
    (1e-9, "ns nsec nsecs nano nanos nanosec nanosecs nanosecond nanoseconds нс"),
    (1e-6, "us usec usecs μs μsec micro micros microsec microsecs microsecond microseconds мкс"),
    (1e-3, "ms msec msecs milli millis millisec millisecs millisecond milliseconds millisekunden мс"),
    (1.0, "s sec secs second seconds sek sekunden secondes segundos сек"),
    (60.0, "min mins minute minutes minuten minutos мин"),
    (3600.0, "h hr hrs hour hours std stunden heures horas ч"),
    (DAY, "d day days tage jours dias días"),
    (7 * DAY, "wk week weeks"),
    (YEAR, "yr yrs year years"),
)
_SECONDS = {word: float(seconds) for seconds, words in _SPELLINGS for word in words.split()}

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2}
_PREFIXES |= {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_WITH_PREFIX = r"V|A|Wh?|VA|var|J|N|Nm|Pa|bar|Hz|[ΩΩ]|[Oo]hms?|m|g|[lL]|S|F|H|K|lx|rad|B|mol"
_WITHOUT_PREFIX = (
    r"%\w{0,2}|[°º] ?[CFK]?|℃|℉|[Dd]eg ?[CF]?|C|rpm|RPM|psi[ag]?|pp[mb]|dBm?|pH|[gl]pm|cfm|ft|lbs?|m[23²³]"
)
_UNIT = re.compile(rf"(?:[{''.join(_PREFIXES)}]?(?:{_WITH_PREFIX})|{_WITHOUT_PREFIX})(?:/\w{{1,4}})?")


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None if it is no such unit.

    >>> seconds_in("millis"), seconds_in("V")
    (0.001, None)
    """
    return _SECONDS.get(unit.casefold().strip(". "))


def is_unit(text: str) -> bool:
    """Whether a text is a unit that instruments often print."""
    return bool(_UNIT.fullmatch(text)) or (text.islower() and seconds_in(text) is not None)


def common_unit(units: Collection[str]) -> tuple[str, dict[str, float]] | None:
    """One unit for several that differ only in scale, and the factor that takes each to it.

    >>> common_unit(["mW", "kW"])
    ('W', {'mW': 0.001, 'kW': 1000.0})
    """
    durations = {unit: seconds for unit in units if unit.islower() and (seconds := seconds_in(unit))}
    if len(durations) == len(units):
        return "s", durations
    shortest = min(units, key=len)
    for base in filter(is_unit, (shortest, shortest[1:])):
        prefixes = {unit: unit.removesuffix(base) for unit in units if unit.endswith(base)}
        is_power = base.partition("/")[0][-1] in "23²³"  # a prefix is then raised to the power as well
        if len(prefixes) == len(units) and set(prefixes.values()) <= set(_PREFIXES) and not is_power:
            return base, {unit: _PREFIXES[prefix] for unit, prefix in prefixes.items()}
    return None
