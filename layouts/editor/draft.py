"""What the editor holds: the text of every field, exactly as typed.

Cells outside the present size of a matrix stay in the draft, so shrinking and growing a model loses nothing.
"""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from pydantic import BaseModel

from identifier import limits
from identifier.errors import InputError
from identifier.models.unknowns import KINDS
from identifier.scenarios.files import Scenario, write_toml
from identifier.scenarios.hints import HINTS, hinted
from identifier.scenarios.schema import Document, Term
from identifier.schemas import field_name
from layouts.editor.equation_fields import EQUATIONS, TypedForm, fields_of
from layouts.editor.values import given, number_in, show, tidy, value_in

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
UNTITLED = "Untitled"
_ORIGIN = "origin"


class Origin(NamedTuple):
    """The example that a draft began as, and the place of the hint that was applied to it, if any."""

    example: str
    hint: int | None = None

    def scenario(self) -> Scenario:
        """As the gallery has it."""
        return Scenario.load(self.example) if self.hint is None else hinted(self.example, self.hint)


@lru_cache(maxsize=64)
def _as_opened(origin: Origin) -> Scenario:
    return Draft.of(origin.scenario()).scenario()


class Draft(BaseModel):
    """`rows` lists the ids of each list's entries. In TOML mode the scenario is `toml`, and otherwise the fields.

    The mode `form` is that of matrices. Format 1 had no form for equations, and is read as it is.
    """

    format: Literal[1, 2] = 2
    mode: Literal["equations", "form", "toml"] = "form"
    text: dict[str, Any] = {}
    rows: dict[str, list[int]] = {name: [] for name in LISTS}
    toml: str = ""

    @classmethod
    def of(cls, scenario: Scenario) -> "Draft":
        """The fields of a scenario, in the form that suits it."""
        data = scenario.to_dict()
        document = scenario.document
        if not isinstance(document, Document):
            return cls(mode="equations", text=fields_of(scenario) | {"form": "equations"}, toml=scenario.to_toml())
        n = scenario.system.model.n
        draft = cls(text={"n": n, "plant": "simulated" if document.plant else "none"}, toml=scenario.to_toml())
        draft.text |= {key: show(given(data, key)) for key in TEXTS + VALUES}
        draft.text |= {key: "\n".join(map(show, given(data, key) or [])).replace("\r", " ") for key in LINES}
        draft.text |= {"identifier.law": document.identifier.law, "identifier.select": show(document.identifier.select)}
        for key in VECTORS:
            draft.fill(key, [np.ravel(given(data, key) or []).tolist()])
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
            row = draft.add_row(name, tidy(term.delay), [kind for kind in KINDS if getattr(term, kind) is not None])
            draft.text[f"{row}.time"] = show(time and tidy(time))
            for kind in draft.text[f"{row}.kinds"]:
                draft.fill(f"{row}.{kind}", np.reshape(getattr(term, kind), (n, -1)).tolist())
        return draft

    @property
    def form_mode(self) -> Literal["equations", "form"]:
        """The form that the fields belong to, whichever editor is in view."""
        return "equations" if self.text.get("form") == "equations" else "form"

    @property
    def origin(self) -> Origin | None:
        """None unless the draft began as an example that the gallery still has."""
        example, hint = self.text.get(_ORIGIN) or ("", None)
        is_known = example in HINTS and hint in (None, *range(len(HINTS[example])))
        return Origin(example, hint) if is_known else None

    def with_origin(self, origin: Origin | None) -> "Draft":
        """The title and the notes that came with an example hold only until its settings are changed."""
        return self.model_copy(update={"text": self.text | {_ORIGIN: origin and list(origin)}})

    def unedited_origin(self, scenario: Scenario) -> Origin | None:
        """The origin, if the draft's `scenario` still has its settings."""
        origin = self.origin
        return origin if origin and fingerprint(scenario) == fingerprint(_as_opened(origin)) else None

    def add_row(self, name: str, delay: float, kinds: list[str]) -> str:
        """Append an entry to a list, and return the start of its fields' keys."""
        identity = self.text["rows made"] = self.text.get("rows made", 0) + 1
        self.rows[name].append(identity)
        self.text |= {f"{name}.{identity}.delay": show(delay), f"{name}.{identity}.kinds": kinds}
        return f"{name}.{identity}"

    def fill(self, key: str, rows: list[list[float]], top: int = 0, left: int = 0) -> None:
        """Write numbers into a matrix's cells."""
        for i, row in enumerate(rows, top):
            self.text |= {f"{key}.{i}.{j}": show(tidy(value)) for j, value in enumerate(row, left)}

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
        rows = [[number_in(self.get(f"{key}.{i}.{j}") or "0") for j in range(width)] for i in range(height)]
        return [entry for row in rows for entry in row] if flat else rows

    def _term(self, row: str, field: str, places: dict[str, str]) -> dict[str, Any]:
        places[f"{field}.delay"] = f"{row}.delay"
        matrices = {kind: self._matrix(f"{row}.{kind}", f"{field}.{kind}", places) for kind in self.kinds(row)}
        return {"delay": number_in(self.get(f"{row}.delay")), **matrices}

    def _jumps(self, places: dict[str, str]) -> list[dict[str, Any]]:
        jumps: list[dict[str, Any]] = []
        for row in (f"plant.jumps.{identity}" for identity in self.rows["plant.jumps"]):
            time = number_in(self.get(f"{row}.time"))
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
            by_kind = {kind: value_in(text, f"{key}.{kind}") for kind in KINDS if (text := self.get(f"{key}.{kind}"))}
            yield key, by_kind if self.get(f"{key}.form") == "kind" else self.get(key) and value_in(self.get(key), key)
        yield from ((key, value_in(self.get(key), key)) for key in VALUES if self.get(key) not in ("", "false"))
        for name in LISTS[:2]:
            yield (
                name,
                [self._term(f"{name}.{row}", f"{name}[{i}]", places) for i, row in enumerate(self.rows[name], 1)],
            )
        yield "plant.jumps", self._jumps(places)

    def data(self, places: dict[str, str] | None = None) -> dict[str, Any]:
        """The fields as a scenario's keys. `places` is filled with the form's key for each of the scenario's."""
        if self.form_mode == "equations":
            return TypedForm(self.text).data({} if places is None else places)
        data: dict[str, Any] = {"format": 1, "title": UNTITLED, "model": {}, "plant": {}, "input": {}}
        for key, value in self._settings({} if places is None else places):
            section, _, name = key.rpartition(".")
            if value not in (None, "") and (value != [] or key == "identifier.delays"):
                (data.setdefault(section, {}) if section else data)[name] = value
        if self.get("plant") == "none":
            del data["plant"]
        return data

    def in_form(self) -> "Draft":
        """Itself; or for TOML, the fields of what it says. Raises `InputError` for TOML that is no scenario."""
        if self.mode != "toml":
            return self
        return Draft.of(Scenario.from_toml(self.toml)).model_copy(update={"toml": self.toml}).with_origin(self.origin)

    def scenario(self) -> Scenario:
        """The scenario, written the way the forms write it whichever editor it came from. Raises `InputError`."""
        scenario = Scenario(self.in_form().data())
        if self.origin is None or self.unedited_origin(scenario):
            return scenario
        example = _as_opened(self.origin).document
        inherited = {"title": UNTITLED} if scenario.title == example.title else {}
        return scenario.updated(inherited | ({"notes": None} if scenario.document.notes == example.notes else {}))

    def text_of_file(self) -> str:
        """The TOML of what has been typed, valid or not. The user's own layout is kept while it says the same."""
        if self.mode == "toml":
            return self.toml
        with suppress(InputError):
            if Draft.of(Scenario.from_toml(self.toml)).data() == self.data():
                return self.toml
        with suppress(InputError):
            return self.scenario().to_toml()
        try:
            return write_toml(self.data())
        except InputError:
            if self.form_mode != "equations":
                raise
            return write_toml({"format": 2, "model": {"equations": self.get(EQUATIONS)}})


def fingerprint(scenario: Scenario) -> str:
    """Differs when two scenarios would give different results."""
    settings = scenario.document.model_dump(exclude={"title", "notes"})
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]
