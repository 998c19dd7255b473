"""Delay Lab: identify nonlinear time-delay systems from input and output.

The names in `__all__` are the public interface. Everything in the submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from identifier.analysis.certificate import Certificate, certify
    from identifier.errors import InputError
    from identifier.records.fitting import fit
    from identifier.records.reading.columns import read_record
    from identifier.records.record import Record
    from identifier.records.results import Fit
    from identifier.scenario.files import Scenario, gallery_names
    from identifier.simulation.result import Result
    from identifier.simulation.simulation import Simulation, run

__all__ = [
    "Certificate",
    "Fit",
    "InputError",
    "Record",
    "Result",
    "Scenario",
    "Simulation",
    "certify",
    "fit",
    "gallery_names",
    "read_record",
    "run",
]

# Loaded on first use, so that `delaylab --help` and a refusal of bad input need not wait for the compiler.
_HOMES = {
    "analysis.certificate": ("Certificate", "certify"),
    "errors": ("InputError",),
    "records.fitting": ("fit",),
    "records.reading.columns": ("read_record",),
    "records.record": ("Record",),
    "records.results": ("Fit",),
    "scenario.files": ("Scenario", "gallery_names"),
    "simulation.result": ("Result",),
    "simulation.simulation": ("Simulation", "run"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"identifier.{module}"), name)
    raise AttributeError(f"module 'identifier' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
