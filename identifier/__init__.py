"""Delay Lab: identify nonlinear time-delay systems from input and output.

The names in `__all__` are the public interface. Everything in the submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from identifier.certificates.certificate import Certificate
    from identifier.data.reading.columns import read_record
    from identifier.data.record import Record
    from identifier.errors import InputError
    from identifier.fits.fitting import fit
    from identifier.fits.results import Fit, FitProgress
    from identifier.scenarios.certifying import certify
    from identifier.scenarios.files import Scenario, gallery_names
    from identifier.scenarios.logs import simulated_record
    from identifier.scenarios.result import Result
    from identifier.scenarios.simulation import Simulation, run

__all__ = [
    "Certificate",
    "Fit",
    "FitProgress",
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
    "simulated_record",
]

# Loaded on first use, so that `delaylab --help` and a refusal of bad input need not wait for the compiler.
_HOMES = {
    "certificates.certificate": ("Certificate",),
    "data.reading.columns": ("read_record",),
    "data.record": ("Record",),
    "errors": ("InputError",),
    "fits.fitting": ("fit",),
    "fits.results": ("Fit", "FitProgress"),
    "scenarios.certifying": ("certify",),
    "scenarios.files": ("Scenario", "gallery_names"),
    "scenarios.logs": ("simulated_record",),
    "scenarios.result": ("Result",),
    "scenarios.simulation": ("Simulation", "run"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"identifier.{module}"), name)
    raise AttributeError(f"module 'identifier' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
