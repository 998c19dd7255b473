"""The fields of the form for equations, to and from a scenario's keys.

A field that is left blank gets a usual value, which shows as its placeholder; unless it was blank in the scenario
that was opened, which must stay as it was.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from identifier.errors import InputError
from identifier.models.equations import read_model, vocabulary
from identifier.scenarios.equation_schema import Described, EquationDocument
from identifier.scenarios.experiment import usual_experiment, usual_longest_delay
from identifier.scenarios.files import Scenario
from identifier.scenarios.notations.reading import read_plant
from identifier.scenarios.paste import read_number
from layouts.editor.values import number_in, show, shown_setting, tidy, value_in

EQUATIONS = "model.equations"
OUTPUTS = "model.outputs"
AUTOMATIC_LAW = "auto"
SETTINGS = (
    *(f"noise.{key}" for key in ("relative", "std", "seed", "sample_time")),
    *(f"identifier.{key}" for key in ("gain", "K", "filter", "forgetting")),
    *(f"run.{key}" for key in ("duration", "step", "tolerance", "points")),
)
_KEEPS_NUMBERS = "keeps numbers"  # set for a scenario that was opened with no parameter, and is only simulated
_LEFT_BLANK = "left blank"
_GIVEN_INPUTS = "given inputs"
_USUAL_VALUE = 1

Role = Literal["unknown", "known", "input"]


def key_of(name: str, part: str) -> str:
    """The key of a parameter's `role`, `value`, `low`, `high` or `guess`."""
    return f"parameters.{name}.{part}"


def _shown(value: float | None) -> str:
    return show(None if value is None else tidy(value))


def _parameter_fields(name: str, entry: Described) -> dict[str, str]:
    low, high = entry.range or (None, None)
    numbers = {"value": entry.true if entry.known is None else entry.known, "low": low, "high": high}
    fields = {key_of(name, part): _shown(value) for part, value in (numbers | {"guess": entry.guess}).items()}
    return fields | {key_of(name, "role"): "unknown" if entry.known is None else "known"}


def fields_of(scenario: Scenario) -> dict[str, Any]:
    """The text of each field, for a scenario with equations."""
    document = scenario.document
    assert isinstance(document, EquationDocument) and scenario.equations
    model = scenario.equations.model
    data = scenario.to_dict()
    parameters = [*model.parameters, *scenario.equations.known]
    text: dict[str, Any] = {key: shown_setting(data, key) for key in (EQUATIONS, "title", "notes", *SETTINGS)}
    for name in parameters:
        text |= _parameter_fields(name, document.parameters.get(name, Described()))
    for name in model.inputs:
        text |= {key_of(name, "role"): "input", f"input.{name}": document.input.get(name, "")}
    text |= {f"plant.initial.{name}": _shown(document.plant.initial.get(name)) for name in model.states}
    return text | {
        _LEFT_BLANK: [key for key, value in text.items() if value == ""],
        _KEEPS_NUMBERS: not parameters,
        _GIVEN_INPUTS: document.model.inputs,
        OUTPUTS: document.model.outputs or [],
        "identifier.law": document.identifier.law or AUTOMATIC_LAW,
    }


class TypedForm:
    """What the equations in the box make of the other fields. Raises `InputError` if they cannot be read.

    `names` are those that have a row in the table. `usual` holds the value of each field for when it is blank.
    """

    def __init__(self, text: Mapping[str, Any]) -> None:
        self.text = text
        try:
            self._read()
        except InputError as error:
            field, message = error.problems[0]
            raise InputError(OUTPUTS if field == "output" else EQUATIONS, message) from None
        self.usual = self._usual_values()

    def _read(self) -> None:
        self.plant = read_plant(str(self.text.get(EQUATIONS) or ""), not self.text.get(_KEEPS_NUMBERS))
        self.words = words = vocabulary(self.plant.equations)
        self._signals = {*words.inputs, *words.read_at_times, *(self.plant.inputs or ())}
        free = [*words.inputs, *words.free]
        inputs = [name for name in free if self.role(name) == "input"]
        given = self.text.get(_GIVEN_INPUTS)
        self.inputs: list[str] | None = given if given is not None and set(given) == set(inputs) else inputs
        if given is None and tuple(inputs) == words.inputs:
            self.inputs = None
        self.names = [name for name in free if name not in self._signals or name not in inputs]
        chosen = [name for name in self.text.get(OUTPUTS) or () if name in words.measurable]
        self.outputs = chosen or list(self.plant.outputs or ())
        self.model = read_model(
            self.plant.equations, None if self.inputs is None else tuple(self.inputs), tuple(self.outputs) or None
        )

    def role(self, name: str) -> Role:
        """As chosen in the table, or else as the notation has it."""
        if name in self.words.read_at_times:
            return "input"
        usual: Role = "input" if name in self._signals else "known" if name in self.plant.known else "unknown"
        return self.text.get(key_of(name, "role")) or usual

    def typed(self, key: str) -> str:
        """A field's own text, trimmed."""
        return str(self.text.get(key) if self.text.get(key) is not None else "").strip()

    def value_text(self, name: str) -> str:
        """A number that stands in the equations counts before the table's."""
        key = key_of(name, "value")
        if name in self.plant.values:
            return _shown(self.plant.values[name])
        return self.typed(key) or ("" if key in self.text.get(_LEFT_BLANK, ()) else str(_USUAL_VALUE))

    def _usual_values(self) -> dict[str, str]:
        model = self.model
        texts = {key_of(name, "value"): self.value_text(name) for name in model.parameters}
        values = np.array([read_number(each or "1") or 0.0 for each in texts.values()], dtype=float)
        with np.errstate(all="ignore"):
            experiment = usual_experiment(model, values)
        usual = {f"input.{name}": formula for name, formula in experiment.inputs.items()}
        usual |= {f"plant.initial.{name}": _shown(value) for name, value in experiment.initial.items()}
        usual["run.duration"] = _shown(experiment.duration)
        for index in model.delay_parameters:
            name = model.parameters[index]
            usual |= {key_of(name, "low"): "0", key_of(name, "high"): _shown(usual_longest_delay(values[index]))}
        left_blank = self.text.get(_LEFT_BLANK, ())
        return {key: each for key, each in usual.items() if key not in left_blank} | texts

    def get(self, key: str) -> str:
        """A field's text, or its usual value."""
        return self.typed(key) or self.usual.get(key, "")

    def _entry(self, name: str) -> Any:
        value = number_in(self.value_text(name)) if self.value_text(name) else None
        if self.role(name) == "known":
            return value if isinstance(value, int | float) else {"known": value or ""}
        low, high, guess = (self.get(key_of(name, part)) for part in ("low", "high", "guess"))
        entry = {
            "true": value,
            "range": [number_in(low), number_in(high)] if low or high else None,
            "guess": number_in(guess) if guess else None,
        }
        return {part: each for part, each in entry.items() if each is not None}

    def data(self, places: dict[str, str]) -> dict[str, Any]:
        """The fields as a scenario's keys. `places` is filled with the form's key for each that differs."""
        model = self.model
        for name in model.parameters:
            places |= {f"parameters.{name}": key_of(name, "value"), key_of(name, "range"): key_of(name, "low")}
            places[key_of(name, "range[2]")] = key_of(name, "high")
        starts = {name: self.get(f"plant.initial.{name}") for name in model.states}
        law = self.typed("identifier.law")
        sections: dict[str, dict[str, Any]] = {
            "model": {"equations": self.plant.equations, "inputs": self.inputs, "outputs": self.outputs or None},
            "parameters": {name: self._entry(name) or None for name in model.parameters},
            "plant": {"initial": {name: number_in(text) for name, text in starts.items() if text} or None},
            "input": {name: self.get(f"input.{name}") or None for name in model.inputs},
            "noise": {},
            "identifier": {"law": None if law in ("", AUTOMATIC_LAW) else law},
            "run": {},
        }
        for key in (key for key in SETTINGS if self.get(key)):
            section, _, name = key.partition(".")
            sections[section][name] = value_in(self.get(key), key)
        filled = {name: {k: v for k, v in section.items() if v is not None} for name, section in sections.items()}
        head = {"format": 2, "title": self.typed("title") or "Untitled", "notes": self.typed("notes")}
        return {name: each for name, each in (head | filled).items() if each}

    def with_names(self) -> dict[str, Any]:
        """The fields that change when the box gets the named equations, and the table their values."""
        if not self.plant.values and self.plant.equations == self.text.get(EQUATIONS):
            return {}
        changes: dict[str, Any] = {EQUATIONS: self.plant.equations, OUTPUTS: self.outputs}
        changes |= {key_of(name, "role"): self.role(name) for name in (*self.names, *self.model.inputs)}
        return changes | {key_of(name, "value"): _shown(value) for name, value in self.plant.values.items()}
