"""A record as the bytes of a job's `record.npz`, in every format that has been released."""

import io
import json
from typing import Any

import numpy as np

from identifier.data.contents import Channel, RecordData
from identifier.data.record import Record, as_record
from identifier.errors import InputError

FORMAT = 3  # 1 had one input and one output; 2 did not keep the rows' numbers


def record_to_bytes(record: Record) -> bytes:
    """The arrays, with everything else as JSON among them."""
    data = record.data
    about = {
        "format": FORMAT,
        "inputs": data.input_channels,
        "outputs": data.output_channels,
        "notes": data.notes,
        "time_unit": data.time_unit,
        "first_time": data.first_time,
        "output_interval": data.output_interval,
    }
    file = io.BytesIO()
    np.savez(
        file,
        about=np.array(json.dumps(about)),
        time=data.time,
        rows=data.rows,
        inputs=data.inputs,
        inputs_missing=data.inputs_missing,
        earlier_inputs=data.earlier_inputs,
        outputs=data.outputs,
    )
    return file.getvalue()


def _from_format_1(about: list[Any], saved: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """It had no mark of its version, and its description was a list."""
    (input_column, output_column), notes, earlier_input = about
    described = {
        "format": 1,
        "inputs": [("u", input_column)],
        "outputs": [("y", output_column)],
        "notes": notes,
        "time_unit": "s",
        "first_time": 0.0,
    }
    arrays = {
        "time": saved["time"],
        "inputs": saved["u"][None],
        "inputs_missing": np.zeros((1, len(saved["u"])), dtype=bool),
        "earlier_inputs": np.array([earlier_input]),
        "outputs": saved["y"][None],
    }
    return described, arrays


def record_from_bytes(content: bytes) -> Record:
    """Raises `InputError` for a format that is newer than this release."""
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        saved = dict(archive)
    about = json.loads(str(saved["about"]))
    if isinstance(about, list):
        about, saved = _from_format_1(about, saved)
    if about["format"] > FORMAT:
        raise InputError("record", f"has format {about['format']}, but this release reads {FORMAT}; upgrade Delay Lab")
    data = RecordData(
        time=saved["time"],
        time_unit=about["time_unit"],
        first_time=about["first_time"],
        output_interval=about.get("output_interval"),
        rows=saved.get("rows", np.arange(len(saved["time"])) + 1),
        input_channels=[Channel(*each) for each in about["inputs"]],
        inputs=saved["inputs"],
        inputs_missing=saved["inputs_missing"],
        earlier_inputs=saved["earlier_inputs"],
        output_channels=[Channel(*each) for each in about["outputs"]],
        outputs=saved["outputs"],
        notes=about["notes"],
    )
    return as_record(data)
