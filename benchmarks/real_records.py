"""The real records in ../shared, with the order and the reference output-error fit of each."""

from pathlib import Path
from typing import NamedTuple

from identifier import Fit, Record, fit, read_record

FOLDER = Path(__file__).parents[2] / "shared" / "records"


class RealRecord(NamedTuple):
    """A file, how to read it, and the figures that a fit should reach."""

    file: str
    input: str | int
    output: str | int
    sample_time: float | None
    order: int
    gain: float
    delay: float
    fit: float

    def read(self) -> Record:
        """The file, untouched."""
        return read_record(FOLDER / self.file, input=self.input, output=self.output, sample_time=self.sample_time)


RECORDS = [
    RealRecord("dryer.dat", 1, 2, 0.08, order=1, gain=0.97, delay=0.22, fit=85),
    RealRecord("gas-furnace.csv", "InputGasRate", "CO2", 9, order=1, gain=-3.24, delay=24, fit=74),
    RealRecord("Hotrod.txt", "CO", "PV", None, order=2, gain=3.78, delay=20.2, fit=99.5),
    RealRecord("Thermal_prbs_open_exp.csv", "u", "y", None, order=1, gain=1.034, delay=0.13, fit=93),
    RealRecord("step-test-data.csv", "Q1", "T1", None, order=2, gain=0.695, delay=0, fit=97.8),
    RealRecord("che436_doublet_data.csv", "control output", "box temp", None, order=1, gain=0.16, delay=70, fit=92),
]


class Benchmark(NamedTuple):
    """A record with an official split. Errors are shown in `unit`, which is `factor` times that of the files."""

    name: str
    warm_up: int
    unit: str
    factor: float
    models: dict[str, str]

    def read(self) -> tuple[Record, Record]:
        """The training file and the test file."""
        training, test = (
            read_record(FOLDER / "nonlinear" / f"{self.name}-{part}.csv", input="u", output="y")
            for part in ("train", "test")
        )
        return training, test


# The upper tank's level is in units of its own height. An overflow drains within a sample, at the rate 0.25.
_OVERFLOWING_TANKS = """
spill = max(x1 - 1, 0)
x1' = b*({pump}) - a*{upper} - 0.25*spill
x2' = k2*{upper} - k3*{lower} + r*spill - 0.25*max(x2 - 10, 0)
y = min(x2, 10)
"""
SILVERBOX = Benchmark(
    "silverbox",
    warm_up=50,
    unit="mV",
    factor=1e3,
    models={
        "plain": "y'' = -c*y' - k*y - k3*y^3 + b*u + f",
        "square term": "y'' = -c*y' - k*y - k2*y^2 - k3*y^3 + b*u + f",
        "square term and delay": "y'' = -c*y' - k*y - k2*y^2 - k3*y^3 + b*u(t - tau) + f",
    },
)
EMPS = Benchmark(
    "emps",
    warm_up=20,
    unit="mm",
    factor=1e3,
    models={
        "plain": "M*y'' = 35.15*u - Fv*y' - Fc*sign(y') - F0",
        "friction by direction": "M*y'' = 35.15*u - Fp*max(y', 0) - Fn*min(y', 0) - Fc*sign(y') - F0",
    },
)
TANKS = Benchmark(
    "tanks",
    warm_up=50,
    unit="V",
    factor=1.0,
    models={
        "plain": "x1' = a*(u - sqrt(x1)); x2' = k2*sqrt(x1) - k3*sqrt(x2); y = x2 + c",
        "overflow": _OVERFLOWING_TANKS.format(pump="u", upper="sqrt(x1)", lower="sqrt(x2 - c)"),
        "and the pump's offset": _OVERFLOWING_TANKS.format(pump="u - u0", upper="sqrt(x1)", lower="sqrt(x2 - c)"),
        "and its delay": _OVERFLOWING_TANKS.format(pump="u(t - tau) - u0", upper="sqrt(x1)", lower="sqrt(x2 - c)"),
        "and the upper outlet's power": _OVERFLOWING_TANKS.format(
            pump="u(t - tau) - u0", upper="x1^p", lower="sqrt(x2 - c)"
        ),
        "and the lower outlet's": _OVERFLOWING_TANKS.format(pump="u(t - tau) - u0", upper="x1^p", lower="(x2 - c)^q"),
    },
)
NONLINEAR = [SILVERBOX, EMPS, TANKS]


def fit_blowflies() -> Fit:
    """Nicholson's counts, in days."""
    record = read_record(FOLDER / "nonlinear" / "blowflies.csv", output="N", time_unit="days")
    return fit(record, equations="N' = P*N(t - tau)*exp(-N(t - tau)/N0) - delta*N", ranges={"tau": (2, 30)})
