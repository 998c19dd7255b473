"""Results as JSON, CSV and MAT files."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from identifier.errors import InputError
from identifier.laws.parameters import Parameter
from identifier.simulation.result import Result


def json_text(data: Any) -> str:
    """Strict JSON."""
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading quote; a missing number is left empty."""
    if isinstance(value, str):
        return (
            "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")) else value
        )
    return "" if value is None or value != value else value


def csv_text(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """A table with a header row."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(_cell, header), *(map(_cell, row) for row in rows)])
    return text.getvalue()


def _known_curves(result: Result) -> list[str]:
    """A record has no true state, so its columns are left out."""
    hidden = ("x", "eps", "V") if result.state is None else ()
    return [name for name in result.curves.names if name.rstrip("0123456789") not in hidden]


def curves_csv(result: Result) -> str:
    """A row for each point of the curves."""
    names = _known_curves(result)
    return csv_text(names, np.column_stack([result.curves[name] for name in names]).tolist())


def parameters_csv(parameters: Sequence[Parameter]) -> str:
    """A row for each parameter."""
    names = list(Parameter.model_fields)
    return csv_text(names, ([getattr(each, name) for name in names] for each in parameters))


def result_mat(result: Result) -> bytes:
    """The curves as column vectors, the estimates as a matrix with their labels, and the scenario's text."""
    curves, labels = result.curves, [unknown.label for unknown in result.scenario.system.design.unknowns]
    content: dict[str, Any] = {name: curves[name] for name in _known_curves(result) if name not in labels}
    content |= {
        "estimates": np.reshape([curves[label] for label in labels], (len(labels), len(curves))).T,
        "labels": np.array(labels, dtype=object),
        "parameters": {
            name: np.array(
                [getattr(each, name) for each in result.parameters], dtype=object if name == "kind" else float
            )
            for name in Parameter.model_fields
        },
        "verdict": result.certificate.verdict,
        "scenario": result.scenario.to_toml(),
    }
    file = io.BytesIO()
    savemat(file, content, oned_as="column", do_compression=True)
    return file.getvalue()


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write into a folder, making it if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    except OSError as error:
        raise InputError("out", f"cannot write to {str(folder)!r} ({error.strerror}); choose another folder") from None


def save_result(result: Result, folder: Path) -> None:
    """Write every form of a result."""
    files: dict[str, str | bytes] = {
        "result.json": json_text(result.to_dict()),
        "scenario.toml": result.scenario.to_toml(),
        "curves.csv": curves_csv(result),
        "parameters.csv": parameters_csv(result.parameters),
        "result.mat": result_mat(result),
    }
    write_files(folder, files)
