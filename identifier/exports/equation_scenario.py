"""Fitted equations as a scenario to experiment on."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from identifier.arrays import Floats, round_down, significant
from identifier.errors import InputError
from identifier.estimation.task import Task
from identifier.scenarios.files import Scenario

_DIGITS = 8
_TIME_SCALES_PER_BIT = 3
_MOST_SAMPLES = 4000


def _tolerance(values: Floats) -> float | None:
    """One tolerance serves all the parameters: tight for the smallest, and still within reach of the largest."""
    sizes = np.abs(values[values != 0])
    return significant(max(0.05 * sizes.min(), 1e-4 * sizes.max()), 1) if len(sizes) else None


def fitted_scenario(
    equations: str,
    task: Task,
    values: Floats,
    known: Mapping[str, float],
    first_time: float,
    first_state: Mapping[str, float],
) -> str | None:
    """Its plant has the fitted values, and each input is a PRBS with the mean and the spread of the logged one.

    None if the numbers pass a scenario's limits.
    """
    model = task.model
    parameters: dict[str, Any] = dict(known)
    for i, name in enumerate(model.parameters):
        parameters[name] = {"true": significant(values[i], _DIGITS)}
        if math.isfinite(task.low[i]) and math.isfinite(task.high[i]):
            parameters[name]["range"] = [float(task.low[i]), float(task.high[i])]
    stretch = task.short[0]
    logged = np.hstack([each.inputs.values for each in task.stretches])
    bit = significant(_TIME_SCALES_PER_BIT * task.time_scale)
    inputs = {
        name: f"{row.mean():.4g} + {row.std():.4g}*prbs(t, {bit:g}, {seed})"
        for seed, (name, row) in enumerate(zip(model.inputs, logged, strict=True), 1)
    }
    duration = significant(stretch.span, 3)
    notes = "The model fitted to your record."
    if model.uses_time and first_time:
        notes += (
            f"\nNotice: t starts at 0 here, and the fit started at {first_time:.8g}. Add that to t to keep the phase."
        )
    data = {
        "title": "Fitted model",
        "notes": notes,
        "model": {"equations": equations.strip() + "\n", "inputs": model.inputs, "outputs": model.outputs},
        "parameters": parameters,
        "plant": {"initial": {name: significant(value, _DIGITS) for name, value in first_state.items()}},
        "input": inputs or None,
        "noise": {"sample_time": round_down(max(stretch.sample_time, duration / _MOST_SAMPLES))},
        "run": {"duration": duration, "tolerance": _tolerance(values)},
    }
    try:
        return Scenario(data).to_toml()
    except InputError:
        return None
