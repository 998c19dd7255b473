"""Joining typed equations to records: which channel is which, what is known, and which samples are fitted."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy.interpolate import CubicSpline

from identifier.arrays import Floats
from identifier.data.contents import Channel
from identifier.data.record import Record, as_record
from identifier.errors import InputError, excerpt
from identifier.estimation.stretches import Inputs, Stretch, is_broadband, mostly_constant
from identifier.estimation.task import Knowledge
from identifier.expressions import graph
from identifier.models.equations import read_model, vocabulary
from identifier.models.model import Model
from identifier.scenarios.equation_schema import suggest_name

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
    """A model whose inputs and outputs are a record's channels, in order, with its known values put in."""

    model: Model
    knowledge: Knowledge
    notes: list[str]


def _signal_names(
    channels: Sequence[Channel], offered: Sequence[str], default: Sequence[str], field: str
) -> tuple[str, ...]:
    """Each channel goes by its own name. A lone one that the user did not name may take the model's default."""
    names = tuple(channel.name for channel in channels)
    takes_default = len(channels) == 1 and not channels[0].is_named and names[0] not in offered
    if not takes_default:
        return names
    if len(default) > 1:
        raise InputError(field, f"must say which of {', '.join(default)} it is; write NAME=COLUMN for each")
    return tuple(default)


def _check_parameter_names(given: Iterable[str], model: Model, field: str) -> None:
    for name in given:
        if name not in model.parameters:
            remedy = suggest_name(name, model.parameters)
            raise InputError(field, f"{excerpt(name)} is not one of the equations' parameters; {remedy}")


def _knowledge(typed: Typed, model: Model) -> Knowledge:
    """The ranges and the guesses, checked against the model and against each other."""
    _check_parameter_names(typed.ranges, model, "range")
    _check_parameter_names(typed.guesses, model, "guess")
    _check_parameter_names(typed.known, model, "known")
    ranges = {}
    for name, (low, high) in typed.ranges.items():
        low = -math.inf if low is None else low
        high = math.inf if high is None else high
        if not low < high:
            raise InputError("range", f"of {name} is empty; give the low end first, or make {name} known")
        for field, values in (("guess", typed.guesses), ("known", typed.known)):
            if name in values and not low <= values[name] <= high:
                raise InputError(field, f"puts {name} outside its range, {low:g} to {high:g}; change one of the two")
        ranges[name] = (low, high)
    return Knowledge(ranges, typed.guesses)


def _check_input_can_be_ignored(typed: Typed, record: Record) -> None:
    """For a record that has an input, and equations that have none. Only a constant input can be ignored."""
    words = vocabulary(typed.equations)
    if words.read_at_times:
        read_model(typed.equations)  # refuses the signal that has no column, with its place
    if np.ptp(record.u):
        names = ", ".join(words.free) or "no free name"
        remedy = f"call it u there, or write NAME=COLUMN with one of: {names}"
        raise InputError("input", f"has no place in the equations; {remedy}")


def _check_no_input_is_missing(typed: Typed, expected: Sequence[str], bound: Sequence[str]) -> None:
    """A name such as u is a parameter if the user describes it as one, or has named other inputs in its place."""
    if bound and not typed.inputs:
        return
    described = {*typed.ranges, *typed.guesses, *typed.known}
    for name in expected:
        if name not in bound and name not in described:
            remedy = f"give its column as {name}=COLUMN"
            raise InputError("input", f"is missing for {name}, which the equations use; {remedy}")


def _check_formulas_are_defined(model: Model) -> None:
    for node in graph.ordered(model.rates + model.readings):
        divides_by_zero = node.op == "/" and node.args[1] is graph.ZERO
        if divides_by_zero or not math.isfinite(node.value):
            raise InputError("known", "makes a formula undefined; look for a division by zero")


def bind(typed: Typed, record: Record) -> Binding:
    """The model for a record's channels. Raises `InputError`."""
    words = vocabulary(typed.equations)
    default_inputs = words.inputs if typed.inputs is None else typed.inputs
    possible_inputs = [*words.inputs, *words.free]
    inputs = _signal_names(record.data.input_channels, possible_inputs, default_inputs, "input")
    notes = []
    if record.data.input_channels and not inputs:
        _check_input_can_be_ignored(typed, record)
        notes.append("The equations have no input, so the record's constant one was not used.")
    _check_no_input_is_missing(typed, expected=default_inputs, bound=inputs)

    default_outputs = typed.outputs or [words.output]
    outputs = _signal_names(record.data.output_channels, words.measurable, default_outputs, "output")
    with_all_parameters = read_model(typed.equations, inputs, outputs)
    knowledge = _knowledge(typed, with_all_parameters)
    model = with_all_parameters.with_known(typed.known)
    _check_formulas_are_defined(model)
    return Binding(model, knowledge, notes)


def _signals_match(own: Mapping[str, Floats], wanted: Mapping[str, Floats]) -> bool:
    """A lone signal may have any name."""
    return len(own) == len(wanted) == 1 or set(own) == set(wanted)


def check_same_channels(first: Record, other: Record, field: str) -> None:
    """Refuse a further record whose channels cannot be the first's."""
    if not (_signals_match(other.inputs, first.inputs) and _signals_match(other.outputs, first.outputs)):
        names = ", ".join([*other.inputs, *other.outputs])
        raise InputError(field, f"has the signals {names}; give it the same ones as the first record")
    if other.time_unit != first.time_unit:
        raise InputError(field, f"has its time in {other.time_unit}; read it in {first.time_unit}, as the first record")


def _positions(own: Mapping[str, Floats], first: Mapping[str, Floats]) -> list[int]:
    """Where each of the first record's signals is among another record's."""
    if len(own) == 1:
        return [0]
    names = list(own)
    return [names.index(name) for name in first]


def in_order_of(record: Record, first: Record) -> Record:
    """A copy of a record, with its channels in the order of the first's."""
    inputs = _positions(record.inputs, first.inputs)
    outputs = _positions(record.outputs, first.outputs)
    return as_record(record.data.reordered(inputs, outputs))


def held_inputs(records: Sequence[Record], model: Model, between_samples: str | None) -> tuple[bool, ...]:
    """For each input, whether it is held between samples. By default it is if it steps or leaps."""
    if between_samples:
        return (between_samples == "held",) * len(model.inputs)
    rows = np.hstack([each.data.inputs for each in records])
    return tuple(mostly_constant(row) or is_broadband(row) for row in rows[: len(model.inputs)])


def whole_stretch(record: Record, model: Model, held: tuple[bool, ...], is_past_given: bool) -> Stretch:
    """All of a record, on the log's own clock if the model uses t. A smooth input is interpolated where missing."""
    data = record.data
    first_time = data.first_time if model.uses_time else 0.0
    time = record.time + first_time
    input_count = len(model.inputs)
    values = data.inputs[:input_count].copy()
    for u, missing, is_held in zip(values, data.inputs_missing[:input_count], held, strict=True):
        present = ~missing
        if missing.any() and not is_held and present.sum() > 1:
            present_times = time[present]
            spline = CubicSpline(present_times, u[present])
            u[missing] = spline(time[missing].clip(present_times[0], present_times[-1]))
    earlier = data.earlier_inputs[:input_count].copy()
    inputs = Inputs(time, values, earlier, held, is_past_given=is_past_given)
    return Stretch(time, data.outputs.T.copy(), inputs)
