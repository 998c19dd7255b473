"""The fields of the form for the paper's matrices, to and from a scenario's keys.

A term has the key `<list>.<id>`, such as `plant.terms.3`, and keeps its id when other terms are removed. Its fields are
`.delay`, `.time` for a jump, `.kinds` for the matrices that it has, and a cell such as `.A.0.1` for each entry.
Cells outside the present size of a matrix are kept, so shrinking and growing a model loses nothing.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from identifier import limits
from identifier.errors import InputError
from identifier.models.unknowns import KINDS, Kind
from identifier.scenarios.files import Scenario
from identifier.scenarios.schema import Document, Term
from identifier.schemas import field_name
from layouts.editor.values import UNTITLED, given, number_in, show, show_number, shown_setting, trimmed, value_in

VECTORS = ("model.C", "model.T0", "plant.x0", "identifier.x0")
PER_KIND = ("identifier.delays", "identifier.gain")  # one setting for all, or one for each of A, D, G and B
DELAY_LISTS = ("identifier.delays", *(f"identifier.delays.{kind}" for kind in KINDS))
TERM_LISTS = ("model.terms", "plant.terms", "plant.jumps")
_TEXTS = ("title", "notes", "input.u", "input.history", "identifier.law")
_FORMULA_LISTS = ("model.phi", "model.psi", "plant.history", "identifier.history")  # one formula to a line
_VALUES = (
    "model.lipschitz",
    *(f"noise.{key}" for key in ("relative", "std", "seed", "sample_time")),
    *(f"identifier.{key}" for key in ("K", "delayed_K", "bound", "select", "estimates", "filter", "forgetting")),
    *(f"run.{key}" for key in ("duration", "step", "tolerance", "points")),
)
_LAST_TERM_ID = "rows made"
_LIST_OF_ONE = re.compile(r"^\[([^][,]+)\]$")


@dataclass(frozen=True)
class MatrixForm:
    """A view of a draft's fields as matrices. Its methods change those dicts in place.

    Attributes:
        text: The content of each field.
        rows: The ids of the terms in each of `TERM_LISTS`, in order.
    """

    text: dict[str, Any]
    rows: dict[str, list[int]]

    def get(self, key: str) -> str:
        """A field's text, trimmed."""
        return trimmed(self.text, key)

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
        """The rows and columns of one of `VECTORS`, or of a matrix whose key ends in its kind."""
        n = self.n
        if key in VECTORS:
            return 1, n
        widths = {
            "A": n,
            "D": min(len(self.lines("model.phi")), limits.NONLINEARITIES),
            "G": min(len(self.lines("model.psi")), limits.NONLINEARITIES),
            "B": 1,
        }
        return n, widths[key[-1]]

    def has_signal(self, kind: str) -> bool:
        """Whether a matrix of this kind has anything to multiply: D needs a phi, and G a psi."""
        _, width = self.shape(kind)
        return width > 0

    def terms(self, name: str) -> list[str]:
        """The keys of the terms in one of `TERM_LISTS`."""
        return [f"{name}.{identity}" for identity in self.rows[name]]

    def chosen_kinds(self, term: str) -> list[str]:
        """The matrices that are switched on in a term."""
        return self.text.get(f"{term}.kinds") or []

    def kinds(self, term: str) -> list[Kind]:
        """Those of a term's matrices that have a signal to multiply, in the order A, D, G, B."""
        return [kind for kind in KINDS if kind in self.chosen_kinds(term) and self.has_signal(kind)]

    def add_term(self, name: str, delay: str, kinds: Sequence[str], time: str) -> str:
        """Append a term to one of `TERM_LISTS`, and return its key. Only a jump shows its `time`."""
        identity = self.text.get(_LAST_TERM_ID, 0) + 1
        self.text[_LAST_TERM_ID] = identity
        self.rows[name].append(identity)
        term = f"{name}.{identity}"
        self.text[f"{term}.delay"] = delay
        self.text[f"{term}.kinds"] = list(kinds)
        self.text[f"{term}.time"] = time
        return term

    def fill(self, key: str, rows: list[list[float]], top: int = 0, left: int = 0) -> None:
        """Write numbers into a matrix's cells, from row `top` and column `left` on."""
        for i, row in enumerate(rows, top):
            for j, value in enumerate(row, left):
                self.text[f"{key}.{i}.{j}"] = show_number(value)

    def data(self, form_keys: dict[str, str]) -> dict[str, Any]:
        """The fields as a scenario's keys. `form_keys` is filled with the form's key for each of the scenario's."""
        data: dict[str, Any] = {"format": 1, "title": UNTITLED, "model": {}, "plant": {}, "input": {}}
        for key, value in _Reader(self, form_keys).settings():
            is_blank = value in (None, "") or (value == [] and key != "identifier.delays")
            if is_blank:
                continue
            section, _, name = key.rpartition(".")
            table = data.setdefault(section, {}) if section else data
            table[name] = value
        if self.get("plant") == "none":
            del data["plant"]
        return data


@dataclass(frozen=True)
class _Reader:
    """Reads a form's values, and notes where each came from so that an error can be shown at its field.

    A `field` is the scenario's name for a value, such as `plant.terms[2].A`, where indices count from 1.
    """

    form: MatrixForm
    form_keys: dict[str, str]

    def _matrix(self, key: str, field: str) -> list[Any]:
        """A list of rows, or a flat list for a vector or B. An empty cell is 0."""
        height, width = self.form.shape(key)
        is_flat = key in VECTORS or key.endswith("B")
        self.form_keys[field] = key
        rows: list[list[Any]] = [[] for _ in range(height)]
        for i, j in np.ndindex(height, width):
            cell = f"{key}.{i}.{j}"
            location = (field, i + j) if is_flat else (field, i, j)
            self.form_keys[field_name(location)] = cell
            rows[i].append(number_in(self.form.get(cell) or "0"))
        if is_flat:
            return [entry for row in rows for entry in row]
        return rows

    def _vector(self, key: str) -> list[Any] | None:
        """A starting state whose cells are all empty is left out."""
        is_blank = not any(self.form.get(f"{key}.0.{j}") for j in range(self.form.n))
        if is_blank and key.endswith("x0"):
            return None
        return self._matrix(key, field=key)

    def _per_kind(self, key: str) -> Any:
        form = self.form
        if form.get(f"{key}.form") == "kind":
            texts = {kind: form.get(f"{key}.{kind}") for kind in KINDS}
            return {kind: value_in(text, f"{key}.{kind}") for kind, text in texts.items() if text}
        text = form.get(key)
        return value_in(text, key) if text else None

    def _term(self, term: str, field: str) -> dict[str, Any]:
        self.form_keys[f"{field}.delay"] = f"{term}.delay"
        data = {"delay": number_in(self.form.get(f"{term}.delay"))}
        for kind in self.form.kinds(term):
            data[kind] = self._matrix(f"{term}.{kind}", f"{field}.{kind}")
        return data

    def _terms(self, name: str) -> list[dict[str, Any]]:
        return [self._term(term, f"{name}[{number}]") for number, term in enumerate(self.form.terms(name), 1)]

    def _jumps(self) -> list[dict[str, Any]]:
        """Neighbouring terms with the same time make one jump."""
        jumps: list[dict[str, Any]] = []
        for term in self.form.terms("plant.jumps"):
            time = number_in(self.form.get(f"{term}.time"))
            if not jumps or jumps[-1]["time"] != time:
                jumps.append({"time": time, "terms": []})
            field = f"plant.jumps[{len(jumps)}]"
            self.form_keys[f"{field}.time"] = f"{term}.time"
            terms = jumps[-1]["terms"]
            terms.append(self._term(term, f"{field}.terms[{len(terms) + 1}]"))
        return jumps

    def settings(self) -> Iterator[tuple[str, Any]]:
        """The scenario's keys with their values, some of which are blank."""
        form = self.form
        for key in VECTORS:
            yield key, self._vector(key)
        for key in _TEXTS:
            yield key, form.get(key)
        for key in _FORMULA_LISTS:
            yield key, form.lines(key)
        for key in PER_KIND:
            yield key, self._per_kind(key)
        for key in _VALUES:
            if form.get(key) not in ("", "false"):
                yield key, value_in(form.get(key), key)
        yield "model.terms", self._terms("model.terms")
        yield "plant.terms", self._terms("plant.terms")
        yield "plant.jumps", self._jumps()


def _per_kind_fields(key: str, value: Any) -> dict[str, str]:
    """The fields of one of `PER_KIND`: its switch, its value for all kinds, and its value for each."""
    is_per_kind = isinstance(value, dict) and "step" not in value  # a range of delays is a table too
    if is_per_kind:
        return {f"{key}.form": "kind", key: ""} | {f"{key}.{kind}": show(value.get(kind)) for kind in KINDS}
    return {f"{key}.form": "all", key: show(value)} | {f"{key}.{kind}": "" for kind in KINDS}


def _add_terms(form: MatrixForm, name: str, terms: Sequence[Term], time: float | None = None) -> None:
    for term in terms:
        matrices = {kind: getattr(term, kind) for kind in KINDS if getattr(term, kind) is not None}
        key = form.add_term(name, show_number(term.delay), list(matrices), show_number(time))
        for kind, matrix in matrices.items():
            form.fill(f"{key}.{kind}", np.reshape(matrix, (form.n, -1)).tolist())


def matrix_form_of(scenario: Scenario) -> MatrixForm:
    """The fields of a scenario in the matrix form."""
    document = scenario.document
    assert isinstance(document, Document)
    data = scenario.to_dict()
    identifier = document.identifier
    text: dict[str, Any] = {"n": scenario.system.model.n, "plant": "simulated" if document.plant else "none"}
    for key in _TEXTS + _VALUES:
        text[key] = shown_setting(data, key)
    for key in _FORMULA_LISTS:
        formulas = map(show, given(data, key) or [])
        text[key] = "\n".join(formulas).replace("\r", " ")

    # These have defaults, which the form shows although the file leaves them out.
    text["identifier.law"] = identifier.law
    text["identifier.select"] = show(identifier.select)
    text |= _per_kind_fields("identifier.delays", identifier.delays)
    text |= _per_kind_fields("identifier.gain", "auto" if scenario.system.design.auto_gain else identifier.gain)

    for key in ("identifier.K", *DELAY_LISTS):  # these are read as lists even without their brackets
        text[key] = _LIST_OF_ONE.sub(r"\1", text[key])

    form = MatrixForm(text, rows={name: [] for name in TERM_LISTS})
    for key in VECTORS:
        entries = np.ravel(given(data, key) or []).tolist()
        form.fill(key, [entries])
    _add_terms(form, "model.terms", document.model.terms)
    if document.plant:
        _add_terms(form, "plant.terms", document.plant.terms)
        for jump in document.plant.jumps:
            _add_terms(form, "plant.jumps", jump.terms, jump.time)
    return form
