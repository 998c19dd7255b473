"""Simulated logs in the forms that real tools write. Most are of a plant with K 2, T 20 s and L 7.3 s."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from identifier import InputError, Scenario, fit, read_record
from identifier.data.reading.columns import guess_columns, record_of
from identifier.data.reading.formats import read_table
from identifier.data.record import as_record
from identifier.data.storage import record_from_bytes, record_to_bytes
from identifier.text import decode

LOGS = Path(__file__).parents[1] / "logs"


class Expected(NamedTuple):
    input: str | int
    output: str | int
    sample_time: float  # seconds
    samples: int
    highest_input: float
    first_output: float
    note: str  # a part of one of the record's notes


RIGHT = {
    "semicolon_three_decimals.csv": Expected("power", "temperature", 2, 150, 1, 20.02, "row 2 has '20.020'"),
    "millis_header.csv": Expected("pwm", "temp", 2, 150, 1, 20.02, "from millis"),
    "epoch_ms.csv": Expected("heater", "temp", 2, 150, 1, 20.02, "milliseconds since 1970"),
    "scope_increment.csv": Expected("CH1", "CH2", 2e-6, 150, 1, 0.02041, "Increment"),
    "past_midnight.xlsx": Expected("u", "y", 60, 400, 1, -0.0031, ""),
    "two_digit_year.csv": Expected("u", "y", 60, 400, 1, -0.0031, "year, month, day"),
    "seconds_and_micros.log": Expected(4, 3, 0.5, 300, 1, 19.979, "microseconds"),
    "pwm_events.txt": Expected("pwm", 2, 2, 150, 1, 20.02, "taken to be 0 before row 1"),
    "onoff_words.csv": Expected("heater", "temp", 2, 150, 1, 20.02, "'on' was read as 1"),
    "grafana_units.csv": Expected("heater", "temp", 2, 150, 100, 20.02, ""),
    "historian_bad.csv": Expected("OP", "PV", 2, 150, 1, 20.02, "row 42 has 'Bad Input'"),
    "long_format.csv": Expected("sensor.heater_power", "sensor.tank_temp", 2, 150, 1, 20.02, "held"),
    "serial_stamped.txt": Expected(2, 3, 2, 150, 1, 20.02, ""),
    "printer_log.txt": Expected("@", "T", 2, 150, 127, 20.02, ""),
    "labview_no_x.lvm": Expected("drive", "level", 2, 150, 1, 20.0204, "Delta_X"),
    "struct_with_time.mat": Expected("u", "y", 2, 150, 1, 20.0204, ""),
}


@pytest.mark.parametrize("name", RIGHT)
def test_a_log_has_its_times_and_values_by_name_and_by_guess(name):
    expected = RIGHT[name]
    table = read_table((LOGS / name).read_bytes(), name)
    record = record_of(table, expected.input, expected.output)
    sampled = record.time[np.isfinite(record.y)]
    assert (record.time_unit, record.sample_time) == ("s", pytest.approx(expected.sample_time))
    assert np.ptp(sampled) == pytest.approx(expected.sample_time * (expected.samples - 1))
    assert (record.u.min(), record.u.max()) == (0, expected.highest_input)
    assert record.y[np.isfinite(record.y)][0] == pytest.approx(expected.first_output, abs=1e-4)
    notes = " ".join(record.notes)
    assert expected.note in notes
    assert "gap" not in notes
    assert "jitter" not in notes
    assert ("missing" in notes) == (name == "historian_bad.csv")
    guess = guess_columns(table)
    guessed = record_of(table, guess.input, guess.output, guess.time)
    np.testing.assert_array_equal([guessed.time, guessed.u, guessed.y], [record.time, record.u, record.y])


@pytest.mark.parametrize(
    ("name", "gain", "second"),
    [
        ("epoch_ms.csv", 2, 1),
        ("scope_increment.csv", 2, 1e-6),
        ("pwm_events.txt", 2, 1),
        ("grafana_units.csv", 0.02, 1),
        ("long_format.csv", 2, 1),
        ("printer_log.txt", 2 / 127, 1),
    ],
)
def test_a_log_gives_the_plant(name, gain, second):
    record = read_record(LOGS / name, input=RIGHT[name].input, output=RIGHT[name].output)
    found = fit(record, order=1)
    assert found.gain == pytest.approx(gain, rel=0.02)
    assert found.time_constants[0] == pytest.approx(20 * second, rel=0.03)
    late = 0.4 if name == "long_format.csv" else 0  # its sensor stamps each reading that much later
    assert found.delay == pytest.approx(7.3 * second + late, rel=0.03)


def test_a_long_table_keeps_its_rows_and_its_sample_time_when_stored():
    record = read_record(LOGS / "long_format.csv", input="heater_power", output="tank_temp")
    stored = record_from_bytes(record_to_bytes(record))
    assert stored.data.rows[np.isfinite(stored.y)].tolist() == list(range(7, 157))
    assert stored.sample_time == as_record(stored.data.part(0, 3)).sample_time == pytest.approx(2)


def test_a_column_with_one_value_gives_the_sample_time(shared):
    table = read_table((shared / "records/dataBenchmark.csv").read_bytes())
    record = record_of(table, "uEst", "yEst")
    assert (table.sample_time, record.time[-1], record.u[0], record.y[-1]) == (4, 4 * 1023, 3.2567, 3.6831)
    assert guess_columns(table) == (6, 1, 3)


def test_a_cyrillic_title_stays_cyrillic():
    assert Scenario.load(LOGS / "title_cp1251.toml").document.title == "Мету Биламе"


@pytest.mark.parametrize(
    ("title", "code_page"),
    [
        ("Бак", "cp1251"),
        ("Печь 2", "cp1251"),
        ("ТЕМПЕРАТУРА", "cp1251"),
        ("Нагреватель воды", "koi8-r"),
        ("Θερμοκρασία", "cp1253"),
        ("温度", "shift_jis"),
        ("加热器温度实验", "gbk"),
        ("히터 온도 실험", "euc_kr"),
    ],
)
def test_a_legacy_code_page_is_read_rightly_or_refused(title, code_page):
    try:
        assert decode(f'title = "{title}"'.encode(code_page), "scenario") == f'title = "{title}"'
    except InputError as error:
        assert "encoding" in str(error)


def test_a_long_title_in_a_legacy_code_page_is_not_refused():
    text = 'title = "Температура воды в баке при ступенчатом изменении мощности"'
    assert decode(text.encode("cp1251"), "scenario") == text


def test_a_log_in_an_uncertain_code_page_is_read_with_a_note():
    table = read_table("t,Ток,y\n0,1,2\n1,2,3\n".encode("cp1251"))
    assert "encoding is uncertain" in table.notes[0]
    assert table.columns[1].values.tolist() == [1, 2]
