"""Fitted equations as a scenario to experiment on."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from identifier.arrays import Floats, round_down, significant
from identifier.errors import InputError
from identifier.estimation.task import Task
from identifier.scenarios.files import Scenario

_DIGITS = 8  # of the fitted values: more than a fit determines, and still readable
_TIME_SCALES_PER_BIT = 3  # a bit of the PRBS is long enough for the plant to respond to it
_MOST_SAMPLES = 4000  # of the simulated log; more would make the run slower, and add little
# The tolerance is this share of the smallest parameter, but no less than that share of the largest.
_SHARE_OF_SMALLEST = 0.05
_SHARE_OF_LARGEST = 1e-4


def _tolerance(values: Floats) -> float | None:
    """One tolerance serves all the parameters: tight for the smallest, and still within reach of the largest."""
    sizes = np.abs(values[values != 0])
    if len(sizes) == 0:
        return None
    tolerance = max(_SHARE_OF_SMALLEST * sizes.min(), _SHARE_OF_LARGEST * sizes.max())
    return significant(tolerance, digits=1)


def _unknown_parameters(task: Task, values: Floats) -> dict[str, dict[str, Any]]:
    """Each fitted value as a true one, with its range if the fit had one."""
    parameters: dict[str, dict[str, Any]] = {}
    for i, name in enumerate(task.model.parameters):
        parameters[name] = {"true": significant(values[i], _DIGITS)}
        if math.isfinite(task.low[i]) and math.isfinite(task.high[i]):
            parameters[name]["range"] = [float(task.low[i]), float(task.high[i])]
    return parameters


def _input_formulas(task: Task) -> dict[str, str]:
    """For each input, a PRBS of its own with the mean and the standard deviation of the logged one."""
    logged = np.hstack([stretch.inputs.values for stretch in task.stretches])  # (inputs, samples)
    bit = significant(_TIME_SCALES_PER_BIT * task.time_scale)
    formulas = {}
    for seed, (name, samples) in enumerate(zip(task.model.inputs, logged, strict=True), 1):
        formulas[name] = f"{samples.mean():.4g} + {samples.std():.4g}*prbs(t, {bit:g}, {seed})"
    return formulas


def fitted_scenario(
    equations: str,
    task: Task,
    values: Floats,
    known: Mapping[str, float],
    first_time: float,
    first_state: Mapping[str, float],
) -> str | None:
    """The TOML of a scenario whose plant has the fitted values; None if the numbers pass a scenario's limits."""
    model = task.model
    stretch = task.short[0]
    duration = significant(stretch.span, digits=3)
    sample_time = round_down(max(stretch.sample_time, duration / _MOST_SAMPLES))
    notes = "The model fitted to your record."
    if model.uses_time and first_time:
        notes += (
            f"\nNotice: t starts at 0 here, and the fit started at {first_time:.8g}. Add that to t to keep the phase."
        )
    data = {
        "title": "Fitted model",
        "notes": notes,
        "model": {"equations": equations.strip() + "\n", "inputs": model.inputs, "outputs": model.outputs},
        "parameters": {**known, **_unknown_parameters(task, values)},
        "plant": {"initial": {name: significant(value, _DIGITS) for name, value in first_state.items()}},
        "input": _input_formulas(task) or None,
        "noise": {"sample_time": sample_time},
        "run": {"duration": duration, "tolerance": _tolerance(values)},
    }
    try:
        return Scenario(data).to_toml()
    except InputError:
        return None
