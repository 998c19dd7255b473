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
from layouts.editor.matrix_fields import DELAY_LISTS, TERM_LISTS
from layouts.editor.values import show_number, value_in
from layouts.signals import signal_name

_MOST_PLANT_SLIDERS = 16  # more would be too long a list to find one in
_SLIDERS_IN_VIEW = 4  # below more sliders on the plant, the gain and the noise would be out of sight
_STEPS = 100  # from zero to a slider's end
_GAIN_DECADES = 2  # on either side of the present gain
_GAIN_STEP = 0.05  # decades, or about 12%
_DEFAULT_GAIN = "10"  # of a matrix scenario that gives none
_MOST_NOISE = 0.2  # the usual end of the noise's slider: 20% of the spread of y
_NOISE_STEP = 0.002  # a hundredth of that
_NOISE_HEADROOM = 4  # noise given in units of y can be raised about this many times
_DIGITS = 10  # written into a field; this drops the rounding noise of a sum of steps

Fields = dict[str, Any]


class Range(NamedTuple):
    """A slider's ends and its step, which on a logarithmic slider is in decades."""

    low: float
    high: float
    step: float


class Slider(NamedTuple):
    """One number of a draft. `changes` gives the fields to write for a new value."""

    key: str
    label: str
    group: str
    value: float
    range: Range
    changes: Callable[[float], Fields]
    is_logarithmic: bool = False

    def to_dict(self) -> dict[str, Any]:
        """What assets/sliders.js draws."""
        return {
            "key": self.key,
            "label": self.label,
            "group": self.group,
            "value": self.value,
            "low": self.range.low,
            "high": self.range.high,
            "step": self.range.step,
            "is_logarithmic": self.is_logarithmic,
        }


def _text(value: float) -> str:
    return show_number(significant(value, _DIGITS))


def _field_slider(key: str, label: str, group: str, value: float, span: Range, is_logarithmic: bool = False) -> Slider:
    """A slider that writes its value into the one field `key`."""
    return Slider(key, label, group, value, span, lambda new: {key: _text(new)}, is_logarithmic)


def _range_around(value: float, crosses_zero: bool) -> Range:
    """From zero to a round number at least twice the value; or as far to both sides of zero."""
    end = round_above(2 * abs(value)) if value else 1.0
    low = -end if crosses_zero or value <= 0 else 0.0
    high = end if crosses_zero or value >= 0 else 0.0
    return Range(low, high, step=end / _STEPS)


def _parameter_range(form: TypedForm, name: str, value: float, is_delay: bool) -> Range:
    """An unknown's own range, if that holds its value."""
    low = read_number(form.get(key_of(name, "low")))
    high = read_number(form.get(key_of(name, "high")))
    if form.role(name) == "unknown" and low is not None and high is not None and low <= value <= high:
        return Range(low, high, step=round_above((high - low) / _STEPS / 2))
    if is_delay and value == 0:  # it can only grow
        return _range_around(1.0, crosses_zero=False)
    return _range_around(value, crosses_zero=False)


def _with_parameter_moved(form: TypedForm, name: str, new: float) -> Fields:
    """Numbers that were typed in the equations get names first, so that the table can hold the new value."""
    return form.with_names() | {key_of(name, "value"): _text(new)}


def _of_equations(form: TypedForm) -> Iterator[Slider]:
    """A slider for each parameter that has a value."""
    for index, name in enumerate(form.model.parameters):
        value = read_number(form.value_text(name))
        if value is None:
            continue
        is_delay = index in form.model.delay_parameters
        yield Slider(
            key=name,
            label=name,
            group="Delays" if is_delay else "True values",
            value=value,
            range=_parameter_range(form, name, value, is_delay),
            changes=partial(_with_parameter_moved, form, name),
        )


def _with_column_moved(column: dict[str, float], direction: list[float], old: float, new: float) -> Fields:
    """column + (new - old) * direction, by the keys of its cells. Along T0, matching holds as before."""
    return {
        cell: _text(entry + (new - old) * weight)
        for (cell, entry), weight in zip(column.items(), direction, strict=True)
        if weight
    }


def _with_candidate_moved(draft: Draft, old: float, new: float) -> Fields:
    changes = {}
    for key in DELAY_LISTS:
        text = draft.get(key)
        candidates = value_in(text, key) if text else None
        if isinstance(candidates, list) and old in candidates:
            changes[key] = ", ".join(_text(new if each == old else each) for each in candidates)
    return changes


def _with_delay_moved(draft: Draft, scenario: Scenario, old: float, new: float) -> Fields:
    """Move a delay in every term that has it. Unless terms are selected, it moves among the candidates too."""
    design = scenario.system.design
    keys = [f"{term}.delay" for name in TERM_LISTS for term in draft.matrices.terms(name)]
    delays = {key: read_number(draft.get(key)) for key in keys}
    taken = set(delays.values())
    if not design.select:
        taken |= {unknown.delay for unknown in design.unknowns}
    if new != old and new in taken:
        new *= 1 + 1 / _STEPS  # two delays that met could never be parted again
    changes = {key: _text(new) for key, delay in delays.items() if delay == old}
    if not design.select:
        changes |= _with_candidate_moved(draft, old, new)
    return changes


def _of_term(draft: Draft, scenario: Scenario, term: str, number: int) -> Iterator[Slider]:
    """A slider for each column of a term's matrices, and one for its delay.

    A column's slider shows its entry in the row where T0 is largest.
    """
    model = scenario.system.model
    main_row = int(np.argmax(np.abs(model.T0)))
    direction = (model.T0 / model.T0[main_row]).tolist()
    delay = read_number(draft.get(f"{term}.delay")) or 0.0
    for kind in draft.matrices.kinds(term):
        for component in range(model.sizes[kind]):
            cells = [f"{term}.{kind}.{row}.{component}" for row in range(model.n)]
            column = {cell: read_number(draft.get(cell) or "0") or 0.0 for cell in cells}
            value = column[cells[main_row]]
            yield Slider(
                key=f"term{number}{kind}{component + 1}",
                label=signal_name(model, Unknown(kind, delay, component)),
                group="True coefficients",
                value=value,
                range=_range_around(value, crosses_zero=True),
                changes=partial(_with_column_moved, column, direction, value),
            )
    if delay:
        span = _range_around(delay, crosses_zero=False)
        yield Slider(
            key=f"term{number}delay",
            label=f"delay of term {number}",
            group="Delays",
            value=delay,
            range=span._replace(low=span.step),  # at zero the term would lose its slider
            changes=partial(_with_delay_moved, draft, scenario, delay),
        )


def _of_matrices(draft: Draft, scenario: Scenario) -> Iterator[Slider]:
    if scenario.system.plant:
        for number, term in enumerate(draft.matrices.terms("plant.terms"), 1):
            yield from _of_term(draft, scenario, term, number)


def _of_gain(draft: Draft, scenario: Scenario) -> Iterator[Slider]:
    """A logarithmic slider for each gain that is a single number."""
    if "gain" not in law_named(scenario.law).keys:
        return
    if draft.mode == "form" and draft.get("identifier.gain.form") == "kind":
        labels = {f"identifier.gain.{kind}": f"gain of {kind}" for kind in KINDS}
        default = ""
    else:
        labels = {"identifier.gain": "gain"}
        default = "" if scenario.sampled else _DEFAULT_GAIN
    for key, label in labels.items():
        gain = read_number(draft.get(key) or default)
        if gain is not None and gain > 0:
            decade = round(math.log10(gain))
            span = Range(low=10.0 ** (decade - _GAIN_DECADES), high=10.0 ** (decade + _GAIN_DECADES), step=_GAIN_STEP)
            yield _field_slider(key, label, "Identifier", gain, span, is_logarithmic=True)


def _of_injection(draft: Draft, scenario: Scenario) -> Iterator[Slider]:
    K = read_number(draft.get("identifier.K"))
    if "K" in law_named(scenario.law).keys and K is not None:
        yield _field_slider("identifier.K", "injection K", "Identifier", K, _range_around(K, crosses_zero=False))


def _of_noise(scenario: Scenario) -> Slider:
    noise = scenario.document.noise
    if noise.std is not None:
        high = round_above(_NOISE_HEADROOM * noise.std) if noise.std else _MOST_NOISE
        return _field_slider("noise.std", "noise on y", "Sensor", noise.std, Range(0, high, high / _STEPS))
    relative = noise.relative or 0.0
    high = max(_MOST_NOISE, relative)
    return _field_slider("noise.relative", "noise on y", "Sensor", relative, Range(0, high, _NOISE_STEP))


def sliders_of(draft: Draft, scenario: Scenario) -> list[Slider]:
    """The sliders in the order of the page, for a draft in one of the forms and its scenario."""
    candidates = _of_equations(TypedForm(draft.text)) if scenario.equations else _of_matrices(draft, scenario)
    of_plant = list(candidates)[:_MOST_PLANT_SLIDERS]
    of_plant.sort(key=lambda slider: slider.group == "Delays")  # the delays come last
    others = [*_of_gain(draft, scenario), *_of_injection(draft, scenario), _of_noise(scenario)]
    return of_plant + others if len(of_plant) <= _SLIDERS_IN_VIEW else others + of_plant


def moved(draft: Draft, key: str, value: float) -> Draft:
    """The draft with one slider at a new value. Raises `InputError`."""
    form = draft.in_form()
    slider = next((each for each in sliders_of(form, form.scenario()) if each.key == key), None)
    if slider is None:
        raise InputError("slider", "no longer belongs to these settings; move it again")
    changed = form.with_fields(slider.changes(value))
    if draft.mode == "toml":
        return draft.model_copy(update={"toml": changed.text_of_file()})
    return changed
