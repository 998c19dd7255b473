"""Words that stand in a column of numbers: marks of a missing value, a sensor's status, and a switch's two states."""

import re
from collections.abc import Iterable
from functools import lru_cache

CACHED_CELLS = 4096  # the same sample of cells is tested for several purposes, so the answers are kept

_MISSING_MARKS = frozenset(
    {"", "-", "--", "---", "?", "\N{EM DASH}", "\N{EN DASH}", "\\n"}
    | {"na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "missing", "inf", "-inf", "+inf"}
    | {"err", "error", "#n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!"}
)
# These match a cell in lower case.
_STATUS_WORDS = (
    r"bad\w*|uncertain\w*|questionable|doubtful|invalid|stale|unknown|undefined|unavailable|unreachable",  # bad input
    r"err|errors?|fault\w*|fail\w*|time ?out|timed out|fehler|störung|ungültig|erreur",  # i/o timeout, comm fail
    r"off ?-?line|disconnected|shut ?down|intf shut|scan off|out of (?:serv\w*|range)|maintenance|calibrating",
    r"no ?(?:good )?(?:data|value|result|sample|signal|reading|response|sensor|comms?)",  # no good data
    r"(?:comms?|signal) los[st]",
    r"not (?:connect\w*|available|found|ready|a number)|pt created|configure|access denied",
    r"(?:over|under) ?-?(?:range|flow|load)|ovf|ovld?|ovr|o\.?l",  # a meter past its range: overload, ovf, o.l
    r"burn ?out|open (?:circuit|tc|sensor)|(?:tc|sensor) open",  # a broken thermocouple
)
_HAS_STATUS_WORD = rf"(?<![a-z])(?:{'|'.join(_STATUS_WORDS)})(?![a-z])"
_OUT_OF_RANGE = r"^[-+]?(?:over|under|infinity|1\.#[a-z]+0*)$"  # +over; or 1.#qnan0, as C on Windows prints NaN
_SPREADSHEET_ERROR = r"^#\w+[!?]$"  # #name?
_BLANK_DISPLAY = r"^[-#*?+]{3,}$"  # ----, #####
_STATUS = re.compile("|".join([_HAS_STATUS_WORD, _OUT_OF_RANGE, _SPREADSHEET_ERROR, _BLANK_DISPLAY]))
_LONGEST_STATUS = 60  # characters; longer text is a message, whatever words it has

# Each pair is the word for 1 and the word for 0.
SWITCHES = (
    ("on", "off"),
    ("true", "false"),
    ("yes", "no"),
    ("high", "low"),
    ("hi", "lo"),
    ("open", "closed"),
    ("open", "close"),
    ("open", "shut"),
    ("opened", "closed"),
    ("running", "stopped"),
    ("running", "idle"),
    ("running", "off"),
    ("run", "stop"),
    ("start", "stop"),
    ("started", "stopped"),
    ("active", "inactive"),
    ("active", "idle"),
    ("enabled", "disabled"),
    ("enable", "disable"),
    ("energized", "de-energized"),
    ("heating", "idle"),
    ("heating", "off"),
    ("heat", "off"),
    ("cooling", "idle"),
    ("cooling", "off"),
    ("cool", "off"),
    ("ein", "aus"),
    ("an", "aus"),
    ("auf", "zu"),
    ("offen", "geschlossen"),
    ("wahr", "falsch"),
    ("ja", "nein"),
    ("vrai", "faux"),
    ("marche", "arrêt"),
    ("verdadero", "falso"),
    ("вкл", "выкл"),
)
_SWITCH_WORDS = frozenset(word for pair in SWITCHES for word in pair)


def is_status(cell: str) -> bool:
    """Whether a cell tells why there is no value, as `I/O Timeout` does."""
    text = cell.strip().lower()
    return text not in _MISSING_MARKS and len(text) < _LONGEST_STATUS and bool(_STATUS.search(text))


@lru_cache(maxsize=CACHED_CELLS)
def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.strip().lower() in _MISSING_MARKS or is_status(cell)


def without_missing(cells: Iterable[str]) -> list[str]:
    """The cells that do not say that there is no value."""
    return [cell for cell in cells if not is_missing(cell)]


def is_switch(cell: str) -> bool:
    """Whether a cell is one of a switch's two states."""
    return cell.strip().lower() in _SWITCH_WORDS
