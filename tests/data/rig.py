"""One short experiment, and the means to write it in many forms and read it back."""

import io
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.io import savemat

from identifier.data.reading.columns import guess_columns, record_of
from identifier.data.reading.formats import read_table

TIME = 2.0 * np.arange(40)
U = np.repeat([0.0, 1.0, 0.0, 1.0], 10)
Y = np.round(20 + np.sin(TIME / 7), 2)
START = datetime(2025, 3, 14, 23, 59, 30)
EPOCH = 1_741_996_770  # START, in seconds since 1970


def moment(seconds):
    return START + timedelta(seconds=float(seconds))


def rows(form):
    """A line for each sample, from a function of t, u and y or a format with those, `i` and the moment `at`."""
    samples = zip(TIME.astype(int).tolist(), U.astype(int).tolist(), Y.tolist(), strict=True)
    if callable(form):
        return [form(t, u, y) for t, u, y in samples]
    return [form.format(i=i, t=t, u=u, y=y, at=moment(t)) for i, (t, u, y) in enumerate(samples)]


def log(*parts):
    """A file's text, from parts that are each a line or several lines."""
    lines = []
    for part in parts:
        lines += [part] if isinstance(part, str) else part
    return "\n".join(lines) + "\n"


def mat(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


def table(content):
    return read_table(content.encode() if isinstance(content, str) else content)


def read(content, u="u", y="y", **options):
    """As the command line does. The page names the guessed time column, and must get the same."""
    found = table(content)
    record = record_of(found, u, y, **options)
    if "time" not in options and "sample_time" not in options:
        as_page = record_of(found, u, y, guess_columns(found).time, **options)
        assert (as_page.time.tolist(), as_page.time_unit) == (record.time.tolist(), record.time_unit)
    return record


def assert_is_the_experiment(record, time=TIME, u=U, y=Y):
    assert record.time == pytest.approx(time, rel=1e-6)
    assert record.u == pytest.approx(u)
    assert record.y == pytest.approx(y, nan_ok=True)


def said(record):
    return " ".join(record.notes)
