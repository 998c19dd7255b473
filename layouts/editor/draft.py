"""What the editor holds: the text of every field, exactly as typed."""

import hashlib
import json
from contextlib import suppress
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel

from identifier.errors import InputError
from identifier.scenarios.files import Scenario, write_toml
from identifier.scenarios.hints import HINTS, hinted
from layouts.editor.equation_fields import EQUATIONS, TypedForm, fields_of
from layouts.editor.matrix_fields import TERM_LISTS, MatrixForm, matrix_form_of
from layouts.editor.values import UNTITLED, trimmed

_ORIGIN = "origin"
_CACHED_EXAMPLES = 64  # enough for the whole gallery with its hints
_FINGERPRINT_DIGITS = 16  # hexadecimal; two scenarios will not share 64 bits by chance


class Origin(NamedTuple):
    """The example that a draft began as, and the index of the hint that was applied to it, if any."""

    example: str
    hint: int | None = None

    @property
    def is_in_gallery(self) -> bool:
        """A stored draft may name an example or a hint that this release does not have."""
        if self.example not in HINTS:
            return False
        return self.hint is None or self.hint in range(len(HINTS[self.example]))

    def scenario(self) -> Scenario:
        """The example as the gallery has it, with the hint applied."""
        return Scenario.load(self.example) if self.hint is None else hinted(self.example, self.hint)


@lru_cache(maxsize=_CACHED_EXAMPLES)
def _as_opened(origin: Origin) -> Scenario:
    """An example as the forms write it, to compare a draft with."""
    return Draft.of(origin.scenario()).scenario()


class Draft(BaseModel):
    """The editor's content, as the browser stores it.

    Attributes:
        format: Format 1 had no form for equations, and is read as it is.
        mode: The editor in view, where `form` is that of matrices. In TOML mode the scenario is `toml`, and otherwise
            the fields.
        text: The content of each field by its key, and a few notes such as the origin.
        rows: The ids of the terms in each list of the matrix form.
        toml: The text in the TOML editor.
    """

    format: Literal[1, 2] = 2
    mode: Literal["equations", "form", "toml"] = "form"
    text: dict[str, Any] = {}
    rows: dict[str, list[int]] = {name: [] for name in TERM_LISTS}
    toml: str = ""

    @classmethod
    def of(cls, scenario: Scenario) -> "Draft":
        """The fields of a scenario, in the form that suits it."""
        toml = scenario.to_toml()
        if scenario.equations:
            return cls(mode="equations", text=fields_of(scenario) | {"form": "equations"}, toml=toml)
        form = matrix_form_of(scenario)
        return cls(mode="form", text=form.text, rows=form.rows, toml=toml)

    @property
    def form_mode(self) -> Literal["equations", "form"]:
        """The form that the fields belong to, whichever editor is in view."""
        return "equations" if self.text.get("form") == "equations" else "form"

    @property
    def matrices(self) -> MatrixForm:
        """The fields as matrices. A change to that view changes this draft."""
        return MatrixForm(self.text, self.rows)

    @property
    def is_blank(self) -> bool:
        """Whether the box for equations is in view and empty."""
        return self.mode == "equations" and not self.get(EQUATIONS)

    def get(self, key: str) -> str:
        """A field's text, trimmed."""
        return trimmed(self.text, key)

    def with_fields(self, changes: dict[str, Any]) -> "Draft":
        """A copy in which some fields are changed."""
        return self.model_copy(update={"text": self.text | changes})

    @property
    def origin(self) -> Origin | None:
        """None unless the draft began as an example that the gallery still has."""
        stored = self.text.get(_ORIGIN)
        if not stored:
            return None
        origin = Origin(*stored)
        return origin if origin.is_in_gallery else None

    def with_origin(self, origin: Origin | None) -> "Draft":
        """A copy with this origin. An example's title and notes hold only until its settings are changed."""
        return self.with_fields({_ORIGIN: list(origin) if origin else None})

    def unedited_origin(self, scenario: Scenario) -> Origin | None:
        """The origin, if the draft's `scenario` still has its settings."""
        origin = self.origin
        if origin and fingerprint(scenario) == fingerprint(_as_opened(origin)):
            return origin
        return None

    def data(self, form_keys: dict[str, str] | None = None) -> dict[str, Any]:
        """The fields as a scenario's keys. `form_keys` is filled with the form's key for each of the scenario's."""
        form = TypedForm(self.text) if self.form_mode == "equations" else self.matrices
        return form.data({} if form_keys is None else form_keys)

    def in_form(self) -> "Draft":
        """Itself; or for TOML, the fields of what it says. Raises `InputError` for TOML that is no scenario."""
        if self.mode != "toml":
            return self
        form = Draft.of(Scenario.from_toml(self.toml))
        form.toml = self.toml
        return form.with_origin(self.origin)

    def scenario(self) -> Scenario:
        """The scenario, written the way the forms write it whichever editor it came from. Raises `InputError`.

        An edited example loses the title and the notes that it came with.
        """
        scenario = Scenario(self.in_form().data())
        if self.origin is None or self.unedited_origin(scenario):
            return scenario
        example = _as_opened(self.origin).document
        changes: dict[str, str | None] = {}
        if scenario.title == example.title:
            changes["title"] = UNTITLED
        if scenario.document.notes == example.notes:
            changes["notes"] = None
        return scenario.updated(changes)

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
    """A digest of all that affects a scenario's results. The page calls it `print`."""
    settings = scenario.document.model_dump(exclude={"title", "notes"})
    text = json.dumps(settings, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_FINGERPRINT_DIGITS]
