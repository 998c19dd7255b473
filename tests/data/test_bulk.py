"""The quick path through a long table must agree with the general one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from identifier import InputError, limits
from identifier.data.reading import bulk, texts
from identifier.data.reading.grid import grid_of
from identifier.data.reading.sheet import sheet_of
from tests.data.rig import EPOCH, log, moment, table

FORMS = (
    "{t},{u},{y}",
    "{at:%Y-%m-%dT%H:%M:%S.%f}Z,{u},{y},",
    '"{at:%Y-%m-%d %H:%M:%S}", {u}, {y}',
    "{at:%d.%m.%Y %H:%M:%S};{u};{comma}",
    "{ns}\t{word}\t{y}",
    "{t} {u} {y}",
)
FLAWS = ("", "Bad", "2O.5", "NaN", "inf", "ON", "5 mV", "1,5", "1.020", '"', "\n", "\n# note\n", "\n,,\n", "\nv: 3 1\n")


def lines_in(form):
    def line(t):
        y = round(20 + np.sin(t), 3)
        u = t // 20 % 2
        values = {"u": u, "word": "on" if u else "off", "y": y, "comma": str(y).replace(".", ",")}
        return form.format(t=t, at=moment(t), ns=(EPOCH + t) * 10**9 + 1, **values)

    return [line(t) for t in range(100)]


def outcome(content, block_lines):
    """What a log reads as, or the message that refuses it. Blocks of 10,000 lines leave it to the general path."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bulk, "BLOCK_LINES", block_lines)
        try:
            found = table(content)
        except InputError as error:
            return str(error)
    usable = [column.fault or (np.round(column.from_origin, 6), column.notes) for column in found.columns]
    return [column.name for column in found.columns], usable, found.rows, found.notes


@settings(max_examples=60)
@given(st.sampled_from(FORMS), st.lists(st.tuples(st.integers(0, 99), st.sampled_from(FLAWS)), max_size=2))
def test_both_paths_read_the_same(form, flaws):
    lines = lines_in(form)
    for place, flaw in flaws:
        lines[place] = lines[place] + flaw if "\n" in flaw else lines[place].rstrip("0123456789.") + flaw
    content = log("t u y", lines)
    np.testing.assert_equal(outcome(content, 10), outcome(content, 10_000))


@pytest.mark.parametrize("form", FORMS)
def test_a_comment_costs_only_its_own_block(form, monkeypatch):
    monkeypatch.setattr(bulk, "BLOCK_LINES", 10)
    lines = lines_in(form)
    found = bulk.read_bulk(texts.lines_of(log(lines[:45], "# knocked", lines[45:99]).encode()))
    assert found.rows.tolist() == [*range(11, 41), *range(51, 81)]
    _, rows = bulk.with_bulk(sheet_of(grid_of(found.other_lines)), found)  # None would mean that all is read again
    assert rows.tolist() == [*range(1, 46), *range(47, 101)]


@pytest.mark.parametrize("line", ["62 20.5 ", " 1 20.5", "62  20.5"])
@pytest.mark.parametrize("form", ["{t} {u} {y}", "{t} {word} {y}"])
def test_a_cell_that_is_lost_between_spaces_is_refused_in_the_bulk(form, line):
    lines = lines_in(form)
    lines[62] = line
    assert "row 64 has 2 values where the others have 3" in outcome(log("t u y", lines), 10)


def test_the_limit_counts_rows_of_data(monkeypatch):
    monkeypatch.setattr(limits, "RECORD_ROWS", 100)
    lines = lines_in(FORMS[0])
    assert len(table(log("# title", "t,u,y", lines)).rows) == 100
    with pytest.raises(InputError, match="more than 100 rows"):
        table(log("t,u,y", lines, lines[-1]))
