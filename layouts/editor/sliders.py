"""The numbers of a draft that have a slider: true values, delays, the gain and the noise."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from identifier.arrays import significant
from identifier.errors import InputError
from identifier.laws import law_named
from identifier.models.unknowns import KINDS, Unknown
from identifier.scenarios.experiment import round_above
from identifier.scenarios.files import Scenario
from identifier.scenarios.paste import read_number
from layouts.editor.draft import Draft
from layouts.editor.equation_fields import TypedForm, key_of
from layouts.editor.values import show, tidy, value_in
from layouts.signals import signal_name

_MOST_VALUES = 16  # sliders on the plant
_IN_VIEW = 4  # after more of those, the gain and the noise would be out of sight
_STEPS = 100
_GAIN_DECADES = 2  # on either side of the present gain
_MOST_NOISE = 0.2
_DIGITS = 10

Fields = dict[str, Any]


class Slider(NamedTuple):
    """`changes` gives the draft's fields for a new value. A logarithmic slider's `step` is in decades."""

    key: str
    label: str
    group: str
    value: float
    low: float
    high: float
    step: float
    changes: Callable[[float], Fields]
    is_logarithmic: bool = False

    def to_dict(self) -> dict[str, Any]:
        """For the page's script."""
        return {name: value for name, value in self._asdict().items() if name != "changes"}


def _text(value: float) -> str:
    return show(tidy(significant(value, _DIGITS)))


def _sets(*keys: str) -> Callable[[float], Fields]:
    return lambda value: dict.fromkeys(keys, _text(value))


def _span(value: float, crosses_zero: bool) -> tuple[float, float, float]:
    """A slider's ends and its step."""
    end = round_above(2 * abs(value)) if value else 1.0
    low = -end if crosses_zero or value <= 0 else 0.0
    high = end if crosses_zero or value >= 0 else 0.0
    return low, high, end / _STEPS


def _of_equations(form: TypedForm) -> Iterator[Slider]:
    model = form.model
    for index, name in enumerate(model.parameters):
        value = read_number(form.value_text(name) or "none")
        if value is None:
            continue
        is_delay = index in model.delay_parameters
        low, high, step = _span(value or is_delay, crosses_zero=False)
        ends = [read_number(form.get(key_of(name, end)) or "none") for end in ("low", "high")]
        if form.role(name) == "unknown" and ends[0] is not None and ends[1] is not None and ends[0] <= value <= ends[1]:
            low, high, step = ends[0], ends[1], round_above((ends[1] - ends[0]) / _STEPS / 2)

        def changes(moved: float, name: str = name) -> Fields:
            return form.with_names() | {key_of(name, "value"): _text(moved)}

        yield Slider(name, name, "Delays" if is_delay else "True values", value, low, high, step, changes)


def _along_T0(cells: list[str], column: Any, T0: Any, value: float, moved: float) -> Fields:
    """The cells of one column of the plant, moved so that matching holds as before."""
    return {
        cell: _text(entry + (moved - value) * weight)
        for cell, entry, weight in zip(cells, column, T0, strict=True)
        if weight
    }


def _with_delay_moved(draft: Draft, scenario: Scenario, old: float, new: float) -> Fields:
    """A delay that is listed among the candidates is a known one, so it moves there too, and in the known parts."""
    design = scenario.system.design
    rows = [f"{name}.{row}" for name, identities in draft.rows.items() for row in identities]
    delays = {f"{row}.delay": read_number(draft.get(f"{row}.delay")) for row in rows}
    if new != old and new in (*delays.values(), *(() if design.select else (each.delay for each in design.unknowns))):
        new *= 1 + 1 / _STEPS  # two delays that met could never be parted again
    changes = {key: _text(new) for key, delay in delays.items() if delay == old}
    for key in () if design.select else ("identifier.delays", *(f"identifier.delays.{kind}" for kind in KINDS)):
        listed = value_in(draft.get(key), key) if draft.get(key) else None
        if isinstance(listed, list) and old in listed:
            changes[key] = ", ".join(_text(new if each == old else each) for each in listed)
    return changes


def _of_matrices(draft: Draft, scenario: Scenario) -> Iterator[Slider]:
    model, _, plant, *_ = scenario.system
    lead = int(np.argmax(np.abs(model.T0)))
    for place, identity in enumerate(draft.rows["plant.terms"] if plant else (), 1):
        row = f"plant.terms.{identity}"
        delay = read_number(draft.get(f"{row}.delay")) or 0.0
        for kind in (kind for kind in KINDS if kind in draft.kinds(row)):
            for component in range(model.sizes[kind]):
                cells = [f"{row}.{kind}.{i}.{component}" for i in range(model.n)]
                column = [read_number(draft.get(cell) or "0") or 0.0 for cell in cells]
                value = column[lead]
                changes = partial(_along_T0, cells, column, (model.T0 / model.T0[lead]).tolist(), value)
                label = signal_name(model, Unknown(kind, delay, component))
                key = f"term{place}{kind}{component + 1}"
                yield Slider(key, label, "True coefficients", value, *_span(value, crosses_zero=True), changes)
        if delay:
            _, high, step = _span(delay, crosses_zero=False)
            moves = partial(_with_delay_moved, draft, scenario, delay)
            yield Slider(f"term{place}delay", f"delay of term {place}", "Delays", delay, step, high, step, moves)


def _of_gain(draft: Draft, scenario: Scenario) -> Iterator[Slider]:
    if "gain" not in law_named(scenario.law).keys:
        return
    is_per_kind = draft.mode == "form" and draft.get("identifier.gain.form") == "kind"
    labels = {f"identifier.gain.{kind}": f"gain of {kind}" for kind in KINDS} if is_per_kind else {}
    for key, label in (labels or {"identifier.gain": "gain"}).items():
        text = draft.get(key) or ("" if is_per_kind or scenario.sampled else "10")
        if (gain := read_number(text or "none")) and gain > 0:
            middle = round(math.log10(gain))
            ends = 10.0 ** (middle - _GAIN_DECADES), 10.0 ** (middle + _GAIN_DECADES)
            yield Slider(key, label, "Identifier", gain, *ends, 0.05, _sets(key), is_logarithmic=True)


def _of_injection(draft: Draft, scenario: Scenario) -> Iterator[Slider]:
    K = read_number(draft.get("identifier.K") or "none")
    if "K" in law_named(scenario.law).keys and K is not None:
        yield Slider(
            "identifier.K", "injection K", "Identifier", K, *_span(K, crosses_zero=False), _sets("identifier.K")
        )


def _of_noise(scenario: Scenario) -> Slider:
    noise = scenario.document.noise
    if noise.std is not None:
        high = round_above(4 * noise.std) if noise.std else _MOST_NOISE
        return Slider("noise.std", "noise on y", "Sensor", noise.std, 0, high, high / _STEPS, _sets("noise.std"))
    share = noise.relative or 0.0
    high = max(_MOST_NOISE, share)
    return Slider("noise.relative", "noise on y", "Sensor", share, 0, high, 0.002, _sets("noise.relative"))


def sliders_of(draft: Draft, scenario: Scenario) -> list[Slider]:
    """For a draft in one of the forms, and its scenario."""
    found = _of_equations(TypedForm(draft.text)) if scenario.equations else _of_matrices(draft, scenario)
    of_plant = sorted(list(found)[:_MOST_VALUES], key=lambda each: each.group == "Delays")
    others = [*_of_gain(draft, scenario), *_of_injection(draft, scenario), _of_noise(scenario)]
    return of_plant + others if len(of_plant) <= _IN_VIEW else others + of_plant


def moved(draft: Draft, key: str, value: float) -> Draft:
    """The draft with one slider at a new value. Raises `InputError`."""
    form = draft.in_form()
    slider = next((each for each in sliders_of(form, form.scenario()) if each.key == key), None)
    if slider is None:
        raise InputError("slider", "no longer belongs to these settings; move it again")
    changed = form.model_copy(update={"text": form.text | slider.changes(value)})
    if draft.mode == "toml":
        return draft.model_copy(update={"toml": changed.text_of_file()})
    return changed
