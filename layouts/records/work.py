"""What the Records view does with a log's content. For a large file, a helper process calls these."""

from typing import Any, NamedTuple

import numpy as np

from identifier.data.reading.columns import Guess, guess_columns
from identifier.estimation.validation import Options
from identifier.fits.binding import Typed
from identifier.fits.preparation import prepare
from identifier.runs.fits import start_fit
from identifier.runs.lab import Lab
from identifier.scenarios.files import Scenario
from identifier.settings import Settings
from layouts.figures.records import record_figure
from layouts.records.sources import Bound, Log, ranges_in, record_in
from layouts.widgets import encode

_FIRST_ROWS = 4


class Outline(NamedTuple):
    """A table's column names, its first rows with None for what is missing, and its number of rows."""

    names: list[str]
    first_rows: list[list[float | None]]
    rows: int
    guess: Guess


def outline(log: Log) -> Outline:
    """Raises `InputError` for a file that cannot be read."""
    table = log.table()
    first = np.column_stack([column.values[:_FIRST_ROWS] for column in table.columns])
    first_rows = np.where(np.isnan(first), None, first).tolist()  # type: ignore[call-overload]
    return Outline([column.name for column in table.columns], first_rows, len(table.rows), guess_columns(table))


class Preview(NamedTuple):
    """The chosen columns as an encoded figure, and what was found in them."""

    figure: str
    notes: list[str]
    time_unit: str


def preview(log: Log, form: dict[str, Any], bound: Bound | None) -> Preview:
    """Of the record that the form describes."""
    record = record_in(log, form, bound)
    found = prepare([record], None, Options(keep_bad_samples=bool(form["keep-bad"])))
    figure = record_figure(record, found.bad_samples, **ranges_in(form, record))
    return Preview(encode(figure), found.notes, record.time_unit)


class FitOrder(NamedTuple):
    """All that a fit is started from. A `scenario` is the data of one in matrix form."""

    logs: list[Log]
    second: Log | None
    form: dict[str, Any]
    bound: Bound | None
    typed: Typed | None
    scenario: dict[str, Any] | None
    options: dict[str, Any]


def submit_fit(order: FitOrder, settings: Settings, owner: str) -> str:
    """Check and queue a fit, and return its id."""
    first, *further = order.logs
    record = record_in(first, order.form, order.bound)
    records = [record, *(record_in(each, order.form, order.bound, first.table()) for each in further)]
    second = record_in(order.second, order.form, order.bound, first.table()) if order.second else None
    model = Scenario(order.scenario) if order.scenario else order.typed
    options = order.options | ranges_in(order.form, record)
    return start_fit(Lab(settings), owner, first.name[:200], records, second, model, options).id
