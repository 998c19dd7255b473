"""What the editor holds: the text of every field, exactly as typed.

Cells outside the present size of a matrix stay in the draft, so shrinking and growing a model loses nothing.
"""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any, Literal, cast

import numpy as np
from pydantic import BaseModel

from identifier import limits
from identifier.errors import InputError
from identifier.models.unknowns import KINDS
from identifier.scenarios.files import Scenario, read_toml, read_value, write_toml, write_value
from identifier.scenarios.paste import read_matrix, read_number
from identifier.scenarios.schema import Document, Term
from identifier.schemas import field_name

TEXTS = ("title", "notes", "input.u", "input.history", "identifier.law")
LINES = ("model.phi", "model.psi", "plant.history", "identifier.history")
VECTORS = ("model.C", "model.T0", "plant.x0", "identifier.x0")
PER_KIND = ("identifier.delays", "identifier.gain")
VALUES = (
    "model.lipschitz",
    *(f"noise.{key}" for key in ("relative", "std", "seed", "sample_time")),
    *(f"identifier.{key}" for key in ("K", "delayed_K", "bound", "select", "estimates", "filter", "forgetting")),
    *(f"run.{key}" for key in ("duration", "step", "tolerance", "points")),
)
LISTS = ("model.terms", "plant.terms", "plant.jumps")
_RANGE = re.compile(r"([^:]+):([^:]+):([^:]+)")


def show(value: Any) -> str:
    """A value as a field shows it."""
    if isinstance(value, dict) and set(value) == {"start", "step", "stop"}:
        return ":".join(show(value[key]) for key in ("start", "step", "stop"))
    if isinstance(value, list) and len(value) > 1 and all(type(entry) in (int, float) for entry in value):
        return ", ".join(map(show, value))
    return value if isinstance(value, str) else "" if value is None else write_value(value)


def _number(text: str) -> Any:
    value = read_number(text)
    return text if value is None else value


def _value(text: str, key: str) -> Any:
    """A field's value. Text that cannot be read stays text, for the scenario's own check to explain."""
    listed = key.startswith(("identifier.delays", "identifier.K"))
    if key.startswith("identifier.delays") and (match := _RANGE.fullmatch(text)):
        return dict(zip(("start", "step", "stop"), map(_number, match.groups()), strict=True))
    if not re.search(r"[\d.]\s+[-+]?[\d.]", text) and (number := read_number(text)) is not None:
        return [number] if listed else number
    try:
        if (
            "," in text
            and "[" not in text
            and not listed
            and not key.startswith(("identifier.gain", "identifier.bound"))
        ):
            return text
        return (
            read_value(text, key)
            if re.match(r"\s*(\{|\[\s*[\[{\]]|\[[^;]*,|\[[^\s;]*\]|true|false)", text)
            else _rows(text, key)
        )
    except InputError:
        return text


def _rows(text: str, key: str) -> Any:
    rows = read_matrix(text, key)
    return rows[0] if len(rows) == 1 else rows


class Draft(BaseModel):
    """`rows` lists the ids of each list's entries. In TOML mode the scenario is `toml`, and otherwise the fields."""

    format: Literal[1] = 1
    mode: Literal["form", "toml"] = "form"
    text: dict[str, Any] = {}
    rows: dict[str, list[int]] = {name: [] for name in LISTS}
    toml: str = ""

    @classmethod
    def of(cls, scenario: Scenario) -> "Draft":
        """The fields of a scenario. Raises `InputError` for one with equations, which the forms cannot hold."""
        data = scenario.to_dict()
        document = scenario.document
        if not isinstance(document, Document):
            raise InputError("model.equations", "the forms hold matrices only; edit equations here, as TOML")
        n = scenario.system.model.n

        def given(key: str) -> Any:
            section, _, name = key.rpartition(".")
            return (data.get(section, {}) if section else data).get(name)

        draft = cls(text={"n": n, "plant": "simulated" if document.plant else "none"}, toml=scenario.to_toml())
        draft.text |= {key: show(given(key)) for key in TEXTS + VALUES}
        draft.text |= {key: "\n".join(map(show, given(key) or [])).replace("\r", " ") for key in LINES}
        draft.text |= {"identifier.law": document.identifier.law, "identifier.select": show(document.identifier.select)}
        for key in VECTORS:
            draft.fill(key, [np.ravel(given(key) or []).tolist()])
        for key in PER_KIND:
            value = getattr(document.identifier, key.partition(".")[2])
            if key == "identifier.gain" and scenario.system.design.auto_gain:  # it may be so by default
                value = cast(Any, "auto")
            by_kind = isinstance(value, dict) and "step" not in value
            draft.text |= {f"{key}.form": "kind" if by_kind else "all", key: "" if by_kind else show(value)}
            draft.text |= {f"{key}.{kind}": show(value.get(kind) if by_kind else None) for kind in KINDS}
        for key in ("identifier.K", "identifier.delays", *(f"identifier.delays.{kind}" for kind in KINDS)):
            draft.text[key] = re.sub(r"^\[([^][,]+)\]$", r"\1", draft.text[key])  # these are lists even with one entry
        plant = document.plant
        entries: list[tuple[str, Term, float | None]] = [("model.terms", term, None) for term in document.model.terms]
        entries += [("plant.terms", term, None) for term in (plant.terms if plant else [])]
        entries += [("plant.jumps", term, jump.time) for jump in (plant.jumps if plant else []) for term in jump.terms]
        for name, term, time in entries:
            row = draft.add_row(name, _tidy(term.delay), [kind for kind in KINDS if getattr(term, kind) is not None])
            draft.text[f"{row}.time"] = show(time and _tidy(time))
            for kind in draft.text[f"{row}.kinds"]:
                draft.fill(f"{row}.{kind}", np.reshape(getattr(term, kind), (n, -1)).tolist())
        return draft

    def add_row(self, name: str, delay: float, kinds: list[str]) -> str:
        """Append an entry to a list, and return the start of its fields' keys."""
        identity = self.text["rows made"] = self.text.get("rows made", 0) + 1
        self.rows[name].append(identity)
        self.text |= {f"{name}.{identity}.delay": show(delay), f"{name}.{identity}.kinds": kinds}
        return f"{name}.{identity}"

    def fill(self, key: str, rows: list[list[float]], top: int = 0, left: int = 0) -> None:
        """Write numbers into a matrix's cells."""
        for i, row in enumerate(rows, top):
            self.text |= {f"{key}.{i}.{j}": show(_tidy(value)) for j, value in enumerate(row, left)}

    def get(self, key: str) -> str:
        """A field's text, trimmed."""
        return str(self.text.get(key) if self.text.get(key) is not None else "").strip()

    def lines(self, key: str) -> list[str]:
        """The lines of a field that are not blank."""
        return [line.strip() for line in self.get(key).splitlines() if line.strip()]

    @property
    def n(self) -> int:
        """The number of states. Raises `InputError` if that field is not usable."""
        if self.get("n") not in map(str, range(1, limits.STATES + 1)):
            raise InputError("n", f"give a whole number of states from 1 to {limits.STATES}")
        return int(self.get("n"))

    def shape(self, key: str) -> tuple[int, int]:
        """The size of a vector or a term's matrix."""
        if key in VECTORS:
            return 1, self.n
        phi, psi = (min(len(self.lines(name)), limits.NONLINEARITIES) for name in LINES[:2])
        return self.n, {"A": self.n, "D": phi, "G": psi, "B": 1}[key[-1]]

    def kinds(self, row: str) -> list[str]:
        """The matrices that an entry has, and that the model has something to multiply by."""
        return [kind for kind in KINDS if kind in (self.text.get(f"{row}.kinds") or []) and self.shape(kind)[1]]

    def _matrix(self, key: str, field: str, places: dict[str, str]) -> Any:
        height, width = self.shape(key)
        flat, places[field] = key in VECTORS or key.endswith("B"), key
        for i, j in np.ndindex(height, width):
            places[field_name((field, i + j) if flat else (field, i, j))] = f"{key}.{i}.{j}"
        rows = [[_number(self.get(f"{key}.{i}.{j}") or "0") for j in range(width)] for i in range(height)]
        return [entry for row in rows for entry in row] if flat else rows

    def _term(self, row: str, field: str, places: dict[str, str]) -> dict[str, Any]:
        places[f"{field}.delay"] = f"{row}.delay"
        matrices = {kind: self._matrix(f"{row}.{kind}", f"{field}.{kind}", places) for kind in self.kinds(row)}
        return {"delay": _number(self.get(f"{row}.delay")), **matrices}

    def _jumps(self, places: dict[str, str]) -> list[dict[str, Any]]:
        jumps: list[dict[str, Any]] = []
        for row in (f"plant.jumps.{identity}" for identity in self.rows["plant.jumps"]):
            time = _number(self.get(f"{row}.time"))
            if not jumps or jumps[-1]["time"] != time:
                jumps.append({"time": time, "terms": []})
            field, terms = f"plant.jumps[{len(jumps)}]", jumps[-1]["terms"]
            places[f"{field}.time"] = f"{row}.time"
            terms.append(self._term(row, f"{field}.terms[{len(terms) + 1}]", places))
        return jumps

    def _settings(self, places: dict[str, str]) -> Iterator[tuple[str, Any]]:
        for key in VECTORS:
            blank = not any(self.get(f"{key}.0.{j}") for j in range(self.n))
            yield key, None if blank and key.endswith("x0") else self._matrix(key, key, places)
        yield from ((key, self.get(key)) for key in TEXTS)
        yield from ((key, self.lines(key)) for key in LINES)
        for key in PER_KIND:
            by_kind = {kind: _value(text, f"{key}.{kind}") for kind in KINDS if (text := self.get(f"{key}.{kind}"))}
            yield key, by_kind if self.get(f"{key}.form") == "kind" else self.get(key) and _value(self.get(key), key)
        yield from ((key, _value(self.get(key), key)) for key in VALUES if self.get(key) not in ("", "false"))
        for name in LISTS[:2]:
            yield (
                name,
                [self._term(f"{name}.{row}", f"{name}[{i}]", places) for i, row in enumerate(self.rows[name], 1)],
            )
        yield "plant.jumps", self._jumps(places)

    def data(self, places: dict[str, str] | None = None) -> dict[str, Any]:
        """The fields as a scenario's keys. `places` is filled with the form's key for each of the scenario's."""
        data: dict[str, Any] = {"format": 1, "title": "Untitled", "model": {}, "plant": {}, "input": {}}
        for key, value in self._settings({} if places is None else places):
            section, _, name = key.rpartition(".")
            if value not in (None, "") and (value != [] or key == "identifier.delays"):
                (data.setdefault(section, {}) if section else data)[name] = value
        if self.get("plant") == "none":
            del data["plant"]
        return data

    def scenario(self) -> Scenario:
        """The scenario, written the way the forms write it whichever editor it came from. Raises `InputError`."""
        if self.mode != "toml":
            return Scenario(self.data())
        typed = Scenario(read_toml(self.toml))
        return typed if typed.equations else Scenario(Draft.of(typed).data())

    def text_of_file(self) -> str:
        """The TOML of what has been typed, valid or not. The user's own layout is kept while it says the same."""
        if self.mode == "toml":
            return self.toml
        try:
            if Draft.of(Scenario.from_toml(self.toml)).data() == self.data():
                return self.toml
        except InputError:
            pass
        return write_toml(self.data())


def _tidy(value: float) -> float:
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else value


def fingerprint(scenario: Scenario) -> str:
    """Differs when two scenarios would give different results."""
    settings = scenario.document.model_dump(exclude={"title", "notes"})
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]
