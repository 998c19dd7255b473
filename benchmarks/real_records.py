"""The real records in ../shared, with the order and the reference output-error fit of each."""

from pathlib import Path
from typing import NamedTuple

from identifier import Record, read_record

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
