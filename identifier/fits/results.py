"""What a fit reports."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, PrivateAttr

from identifier.adaptive.excitation import Excitation
from identifier.adaptive.parameters import Alternative, AnyParameter
from identifier.arrays import Floats
from identifier.certificates.certificate import Certificate
from identifier.estimation.linear.reports import LinearChannel, OrderFit, Oscillation, StandardErrors
from identifier.estimation.responses import Responses
from identifier.estimation.validation import Correlations, Feedback, OutputFit, Series
from identifier.fits.files import FILES, fit_file
from identifier.reports import Report, SparseReport
from identifier.scenarios.files import Scenario
from identifier.tables import write_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BadSample(Report):
    """A reading that no plant made. `record` counts a fit's records from 1, and `row` is as in the file."""

    record: int
    column: str
    row: int
    time: float
    value: float


class DelayProfile(SparseReport):
    """The fit as one delay is moved. In equations that delay has a `name`."""

    name: str | None = None
    delays: list[float]
    fits: list[float | None]


class FittedInput(Report):
    """An input of some equations, its column, and what it was taken to do between samples."""

    name: str
    column: str
    between_samples: Literal["held", "smooth"]


class FitProgress(Report):
    """How a fit of equations stands. `fit` passes one to its `progress` function many times a second.

    Attributes:
        phase: What the search is doing, in words.
        share: Roughly how much of the work is done, from 0 to 1.
        parameters: The best values so far, by name; empty until there are any.

    Example:
        >>> import numpy as np
        >>> from identifier import Record, fit
        >>> time = np.arange(40.0)
        >>> seen = []
        >>> found = fit(Record(time, None, np.exp(-time / 9)), equations="T*y' = -y", progress=seen.append)
        >>> round(seen[-1].parameters["T"])
        9
    """

    phase: str
    share: float
    parameters: dict[str, float]


class Fit(Report):
    """A model of a record, with its validation. `fit` makes it, and docs/records.md describes each field.

    In a notebook it displays as its model, its scores, its warnings and a plot of its free run.

    Example:
        >>> import numpy as np
        >>> from tempfile import TemporaryDirectory
        >>> from identifier import Record, fit, run
        >>> time = np.arange(60.0)
        >>> found = fit(Record(time, time >= 5, 3 * (1 - np.exp(-np.maximum(time - 7.5, 0) / 8))), order=1)
        >>> round(found.gain, 2), round(found.fit)
        (3.0, 100)
        >>> run(found.to_scenario()).outcome
        'finished'
        >>> with TemporaryDirectory() as folder:
        ...     found.save(folder)
        ...     found.plot().savefig(f"{folder}/fit.png")
        ...     Path(folder, "model.m").exists()
        True
    """

    kind: Literal["linear", "scenario", "equations"]
    outcome: Literal["finished", "diverged", "stopped"] = "finished"
    input: str
    output: str
    fit: float | None
    validation_fit: float | None
    equation: str
    warnings: list[str]
    correlations: Correlations | None
    delay_profile: DelayProfile | None
    scenario_toml: str | None
    rmse: float | None = None
    validation_rmse: float | None = None
    prediction_fit: float | None = None
    validation_prediction_fit: float | None = None
    outputs: list[OutputFit] = Field(default_factory=list)
    time_unit: str = "s"
    fit_from_input: float | None = None
    idle_inputs: list[str] = Field(default_factory=list)
    feedback: Feedback | None = None
    bad_samples: list[BadSample] = Field(default_factory=list)
    responses: list[Responses] = Field(default_factory=list)

    order: int | None = None
    gain: float | None = None
    delay: float | None = None
    time_constants: list[float] | None = None
    oscillations: list[Oscillation] = Field(default_factory=list)
    numerator: list[float] | None = None
    denominator: list[float] | None = None
    offset: float | None = None
    stderr: StandardErrors | None = None
    orders: list[OrderFit] = Field(default_factory=list)
    integrators: int | None = None
    lead: float | None = None
    channels: list[LinearChannel] = Field(default_factory=list)

    parameters: list[AnyParameter] | None = None
    observer_fit: float | None = None
    alternatives: list[Alternative] = Field(default_factory=list)
    certificate: Certificate | None = None
    excitation: Excitation | None = None

    method: Literal["free-run", "prediction"] = "free-run"
    inputs: list[FittedInput] = Field(default_factory=list)
    known: dict[str, float] = Field(default_factory=dict)
    starting_times: list[float] = Field(default_factory=list)
    starting_states: list[dict[str, float]] = Field(default_factory=list)
    covariance: list[list[float]] | None = None
    inseparable: list[list[str]] = Field(default_factory=list)
    at_end_of_range: list[str] = Field(default_factory=list)
    more_than_noise: list[str] = Field(default_factory=list)
    delay_profiles: list[DelayProfile] = Field(default_factory=list)

    _series: list[Series] = PrivateAttr()  # one for each output

    def model_post_init(self, context: Any) -> None:
        """`attach_series` passes the samples, which are not in the JSON."""
        if context is not None:
            self._series = context["series"]

    @property
    def series(self) -> list[Series]:
        """Each output's samples beside its free run. This is for the library's own use."""
        return self._series

    @property
    def simulated(self) -> Floats:
        """The first output's free run at each time of the first record; NaN where it was not run."""
        return self._series[0].simulated[self._series[0].record == 0]

    @property
    def values(self) -> dict[str, float]:
        """Each parameter's estimate, by its name or label."""
        return {each.label: each.estimate for each in self.parameters or []}

    def to_scenario(self) -> Scenario:
        """The fitted model as a simulated plant to experiment on. The class has an example."""
        return Scenario.from_toml(self.scenario_toml or "")

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the fit as JSON, as a scenario and as code, and its free run as CSV. The class has an example.

        Args:
            folder: Where to write. It is made if need be, and files of the same names in it are replaced.
        """
        write_files(Path(folder), {name: text for name in FILES if (text := fit_file(self, name))})

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw each output with the model's free run, and under them the first input. The class has an example.

        Args:
            figure: A Matplotlib figure to draw in, such as `pyplot.figure()`. By default a new one.

        Returns:
            The figure, with a column for each record. A notebook shows it, and its `savefig` writes it to a file.
        """
        from identifier.fits.plotting import plot_fit  # Matplotlib takes half a second to load

        return plot_fit(self, figure)

    def _repr_html_(self) -> str:
        from identifier.fits.plotting import fit_html

        return fit_html(self)


def attach_series(fit: Fit, series: list[Series]) -> Fit:
    """A fit's fields, together with the samples of each output."""
    return Fit.model_validate(dict(fit), context={"series": series})
