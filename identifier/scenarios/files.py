"""The `Scenario` class: reading, changing and writing scenario files."""

import copy
import difflib
import json
import re
import tomllib
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import ValidationError

from identifier import limits
from identifier.errors import InputError, excerpt, raise_problems
from identifier.models.matrix import System
from identifier.scenarios.equation_schema import EquationDocument, EquationSystem, build_equation_system
from identifier.scenarios.schema import Document
from identifier.scenarios.system import build_system, needs_derived_form
from identifier.schemas import problems_of
from identifier.text import decode, read_bytes

if TYPE_CHECKING:
    from identifier.scenarios.sampled_plan import SampledPlan

GALLERY = Path(__file__).parent / "gallery"


class Scenario:
    """A checked scenario: model, plant, input, identifier and run settings. It never changes once made.

    >>> scenario = Scenario.load("paper").updated({"identifier.law": "least-squares", "run.duration": 10})
    >>> scenario.to_dict()["run"]
    {'duration': 10}
    """

    def __init__(self, data: Mapping[str, Any]) -> None:
        """Check a nested dict with the keys of a scenario file. Raises `InputError`."""
        data = _built_in(data)
        has_equations = isinstance(data.get("model"), dict) and "equations" in data["model"]
        schema = EquationDocument if has_equations else Document
        self._data = {"format": schema.model_fields["format"].default, **data}
        if has_equations and self._data["format"] == 1:
            raise InputError("format", "is 1, which has no equations; write format = 2")
        try:
            self.document: Document | EquationDocument = schema.model_validate(self._data)
        except ValidationError as error:
            raise_problems(problems_of(error, schema))
        self.equations: EquationSystem | None = None
        self._system: System | None = None
        if isinstance(self.document, EquationDocument):
            self.equations = build_equation_system(self.document)
        else:
            self._system = build_system(self.document)
        if not self.equations or {"gain", "K"} & self.document.identifier.model_fields_set:
            self.sampled  # noqa: B018 - this checks the gains against the derived form

    @cached_property
    def sampled(self) -> "SampledPlan | None":
        """How it is identified from samples; None for matrices that the paper's observer takes as they are."""
        if not (self.equations or needs_derived_form(self.system.model, self.system.design.law)):
            return None
        from identifier.scenarios import sampled_plan  # it loads the compiler, which reading a file need not wait for

        if isinstance(self.document, Document):
            return sampled_plan.plan_matrices(self.document, self.system)
        assert self.equations is not None
        return sampled_plan.plan_equations(self.document, self.equations)

    @property
    def law(self) -> str:
        """The law that a run uses: `gradient`, `least-squares` or `output-error`."""
        return self.sampled.law if self.sampled else self.system.design.law

    @property
    def system(self) -> System:
        """The arrays of a scenario in matrix form."""
        if self._system is None:
            raise InputError("model", "is written as equations, and this needs the matrix form")
        return self._system

    @classmethod
    def from_toml(cls, text: str) -> "Scenario":
        """Read the text of a scenario file."""
        return cls(read_toml(text))

    @classmethod
    def load(cls, source: str | PathLike[str]) -> "Scenario":
        """Read a file, or the gallery's scenario of that name."""
        return cls(load_data(source))

    @property
    def title(self) -> str:
        """The scenario's name, as its author wrote it."""
        return self.document.title

    def updated(self, settings: Mapping[str, Any]) -> "Scenario":
        """A copy with some keys changed, such as `{"plant.terms[2].delay": 1.5}`. None removes a key."""
        return Scenario(with_settings(self._data, settings))

    def to_equations(self) -> "Scenario":
        """A scenario in matrix form, written as equations with a parameter for each entry. Raises `InputError`.

        >>> print(Scenario.load("quick-start").to_equations().to_dict()["model"]["equations"], end="")
        x1' = a11*x1 + b1*u + a11_1*x1(t - tau1)
        y = x1
        """
        from identifier.scenarios.conversion import as_equations  # it loads the compiler

        return self if self.equations else as_equations(self)

    def to_dict(self) -> dict[str, Any]:
        """The keys as they were given, without defaults."""
        return copy.deepcopy(self._data)

    def to_toml(self) -> str:
        """The text of a scenario file."""
        return write_toml(self._data)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.document == other.document

    def __hash__(self) -> int:
        return hash(self.title)

    def __repr__(self) -> str:
        return f"<Scenario {self.title!r}>"


def gallery_names() -> list[str]:
    """The names of the built-in scenarios, in teaching order."""
    return list(_gallery_files())


def _gallery_files() -> dict[str, Path]:
    return {path.stem.partition("-")[2]: path for path in sorted(GALLERY.glob("*.toml"))}


def load_data(source: str | PathLike[str]) -> dict[str, Any]:
    """The keys of a file or a gallery scenario, not yet checked."""
    path = Path(source)
    if str(source) in _gallery_files() and not path.is_file():
        path = _gallery_files()[str(source)]
    close = difflib.get_close_matches(str(source), gallery_names(), n=1)
    remedy = f"did you mean {close[0]}?" if close else f"give a file, or one of {', '.join(gallery_names())}"
    return read_toml(decode(read_bytes(path, "scenario", limits.SCENARIO_BYTES, remedy), "scenario"))


def read_toml(text: str) -> dict[str, Any]:
    """Parse TOML within the size limit."""
    if len(text) > limits.SCENARIO_BYTES:
        raise InputError("scenario", f"is over the limit of {limits.SCENARIO_BYTES:,} characters; shorten it")
    if re.search(r"(?:\.[ \t]*[\w\"'-]+[ \t]*){40}", text):  # tomllib takes quadratic time over such a key
        raise InputError("scenario", "has a key of more than 40 parts; check that it is a scenario file")
    try:
        return tomllib.loads(text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError("scenario", f"is not valid TOML: {error}. Check brackets, commas and quotes there") from None


def read_value(text: str, field: str) -> Any:
    """Parse one TOML value. A bare word or formula is taken as text, since shells strip quotes."""
    try:
        return read_toml(f"value = {text}")["value"]
    except InputError:
        if not text.strip() or text.lstrip()[0] in "[{\"'":
            raise InputError(field, f"cannot read {excerpt(text)}; check its brackets, commas and quotes") from None
        return text.strip()


def key_path(key: str) -> list[str | int]:
    """Split `plant.terms[2].A` (or `plant.terms.2.A`) into keys and list positions from 0."""
    if not re.fullmatch(r"[A-Za-z_]\w*(\.\w{1,40}'{0,20}|\[[0-9]{1,9}\]){0,10}", key):
        raise InputError(key[:60], "is not a key; write one such as run.duration or plant.terms[1].delay")
    return [int(part) - 1 if part.isdecimal() else part for part in re.findall(r"[\w']+", key)]


def with_settings(data: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `data` with dotted keys set."""
    changed = _built_in(data)
    for key, value in settings.items():
        path, holder = key_path(key), changed
        for depth, part in enumerate(path, 1):
            if isinstance(part, int) and not (isinstance(holder, list) and 0 <= part < len(holder)):
                raise InputError(key, f"there is no entry {part + 1} in that list; entries count from 1")
            if isinstance(part, str) and not isinstance(holder, dict):
                raise InputError(key, f"the value that would hold {part} is not a table; set that value as a whole")
            if depth < len(path):
                holder = holder.setdefault(part, {}) if isinstance(part, str) else holder[part]
            elif value is not None:
                holder[part] = _built_in(value)
            elif isinstance(part, int) or part in holder:
                del holder[part]
    return changed


def _built_in(value: Any, depth: int = 0) -> Any:
    """A deep copy in plain types, so that callers may pass arrays and tuples and keep their own data."""
    if depth > 12:
        raise InputError("scenario", "is nested more deeply than any key allows; check its brackets")
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _built_in(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_built_in(item, depth + 1) for item in value]
    return value


def write_toml(table: Mapping[str, Any], path: tuple[str, ...] = ()) -> str:
    """TOML with each matrix on one line, which general writers would spread over a line a number."""
    lines, sections = [], []
    for key, value in table.items():
        name = ".".join(map(_key, (*path, key)))
        if isinstance(value, dict) and not path:
            sections.append(f"\n[{name}]\n{write_toml(value, (key,))}")
        elif isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
            sections += [f"\n[[{name}]]\n{write_toml(entry, (*path, key))}" for entry in value]
        elif isinstance(value, str) and "\n" in value:
            text = re.sub(r"\\(.)", lambda escape: "\n" if escape[1] == "n" else escape[0], write_value(value)[1:-1])
            lines.append(f'{_key(key)} = """\n{text}"""\n')
        else:
            lines.append(f"{_key(key)} = {write_value(value)}\n")
    return "".join(lines + sections)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else write_value(key)


def write_value(value: Any) -> str:
    """One TOML value, on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_key(key)} = {write_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(write_value, value)) + "]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
