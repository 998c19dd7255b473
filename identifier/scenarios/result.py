"""What a run has found so far, or in the end."""

import io
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy
from pydantic import PrivateAttr

from identifier.adaptive.curves import Curves
from identifier.adaptive.design_report import LawDesign
from identifier.adaptive.divergence import Divergence
from identifier.adaptive.excitation import Excitation
from identifier.adaptive.parameters import AnyParameter, Selection, field_names, parameters_csv
from identifier.certificates.certificate import Certificate
from identifier.expressions.printing import Namer
from identifier.reports import Report
from identifier.scenarios.files import Scenario
from identifier.tables import csv_text, json_text, write_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Outcome = Literal["running", "finished", "stopped", "diverged"]
LISTENING = "The law is listening to u and y, and adapts once it has designed its gain."
NEVER_ADAPTED = "The run ended while the law was still listening. Lengthen it, or give the plant a livelier input."


class Result(Report):
    """A run as it stands, or as it ended. `run` and `Simulation` make it, and docs/commands.md describes each field.

    In a notebook it displays as its verdict, its estimates and their plot.

    Example:
        >>> from identifier import run
        >>> result = run(Scenario.load("quick-start"))
        >>> result.certificate.verdict, result.converged
        ('certified', True)
        >>> round(float(result.curves["A1 @ 1"][-1]), 1)
        0.8
    """

    title: str
    law: str
    outcome: Outcome
    time: float
    duration: float
    state: list[float] | None
    state_estimate: list[float]
    parameters: list[AnyParameter]
    max_error: float | None
    settling_time: float | None
    converged: bool
    assessment: str
    excitation: Excitation
    certificate: Certificate
    design: LawDesign | None = None
    selection: Selection | None
    divergence: Divergence | None
    detected_changes: list[float]
    step: float
    steps: int
    warnings: list[str]
    _scenario: Scenario = PrivateAttr()
    _curves: Curves = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        """`attach_curves` passes the parts that are not in the JSON."""
        if context is not None:
            self._scenario = context["scenario"]
            self._curves = context["curves"]

    @property
    def scenario(self) -> Scenario:
        """The settings in force at this time."""
        return self._scenario

    @property
    def curves(self) -> Curves:
        """The signals and estimates over time."""
        return self._curves

    def save(self, folder: str | PathLike[str]) -> None:
        """Write result.json, scenario.toml, curves.csv, parameters.csv, result.mat and any design.toml.

        Args:
            folder: Where to write. It is made if need be, and files of those names in it are replaced.

        Example:
            >>> from tempfile import TemporaryDirectory
            >>> from identifier import run
            >>> with TemporaryDirectory() as folder:
            ...     run(Scenario.load("quick-start")).save(folder)
            ...     Path(folder, "curves.csv").exists()
            True
        """
        files: dict[str, str | bytes] = {
            "result.json": json_text(self.to_dict()),
            "scenario.toml": self.scenario.to_toml(),
            "curves.csv": curves_csv(self),
            "parameters.csv": parameters_csv(self.parameters),
            "result.mat": result_mat(self),
        }
        if self.design and self.design.gain:
            files["design.toml"] = f"[identifier]\n{self.design.settings()}\n"
        write_files(Path(folder), files)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the estimates against their true values, and under them the outputs and the inputs.

        Args:
            figure: A Matplotlib figure to draw in, such as `pyplot.figure()`. By default a new one.

        Returns:
            The figure. A notebook shows it, and its `savefig` writes it to a file.

        Example:
            >>> from identifier import run
            >>> [axes.get_ylabel() for axes in run(Scenario.load("spring")).plot().axes]
            ['Estimates', 'Outputs', 'Inputs']
        """
        from identifier.scenarios.plotting import plot_result  # Matplotlib takes half a second to load

        return plot_result(self, figure)

    def _repr_html_(self) -> str:
        from identifier.scenarios.plotting import result_html

        return result_html(self)


def attach_curves(result: Result, scenario: Scenario, curves: Curves) -> Result:
    """A result's fields, together with its scenario and its curves."""
    return Result.model_validate(dict(result), context={"scenario": scenario, "curves": curves})


def is_listening(result: Result) -> bool:
    """Whether the law has not yet designed its gain, and so has not begun to adapt."""
    return result.assessment in (LISTENING, NEVER_ADAPTED)


def time_listened(result: Result) -> float:
    """For how long the law listened before it adapted, or has listened so far."""
    if is_listening(result):
        return result.time
    return (result.design and result.design.adapts_from) or 0.0


def certificate_warnings(certificate: Certificate) -> list[str]:
    """What a run's reader must know of its certificate."""
    found = []
    if certificate.verdict in ("not-certified", "solver-failed"):
        found.append("This run has no certificate: nothing proves that its errors stay bounded.")
    of_the_model = ("matching", "delays", "solved-back")
    found += [line.sentence for line in certificate.hypotheses if line.name in of_the_model and line.status == "fails"]
    return found + certificate.warnings


def structural_fault(certificate: Certificate, selects: bool = False) -> str:
    """What no input and no gain can mend, with its remedy; empty if there is nothing of the kind."""
    structural = ["matching", "zero-dynamics", "solved-back"]
    if not selects:  # selection looks between the candidate delays
        structural.append("delays")
    failed = (line for line in certificate.hypotheses if line.name in structural and line.status == "fails")
    return next((line.sentence for line in failed), "")


def assess(
    max_error: float | None,
    tolerance: float,
    settling_time: float | None,
    excitation: Excitation,
    in_class: bool,
    fault: str = "",
) -> str:
    """Say how far the estimates can be trusted. "Converged" takes good excitation, and a plant within the class.

    A structural `fault` is the cause, whatever the excitation.
    """
    cause = fault
    if not fault and excitation.verdict != "sufficient":
        cause = excitation.summary
    if max_error is None:
        return f"There are no true values to compare with. {fault or excitation.summary}"
    if max_error > tolerance:
        return f"Not settled: the largest error is {max_error:.3g}, and the tolerance {tolerance:g}. {cause}".strip()
    if not in_class:
        return f"The plant has terms that the identifier cannot hold. {fault}".strip()
    since = "" if settling_time is None else f" since t = {settling_time:.4g} s"
    if excitation.verdict != "sufficient":
        return f"Every error is under {tolerance:g}{since}, but only the simulated truth shows that. {cause}"
    return f"Converged: every error is under {tolerance:g}{since}."


def _known_curves(result: Result) -> list[str]:
    """A record has no true state, so its columns are left out."""
    hidden = ("x", "eps", "V") if result.state is None else ()
    return [name for name in result.curves.names if name.rstrip("0123456789") not in hidden]


def curves_csv(result: Result) -> str:
    """A row for each point of the curves."""
    names = _known_curves(result)
    return csv_text(names, np.column_stack([result.curves[name] for name in names]).tolist())


def estimate_names(result: Result) -> list[str]:
    """The curves of the unknowns, which are the last ones."""
    plan = result.scenario.sampled
    count = len(plan.model.parameters if plan else result.scenario.system.design.unknowns)
    names = result.curves.names
    return names[len(names) - count :]


def _parameter_columns(result: Result) -> dict[str, Any]:
    """The table of estimates as a MATLAB structure, in which text goes into cell arrays."""
    columns = {}
    for name in field_names(result.parameters):
        cells = [getattr(each, name) for each in result.parameters]
        columns[name] = np.array(cells, dtype=object if name in ("kind", "name") else float)
    return columns


def result_mat(result: Result) -> bytes:
    """The curves as column vectors, the estimates as a matrix with their labels, and the scenario's text."""
    curves = result.curves
    labels = estimate_names(result)
    namer = Namer(["estimates", "labels", "parameters", "verdict", "scenario"])
    content: dict[str, Any] = {namer(name): curves[name] for name in _known_curves(result) if name not in labels}
    content |= {
        "estimates": np.reshape([curves[label] for label in labels], (len(labels), len(curves))).T,
        "labels": np.array(labels, dtype=object),
        "parameters": _parameter_columns(result),
        "verdict": result.certificate.verdict,
        "scenario": result.scenario.to_toml(),
    }
    file = io.BytesIO()
    scipy.io.savemat(file, content, oned_as="column", do_compression=True)
    return file.getvalue()
