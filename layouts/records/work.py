"""What the Records view does with a log's content. For a large file, a helper process calls these."""

from typing import Any, NamedTuple

import numpy as np

from identifier.data.reading.columns import Guess, guess_columns
from identifier.data.record import Record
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

_FIRST_ROWS = 4  # enough to see that the columns were read rightly
_TITLE_LETTERS = 200  # of a file's name, which becomes the title of its fit


class Outline(NamedTuple):
    """A table's column names, its first rows with None for what is missing, and its number of rows."""

    names: list[str]
    first_rows: list[list[float | None]]
    rows: int
    guess: Guess


def outline(log: Log) -> Outline:
    """The outline of a log's table. Raises `InputError` for a file that cannot be read."""
    table = log.table()
    first = np.column_stack([column.values[:_FIRST_ROWS] for column in table.columns])
    first_rows = np.where(np.isnan(first), None, first).tolist()  # type: ignore[call-overload]
    names = [column.name for column in table.columns]
    return Outline(names, first_rows, rows=len(table.rows), guess=guess_columns(table))


class Preview(NamedTuple):
    """The chosen columns as an encoded figure, and what was found in them."""

    figure: str
    notes: list[str]
    time_unit: str


def preview(log: Log, form: dict[str, Any], bound: Bound | None) -> Preview:
    """A preview of the record that the form describes."""
    record = record_in(log, form, bound)
    prepared = prepare([record], None, Options(keep_bad_samples=bool(form["keep-bad"])))
    figure = record_figure(record, prepared.bad_samples, **ranges_in(form, record))
    return Preview(encode(figure), prepared.notes, record.time_unit)


class FitRequest(NamedTuple):
    """All that a fit is started from. With neither `typed` nor `scenario`, the model is a linear one."""

    logs: list[Log]  # to fit
    second: Log | None  # to validate on
    form: dict[str, Any]  # the value of each field, by its id
    bound: Bound | None
    typed: Typed | None  # a model as equations
    scenario: dict[str, Any] | None  # the data of a scenario in matrix form
    options: dict[str, Any]  # the fit's, apart from its ranges


def submit_fit(request: FitRequest, settings: Settings, owner: str) -> str:
    """Check and queue a fit, and return its id."""
    first, *further = request.logs

    def like_the_first(log: Log) -> Record:
        return record_in(log, request.form, request.bound, like=first.table())

    record = record_in(first, request.form, request.bound)
    records = [record, *map(like_the_first, further)]
    second = like_the_first(request.second) if request.second else None
    model = Scenario(request.scenario) if request.scenario else request.typed
    options = request.options | ranges_in(request.form, record)
    title = first.name[:_TITLE_LETTERS]
    return start_fit(Lab(settings), owner, title, records, second, model, options).id
