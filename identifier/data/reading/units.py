"""Units as people write them: of time, and of the values in cells."""

import re
from collections.abc import Collection

MINUTE = 60  # seconds, as are the next three
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEAR = 365.25 * DAY

# Each unit of time in seconds, and its spellings.
_SPELLINGS = (
    (1e-9, "ns nsec nsecs nano nanos nanosec nanosecs nanosecond nanoseconds нс"),
    (1e-6, "us usec usecs μs μsec micro micros microsec microsecs microsecond microseconds мкс"),
    (1e-3, "ms msec msecs milli millis millisec millisecs millisecond milliseconds millisekunden мс"),
    (1.0, "s sec secs second seconds sek sekunden secondes segundos сек"),
    (MINUTE, "min mins minute minutes minuten minutos мин"),
    (HOUR, "h hr hrs hour hours std stunden heures horas ч"),
    (DAY, "d day days tage jours dias días"),
    (7 * DAY, "wk week weeks"),
    (YEAR, "yr yrs year years"),
)
_SECONDS = {word: float(seconds) for seconds, words in _SPELLINGS for word in words.split()}

_PREFIXES = {
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "\N{MICRO SIGN}": 1e-6,
    "\N{GREEK SMALL LETTER MU}": 1e-6,
    "m": 1e-3,
    "c": 1e-2,
    "": 1.0,
    "h": 1e2,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
    "T": 1e12,
}
_PREFIX = f"[{''.join(_PREFIXES)}]"
_OHM = "\N{GREEK CAPITAL LETTER OMEGA}|\N{OHM SIGN}|[Oo]hms?"  # the first two look alike
_TAKES_PREFIX = rf"V|A|Wh?|VA|var|J|N|Nm|Pa|bar|Hz|{_OHM}|m|g|[lL]|S|F|H|K|lx|rad|B|mol"
_PERCENT = r"%\w{0,2}"  # %, %RH
_DEGREES = r"[°º] ?[CFK]?|℃|℉|[Dd]eg ?[CF]?|C"
_TAKES_NO_PREFIX = rf"{_PERCENT}|{_DEGREES}|rpm|RPM|psi[ag]?|pp[mb]|dBm?|pH|[gl]pm|cfm|ft|lbs?|m[23²³]"
_DENOMINATOR = r"/\w{1,4}"
_UNIT = re.compile(rf"(?:{_PREFIX}?(?:{_TAKES_PREFIX})|{_TAKES_NO_PREFIX})(?:{_DENOMINATOR})?")  # kPa, °C, m³/h


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None if it is no such unit.

    >>> seconds_in("millis"), seconds_in("V")
    (0.001, None)
    """
    return _SECONDS.get(unit.casefold().strip(". "))


def is_unit(text: str) -> bool:
    """Whether a text is a unit that instruments often print."""
    return bool(_UNIT.fullmatch(text)) or _duration(text) is not None


def _duration(unit: str) -> float | None:
    """The seconds in a cell's unit of time. That is in lower case, since S is siemens and H is henry."""
    return seconds_in(unit) if unit.islower() else None


def _prefix_factors(units: Collection[str], base: str) -> dict[str, float] | None:
    """The factor from each unit to a base unit, if each is that one with a prefix."""
    numerator = base.partition("/")[0]
    if numerator[-1] in "23²³":  # a prefix is then raised to the power as well
        return None
    factors = {}
    for unit in units:
        prefix = unit.removesuffix(base)
        if not unit.endswith(base) or prefix not in _PREFIXES:
            return None
        factors[unit] = _PREFIXES[prefix]
    return factors


def common_unit(units: Collection[str]) -> tuple[str, dict[str, float]] | None:
    """One unit for several that differ only in scale, and the factor that takes each to it.

    >>> common_unit(["mW", "kW"])
    ('W', {'mW': 0.001, 'kW': 1000.0})
    """
    durations = {unit: seconds for unit in units if (seconds := _duration(unit))}
    if len(durations) == len(units):
        return "s", durations
    shortest = min(units, key=len)
    without_prefix = shortest[1:]
    for base in filter(is_unit, (shortest, without_prefix)):
        if factors := _prefix_factors(units, base):
            return base, factors
    return None
