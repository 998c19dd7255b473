"""Results as text for a terminal."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from rich import box
from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

from identifier.adaptive.parameters import parameter_table
from identifier.reports import Report, number
from identifier.scenarios.files import write_value

if TYPE_CHECKING:
    from identifier import Certificate, Fit, Result
    from identifier.runs.sweeps import Sweep

R = TypeVar("R", bound=Report)


@contextmanager
def progress() -> Iterator[Callable[[float, str], None]]:
    """A bar on standard error. The function given takes the share done and a few words."""
    columns = BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task("Getting ready (the very first run compiles for a while)", total=1)
        yield lambda share, words: bar.update(task, completed=share, description=words)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def emit(report: R, as_json: bool, text: Callable[[R], Iterable[RenderableType]]) -> None:
    """Print a report as JSON or for reading. Users' text is never taken as markup or control codes."""
    if as_json:
        print(json.dumps(report.to_dict(), allow_nan=False))
        return
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 120)
    for part in text(report):
        console.print(_printable(part) if isinstance(part, str) else part)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> Table:
    """The first `words` columns hold text, and the rest numbers."""
    table = Table(box=box.SIMPLE_HEAD)
    for position, name in enumerate(header):
        table.add_column(name, justify="left" if position < words else "right")
    for row in rows:
        table.add_row(*map(_printable, row))
    return table


def _verdict(certificate: Certificate) -> Iterator[str]:
    yield f"Certificate: {certificate.verdict}. {certificate.summary}"
    yield from (f"  - {reason}" for reason in certificate.reasons)


def certificate_text(certificate: Certificate) -> Iterator[RenderableType]:
    """The verdict, the hypotheses and the figures."""
    from identifier.certificates.hypotheses import TITLES

    yield from _verdict(certificate)
    for derivation in certificate.derivation:
        yield f"Derived form: {derivation.equation}"
        yield _table(*derivation.table(), words=3)
        yield derivation.explanation
    lines = ((TITLES[line.name], line.status, line.sentence) for line in certificate.hypotheses)
    if certificate.hypotheses:
        yield _table(("Hypothesis", "Status", "Finding"), lines, words=3)
    yield from (f"{name}: {value}" for name, value in certificate.figures())
    yield from (f"Warning: {warning}" for warning in certificate.warnings)


def run_text(result: Result) -> Iterator[RenderableType]:
    """The certificate, the estimates and what to make of them."""
    yield f"{result.title}: {result.outcome} at t = {result.time:.6g} s ({result.law} law, {result.steps:,} steps)"
    yield from _verdict(result.certificate)
    if result.design and result.design.gain:
        yield from (f"{name}: {value}" for name, value in result.design.figures())
    yield _table(*parameter_table(result.parameters))
    if result.selection:
        yield result.selection.equation
        yield f"Free-run fit: {number(result.selection.fit)}%"
    yield result.assessment
    if result.parameters:
        yield f"Excitation: {result.excitation.verdict} (level {result.excitation.level:.2g})"
    yield from (f"  - barely shows: {combination}" for combination in result.excitation.inseparable)
    yield from (f"Warning: {warning}" for warning in result.warnings if warning != result.assessment)


def fit_text(fit: Fit) -> Iterator[RenderableType]:
    """The model, its validation, and code to take it further."""
    from identifier.fits.files import model_code
    from identifier.fits.summary import bindings, channel_table, lesser_warnings, main_figures, order_table, refusals

    yield from (f"Warning: {warning}\n" for warning in refusals(fit))
    if fit.kind == "equations":
        yield from (f"    {line}" for line in fit.equation.splitlines())
        yield bindings(fit)
    elif len(fit.channels) <= 1:
        yield f"From {fit.input} to {fit.output}:"
    if fit.certificate:
        yield from _verdict(fit.certificate)
    if fit.parameters:
        yield _table(*parameter_table(fit.parameters))
    if fit.kind == "linear":
        yield from fit.equation.splitlines()
    if len(fit.channels) > 1:
        yield _table(*channel_table(fit), words=2)
    yield from (f"{name}: {value}" for name, value in main_figures(fit))
    if len(fit.orders) > 1 and len(fit.channels) == 1:
        yield _table(*order_table(fit))
    for name, code in model_code(fit).items() if fit.kind == "linear" else ():
        yield from ("", f"{name}:", *(f"    {line}" for line in code.splitlines() if line), "")
    yield from (f"Note: {warning}" for warning in lesser_warnings(fit))


def sweep_text(sweep: Sweep) -> Iterator[RenderableType]:
    """A row for each case."""
    yield _table(*sweep.table())
    yield from (f"{write_value(case.values)}: {case.message}" for case in sweep.cases if case.outcome == "failed")
