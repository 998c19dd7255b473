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
from layouts.editor.values import UNTITLED, number_in, show_number, shown_setting, trimmed, value_in

EQUATIONS = "model.equations"
OUTPUTS = "model.outputs"
AUTOMATIC_LAW = "auto"
SETTINGS = (
    *(f"noise.{key}" for key in ("relative", "std", "seed", "sample_time")),
    *(f"identifier.{key}" for key in ("gain", "K", "filter", "forgetting")),
    *(f"run.{key}" for key in ("duration", "step", "tolerance", "points")),
)
_USUAL_VALUE = "1"  # of a parameter whose true value is not given

# Notes that a draft keeps among its fields, about the scenario that it was opened from.
_KEEPS_NUMBERS = "keeps numbers"  # it had no parameter, so it is only simulated and its numbers are not unknowns
_LEFT_BLANK = "left blank"  # the keys that it left out, which get no usual value
_GIVEN_INPUTS = "given inputs"  # its `model.inputs`, in their order; None if it left them to the default

Role = Literal["unknown", "known", "input"]


def key_of(name: str, part: str) -> str:
    """The key of a parameter's `role`, `value`, `low`, `high` or `guess`."""
    return f"parameters.{name}.{part}"


def _parameter_fields(name: str, entry: Described) -> dict[str, str]:
    is_known = entry.known is not None
    low, high = entry.range or (None, None)
    return {
        key_of(name, "value"): show_number(entry.known if is_known else entry.true),
        key_of(name, "low"): show_number(low),
        key_of(name, "high"): show_number(high),
        key_of(name, "guess"): show_number(entry.guess),
        key_of(name, "role"): "known" if is_known else "unknown",
    }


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
        text[key_of(name, "role")] = "input"
        text[f"input.{name}"] = document.input.get(name, "")
    for name in model.states:
        text[f"plant.initial.{name}"] = show_number(document.plant.initial.get(name))
    return text | {
        _LEFT_BLANK: [key for key, value in text.items() if value == ""],
        _KEEPS_NUMBERS: not parameters,
        _GIVEN_INPUTS: document.model.inputs,
        OUTPUTS: document.model.outputs or [],
        "identifier.law": document.identifier.law or AUTOMATIC_LAW,
    }


def _without_none(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


class TypedForm:
    """The fields of the form, read in the light of the equations in its box. Raises `InputError` if those have a fault.

    Attributes:
        plant: The box's content as equations, with names in place of any typed numbers.
        words: The names in those equations, by what they can be.
        names: Those that have a row in the table of parameters.
        inputs: The scenario's `model.inputs`; None where the default serves.
        outputs: The scenario's `model.outputs`; empty where the default serves.
        model: The model, in which known and unknown names alike are parameters.
        usual: The value of each field for when it is blank.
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
        """Read the equations, and sort their names into inputs, outputs and parameters."""
        names_numbers = not self.text.get(_KEEPS_NUMBERS)
        self.plant = read_plant(str(self.text.get(EQUATIONS) or ""), names_numbers)
        words = vocabulary(self.plant.equations)
        self.words = words
        self._usual_inputs = {*words.inputs, *words.read_at_times, *(self.plant.inputs or ())}
        undefined = [*words.inputs, *words.free]
        inputs = [name for name in undefined if self.role(name) == "input"]
        self.inputs = self._inputs_to_state(inputs)
        evident_inputs = self._usual_inputs.intersection(inputs)
        self.names = [name for name in undefined if name not in evident_inputs]
        self.outputs = self.chosen_outputs() or list(self.plant.outputs or ())
        stated_inputs = None if self.inputs is None else tuple(self.inputs)
        self.model = read_model(self.plant.equations, stated_inputs, tuple(self.outputs) or None)

    def _inputs_to_state(self, inputs: list[str]) -> list[str] | None:
        """`model.inputs`, as the opened scenario had it for as long as that says the same."""
        given = self.text.get(_GIVEN_INPUTS)
        if given is None:
            return None if tuple(inputs) == self.words.inputs else inputs
        return given if set(given) == set(inputs) else inputs

    def chosen_outputs(self) -> list[str]:
        """The signals chosen under Measured that the equations still have."""
        chosen = self.text.get(OUTPUTS) or ()
        return [name for name in chosen if name in self.words.measurable]

    def role(self, name: str) -> Role:
        """A name's role as chosen in the table, or else as the notation has it."""
        if name in self.words.read_at_times:
            return "input"
        if chosen := self.text.get(key_of(name, "role")):
            return chosen
        if name in self._usual_inputs:
            return "input"
        return "known" if name in self.plant.known else "unknown"

    def typed(self, key: str) -> str:
        """A field's own text, trimmed."""
        return trimmed(self.text, key)

    def _was_left_blank(self, key: str) -> bool:
        return key in self.text.get(_LEFT_BLANK, ())

    def value_text(self, name: str) -> str:
        """A parameter's value: the number in the equations, or else the one in the table, or else the usual one."""
        if name in self.plant.values:
            return show_number(self.plant.values[name])
        key = key_of(name, "value")
        usual = "" if self._was_left_blank(key) else _USUAL_VALUE
        return self.typed(key) or usual

    def _usual_values(self) -> dict[str, str]:
        """An input, a start, a duration and ranges for the delays that suit the plant with its present values."""
        model = self.model
        value_texts = {key_of(name, "value"): self.value_text(name) for name in model.parameters}
        numbers = [read_number(text or _USUAL_VALUE) or 0.0 for text in value_texts.values()]
        values = np.array(numbers, dtype=float)
        with np.errstate(all="ignore"):
            experiment = usual_experiment(model, values)
        usual = {f"input.{name}": formula for name, formula in experiment.inputs.items()}
        usual |= {f"plant.initial.{name}": show_number(value) for name, value in experiment.initial.items()}
        usual["run.duration"] = show_number(experiment.duration)
        for index in model.delay_parameters:
            name = model.parameters[index]
            usual[key_of(name, "low")] = "0"
            usual[key_of(name, "high")] = show_number(usual_longest_delay(values[index]))
        return {key: text for key, text in usual.items() if not self._was_left_blank(key)} | value_texts

    def get(self, key: str) -> str:
        """A field's text, or its usual value."""
        return self.typed(key) or self.usual.get(key, "")

    def _parameter_entry(self, name: str) -> Any:
        """What the scenario's `parameters` table says of a name."""
        value_text = self.value_text(name)
        value = number_in(value_text)
        if self.role(name) == "known":
            return value if isinstance(value, int | float) else {"known": value}
        low = self.get(key_of(name, "low"))
        high = self.get(key_of(name, "high"))
        guess = self.get(key_of(name, "guess"))
        entry = {}
        if value_text:
            entry["true"] = value
        if low or high:
            entry["range"] = [number_in(low), number_in(high)]
        if guess:
            entry["guess"] = number_in(guess)
        return entry

    def _sections(self) -> dict[str, dict[str, Any]]:
        """The scenario's tables, with None for what is left out."""
        model = self.model
        start_texts = {name: self.get(f"plant.initial.{name}") for name in model.states}
        initial = {name: number_in(text) for name, text in start_texts.items() if text}
        law = self.typed("identifier.law")
        sections: dict[str, dict[str, Any]] = {
            "model": {"equations": self.plant.equations, "inputs": self.inputs, "outputs": self.outputs or None},
            "parameters": {name: self._parameter_entry(name) or None for name in model.parameters},
            "plant": {"initial": initial or None},
            "input": {name: self.get(f"input.{name}") or None for name in model.inputs},
            "noise": {},
            "identifier": {"law": None if law in ("", AUTOMATIC_LAW) else law},
            "run": {},
        }
        for key in SETTINGS:
            if text := self.get(key):
                section, _, name = key.partition(".")
                sections[section][name] = value_in(text, key)
        return sections

    def data(self, form_keys: dict[str, str]) -> dict[str, Any]:
        """The fields as a scenario's keys. `form_keys` is filled with the form's key for each that differs."""
        for name in self.model.parameters:
            form_keys[f"parameters.{name}"] = key_of(name, "value")
            form_keys[f"parameters.{name}.range"] = key_of(name, "low")
            form_keys[f"parameters.{name}.range[2]"] = key_of(name, "high")
        data = {"format": 2, "title": self.typed("title") or UNTITLED, "notes": self.typed("notes")}
        data |= {name: _without_none(section) for name, section in self._sections().items()}
        return {name: content for name, content in data.items() if content}

    def with_names(self) -> dict[str, Any]:
        """The fields that change when the box gets the named equations, and the table their values."""
        if not self.plant.values and self.plant.equations == self.text.get(EQUATIONS):
            return {}
        changes: dict[str, Any] = {EQUATIONS: self.plant.equations, OUTPUTS: self.outputs}
        for name in (*self.names, *self.model.inputs):
            changes[key_of(name, "role")] = self.role(name)
        for name, value in self.plant.values.items():
            changes[key_of(name, "value")] = show_number(value)
        return changes
