"""Words that stand in a column of numbers: marks of a missing value, a sensor's status, and a switch's two states."""

import re
from functools import lru_cache

_NOTHING = frozenset(
    {"", "-", "--", "---", "?", "\N{EM DASH}", "\N{EN DASH}", "\\n"}
    | {"na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "missing", "inf", "-inf", "+inf"}
    | {"err", "error", "#n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!"}
)
_STATUS_WORDS = (
    r"bad\w*|uncertain\w*|questionable|doubtful|invalid|stale|unknown|undefined|unavailable|unreachable",
    r"err|errors?|fault\w*|fail\w*|time ?out|timed out|fehler|störung|ungültig|erreur",
    r"off ?-?line|disconnected|shut ?down|intf shut|scan off|out of (?:serv\w*|range)|maintenance|calibrating",
    r"no ?(?:good )?(?:data|value|result|sample|signal|reading|response|sensor|comms?)|(?:comms?|signal) los[st]",
    r"not (?:connect\w*|available|found|ready|a number)|pt created|configure|access denied",
    r"(?:over|under) ?-?(?:range|flow|load)|ovf|ovld?|ovr|o\.?l",
    r"burn ?out|open (?:circuit|tc|sensor)|(?:tc|sensor) open",
)
_STATUS = re.compile(
    rf"(?<![a-z])(?:{'|'.join(_STATUS_WORDS)})(?![a-z])"
    r"|^[-+]?(?:over|under|infinity|1\.#[a-z]+0*)$"  # the last is how C on Windows prints NaN
    r"|^#\w+[!?]$|^[-#*?+]{3,}$"  # a spreadsheet's error, or a display that has nothing to show
)
_LONGEST_STATUS = 60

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
    return text not in _NOTHING and len(text) < _LONGEST_STATUS and bool(_STATUS.search(text))


@lru_cache(maxsize=4096)  # the same sample of cells is looked at for several purposes
def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.strip().lower() in _NOTHING or is_status(cell)


def is_switch(cell: str) -> bool:
    """Whether a cell is one of a switch's two states."""
    return cell.strip().lower() in _SWITCH_WORDS
