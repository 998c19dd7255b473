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

_PIPE_WIDTH = 120  # characters, where there is no terminal to measure; Rich's own 80 would wrap the tables


@contextmanager
def progress() -> Iterator[Callable[[float, str], None]]:
    """Show a progress bar on standard error. It yields a function that takes the share done and a few words."""
    columns = [BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), TextColumn("{task.description}", markup=False)]
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task("Getting ready (the very first run compiles for a while)", total=1)
        yield lambda share, words: bar.update(task, completed=share, description=words)


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def emit(report: R, as_json: bool, text: Callable[[R], Iterable[RenderableType]]) -> None:
    """Print a report as JSON, or as its `text`. Users' words are never taken as markup or control codes."""
    if as_json:
        print(json.dumps(report.to_dict(), allow_nan=False))
        return
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # the stream's encoding may lack some characters
    width = None if sys.stdout.isatty() else _PIPE_WIDTH
    console = Console(markup=False, highlight=False, emoji=False, width=width)
    for part in text(report):
        console.print(_printable(part) if isinstance(part, str) else part)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Table:
    """The first `text_columns` are aligned left, and the rest, which hold numbers, right."""
    table = Table(box=box.SIMPLE_HEAD)
    for position, name in enumerate(header):
        table.add_column(name, justify="left" if position < text_columns else "right")
    for row in rows:
        table.add_row(*map(_printable, row))
    return table


def _prefixed(prefix: str, lines: Iterable[str]) -> list[str]:
    return [prefix + line for line in lines]


def _figure_lines(figures: Iterable[tuple[str, str]]) -> list[str]:
    return [f"{name}: {value}" for name, value in figures]


def _verdict(certificate: Certificate) -> Iterator[str]:
    yield f"Certificate: {certificate.verdict}. {certificate.summary}"
    yield from _prefixed("  - ", certificate.reasons)


def certificate_text(certificate: Certificate) -> Iterator[RenderableType]:
    """The verdict, the hypotheses and the figures."""
    from identifier.certificates.hypotheses import TITLES

    yield from _verdict(certificate)
    for derivation in certificate.derivation:
        yield f"Derived form: {derivation.equation}"
        yield _table(*derivation.table(), text_columns=3)
        yield derivation.explanation
    if certificate.hypotheses:
        rows = [(TITLES[each.name], each.status, each.sentence) for each in certificate.hypotheses]
        yield _table(("Hypothesis", "Status", "Finding"), rows, text_columns=3)
    yield from _figure_lines(certificate.figures())
    yield from _prefixed("Warning: ", certificate.warnings)


def run_text(result: Result) -> Iterator[RenderableType]:
    """The certificate, the estimates and what to make of them."""
    yield f"{result.title}: {result.outcome} at t = {result.time:.6g} s ({result.law} law, {result.steps:,} steps)"
    yield from _verdict(result.certificate)
    if result.design and result.design.gain:
        yield from _figure_lines(result.design.figures())
    yield _table(*parameter_table(result.parameters))
    if result.selection:
        yield result.selection.equation
        yield f"Free-run fit: {number(result.selection.fit)}%"
    yield result.assessment
    if result.parameters:
        yield f"Excitation: {result.excitation.verdict} (level {result.excitation.level:.2g})"
    yield from _prefixed("  - barely shows: ", result.excitation.inseparable)
    not_yet_said = [warning for warning in result.warnings if warning != result.assessment]
    yield from _prefixed("Warning: ", not_yet_said)


def _code_listing(file_name: str, code: str) -> list[str]:
    lines = [line for line in code.splitlines() if line]
    return ["", f"{file_name}:", *_prefixed("    ", lines), ""]


def fit_text(fit: Fit) -> Iterator[RenderableType]:
    """The model, its validation, and code to take it further. Any reason not to use the model comes first."""
    from identifier.fits.files import model_code
    from identifier.fits.summary import bindings, channel_table, lesser_warnings, main_figures, order_table, refusals

    for refusal in refusals(fit):
        yield f"Warning: {refusal}\n"
    if fit.kind == "equations":
        yield from _prefixed("    ", fit.equation.splitlines())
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
        yield _table(*channel_table(fit), text_columns=2)
    yield from _figure_lines(main_figures(fit))
    if len(fit.orders) > 1 and len(fit.channels) == 1:
        yield _table(*order_table(fit))
    if fit.kind == "linear":
        for file_name, code in model_code(fit).items():
            yield from _code_listing(file_name, code)
    yield from _prefixed("Note: ", lesser_warnings(fit))


def sweep_text(sweep: Sweep) -> Iterator[RenderableType]:
    """A row for each case, and the message of each that failed."""
    yield _table(*sweep.table())
    for case in sweep.cases:
        if case.outcome == "failed":
            yield f"{write_value(case.values)}: {case.message}"
