"""Joining typed equations to records: which channel is which, what is known, and which samples are fitted."""

import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy.interpolate import CubicSpline

from identifier.arrays import Floats
from identifier.data.contents import Channel
from identifier.data.record import Record, as_record
from identifier.errors import InputError, excerpt
from identifier.estimation.stretches import Inputs, Stretch, leaps, mostly_constant
from identifier.estimation.task import Knowledge
from identifier.expressions import graph
from identifier.models.equations import read_model, vocabulary
from identifier.models.model import Model

Finite = Annotated[float, Field(allow_inf_nan=False)]


class Typed(BaseModel):
    """Equations, and what the user says of their parameters. `inputs` and `outputs` are the default names."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    equations: str
    ranges: dict[str, tuple[float | None, float | None]] = {}
    guesses: dict[str, Finite] = {}
    known: dict[str, Finite] = {}
    truth: dict[str, Finite] = {}
    inputs: list[str] | None = None
    outputs: list[str] | None = None


class Binding(NamedTuple):
    """A model whose inputs and outputs are a record's channels, in order. `whole` still has the known parameters."""

    whole: Model
    model: Model
    knowledge: Knowledge
    notes: list[str]


def _names(channels: Sequence[Channel], offered: Sequence[str], default: Sequence[str], field: str) -> tuple[str, ...]:
    """Each channel goes by its own name. A lone one that the user did not name may take the model's default."""
    names = tuple(channel.name for channel in channels)
    if len(channels) == 1 and not channels[0].is_named and names[0] not in offered:
        if len(default) > 1:
            raise InputError(field, f"must say which of {', '.join(default)} it is; write NAME=COLUMN for each")
        return tuple(default)
    return names


def _knowledge(typed: Typed, model: Model) -> Knowledge:
    for field, given in (("range", typed.ranges), ("guess", typed.guesses), ("known", typed.known)):
        for name in given:
            if name not in model.parameters:
                close = difflib.get_close_matches(name, model.parameters, n=1)
                remedy = f"did you mean {close[0]}?" if close else f"they are {', '.join(model.parameters) or 'none'}"
                raise InputError(field, f"{excerpt(name)} is not one of the equations' parameters; {remedy}")
    ranges = {
        name: (-math.inf if low is None else low, math.inf if high is None else high)
        for name, (low, high) in typed.ranges.items()
    }
    for name, (low, high) in ranges.items():
        if not low < high:
            raise InputError("range", f"of {name} is empty; give the low end first, or make {name} known")
        for field, given in (("guess", typed.guesses), ("known", typed.known)):
            if not low <= given.get(name, low) <= high:
                raise InputError(field, f"puts {name} outside its range, {low:g} to {high:g}; change one of the two")
    return Knowledge(ranges, typed.guesses)


def bind(typed: Typed, record: Record) -> Binding:
    """The model for a record's channels. Raises `InputError`."""
    words = vocabulary(typed.equations)
    default_inputs = words.inputs if typed.inputs is None else typed.inputs
    inputs = _names(record.data.input_channels, [*words.inputs, *words.free], default_inputs, "input")
    notes = []
    if record.data.input_channels and not inputs:
        if words.read_at_times:
            read_model(typed.equations)  # refuses the signal that has no column, with its place
        if np.ptp(record.u):
            names = ", ".join(words.free) or "no free name"
            raise InputError(
                "input", f"has no place in the equations; call it u there, or write NAME=COLUMN with one of: {names}"
            )
        notes.append("The equations have no input, so the record's constant one was not used.")
    described = {*typed.ranges, *typed.guesses, *typed.known}
    for name in default_inputs:
        if name not in inputs and name not in described and (typed.inputs or not inputs):
            raise InputError(
                "input", f"is missing for {name}, which the equations use; give its column as {name}=COLUMN"
            )
    outputs = _names(record.data.output_channels, words.measurable, typed.outputs or [words.output], "output")
    whole = read_model(typed.equations, inputs, outputs)
    knowledge = _knowledge(typed, whole)
    model = whole.with_known(typed.known)
    parts = graph.ordered(model.rates + model.readings)
    if any(not math.isfinite(node.value) or (node.op == "/" and node.args[1] is graph.ZERO) for node in parts):
        raise InputError("known", "makes a formula undefined; look for a division by zero")
    return Binding(whole, model, knowledge, notes)


def check_same_channels(first: Record, other: Record, field: str) -> None:
    """Refuse a further record whose channels cannot be the first's."""
    for own, wanted in ((other.inputs, first.inputs), (other.outputs, first.outputs)):
        if len(own) != len(wanted) or (len(own) > 1 and set(own) != set(wanted)):
            found = ", ".join([*other.inputs, *other.outputs])
            raise InputError(field, f"has the signals {found}; give it the same ones as the first record")
    if other.time_unit != first.time_unit:
        raise InputError(field, f"has its time in {other.time_unit}; read it in {first.time_unit}, as the first record")


def _in_order_of(own: Mapping[str, Floats], first: Mapping[str, Floats]) -> list[int]:
    return [list(own).index(name) for name in first] if len(own) > 1 else list(range(len(own)))


def in_order_of(record: Record, first: Record) -> Record:
    """A copy of a record, with its channels in the order of the first's."""
    inputs = _in_order_of(record.inputs, first.inputs)
    outputs = _in_order_of(record.outputs, first.outputs)
    return as_record(record.data.reordered(inputs, outputs))


def held_inputs(records: Sequence[Record], model: Model, between_samples: str | None) -> tuple[bool, ...]:
    """For each input, whether it is held between samples. By default it is if it steps or leaps."""
    if between_samples:
        return (between_samples == "held",) * len(model.inputs)
    rows = np.hstack([each.data.inputs for each in records])
    return tuple(mostly_constant(row) or leaps(row) for row in rows[: len(model.inputs)])


def whole_stretch(record: Record, model: Model, held: tuple[bool, ...], is_past_given: bool) -> Stretch:
    """All of a record, on the model's clock. A smooth input is interpolated where it is missing."""
    time = record.time + (record.data.first_time if model.uses_time else 0.0)
    order = list(range(len(model.inputs)))
    values = record.data.inputs[order]
    for row, missing, is_held in zip(values, record.data.inputs_missing[order], held, strict=True):
        if missing.any() and not is_held and np.sum(~missing) > 1:
            known = time[~missing]
            row[missing] = CubicSpline(known, row[~missing])(time[missing].clip(known[0], known[-1]))
    outputs = record.data.outputs.T.copy()
    return Stretch(
        time, outputs, Inputs(time, values, record.data.earlier_inputs[order], held, is_past_given=is_past_given)
    )
