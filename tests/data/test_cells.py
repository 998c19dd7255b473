import numpy as np
import pytest

from identifier import InputError
from tests.data.rig import U, Y, assert_is_the_experiment, log, read, rows, said


def with_input(cell, separator=","):
    return log(separator.join("tuy"), rows(lambda t, u, y: separator.join([str(t), cell(u), str(y)])))


def with_output_in_row_7(cell):
    return log("t,u,y", rows(lambda t, u, y: f"{t},{u},{cell if t == 10 else y}"))


@pytest.mark.parametrize(
    "pair", ["OFF/ON", "false/True", "Closed/Open", "LOW/HIGH", "stopped/running", "no/yes", "Aus/Ein", "0/on"]
)
def test_switch_words_are_0_and_1(pair):
    assert_is_the_experiment(read(with_input(lambda u: pair.split("/")[u])))
    assert_is_the_experiment(read(log(rows(lambda t, u, y: f"{pair.split('/')[u]},{y}")), 1, 2, sample_time=2))


@pytest.mark.parametrize(
    ("low", "high", "values"),
    [
        ("950 mW", "1.2 W", (0.95, 1.2)),
        ("950 mW", "1.2 kW", (0.95, 1200)),
        ("950 \N{OHM SIGN}", "1.2 k\N{OHM SIGN}", (950, 1200)),
        ("950 \N{GREEK CAPITAL LETTER OMEGA}", "1.2 k\N{GREEK CAPITAL LETTER OMEGA}", (950, 1200)),
        ("0", "1.2 kW", (0, 1.2)),
        ("5mV", "-12mV", (5, -12)),
        ("20 °C", "1.5e2 °C", (20, 150)),
        ("2 m³/h", "3 m³/h", (2, 3)),
        ("0%", "100 %", (0, 100)),
        ("950", "1.2 K", (950, 1200)),
        ("+1", "\N{MINUS SIGN}1 234.5", (1, -1234.5)),
    ],
)
def test_units_in_cells_come_to_one_scale(low, high, values):
    record = read(with_input(lambda u: high if u else low))
    assert_is_the_experiment(record, u=np.where(U, values[1], values[0]))


def test_units_that_change_in_a_column_of_their_own_count():
    content = log("t,u,unit,y", rows(lambda t, u, y: f"{t},{'1.2,V' if u else '950,mV'},{y}"))
    assert_is_the_experiment(read(content), u=np.where(U, 1.2, 0.95))


@pytest.mark.parametrize(
    "status",
    ["Bad", "I/O Timeout", "unavailable", "Comm Fail", "[-11059] No Good Data For Calculation", "OVER", "ovf", "#####"],
)
def test_a_status_is_a_missing_value_with_its_row(status):
    record = read(with_output_in_row_7(status))
    assert_is_the_experiment(record, y=np.where(np.arange(40) == 5, np.nan, Y))
    assert f"row 7 has {status!r}" in said(record)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        *((with_output_in_row_7(cell), f"row 7 has '{cell}'") for cell in ("2O.5", "2l", "20.5 °F", "OFF", "twenty")),
        (with_input(lambda u: "70 °F" if u else "20 °C"), "row 12 has '70 °F', but others are in °C"),
        (with_input(lambda u: "high" if u else "off"), "row 12 has 'high', which makes no pair"),
        (with_input(lambda u: "55" if u else "off"), "row 2 has 'off'"),
        (log("t;u;y", rows(lambda t, u, y: f"{t};{'1.020' if u else '950'};{t % 7}")), "row 12 has '1.020'.*thousands"),
    ],
    ids=range(9),
)
def test_a_cell_that_could_be_misread_is_refused(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_a_point_marks_thousands_beside_decimal_commas():
    record = read(log("t;u;y", rows(lambda t, u, y: f"{t};{'1.020' if u else '950'};{str(y).replace('.', ',')}")))
    assert_is_the_experiment(record, u=np.where(U, 1020, 950))
    assert "taken to mark thousands" in said(record)
