import io
from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from identifier import InputError, read_record
from tests.data.rig import EPOCH, TIME, U, Y, assert_is_the_experiment, log, moment, read, rows, said, table


def timed(name, stamp, *above):
    return log(*above, f"{name},u,y", rows(lambda t, u, y: f"{stamp(t)},{u},{y}"))


def workbook(header, cells):
    book = openpyxl.Workbook()
    for row in [header, *rows(lambda t, u, y: [*cells(t), u, y])]:
        book.active.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


INFERRED = {
    "seconds since 1970": timed("timestamp", lambda t: EPOCH + t + 0.25),
    "milliseconds since 1970": timed("ts", lambda t: (EPOCH + t) * 10**3),
    "microseconds since 1970": timed("when", lambda t: (EPOCH + t) * 10**6),
    "nanoseconds since 1970": timed("time", lambda t: (EPOCH + t) * 10**9 + 1),
    ".NET ticks": timed("Ticks", lambda t: (62_135_596_800 + EPOCH + t) * 10**7),
    "spreadsheet's day numbers": timed("Time", lambda t: 45730.5 + t / 86400),
    "MATLAB's day numbers": timed("t", lambda t: 739690 + t / 86400),
    "milliseconds, to agree": log("clock,t,u,y", rows("{at:%H:%M:%S},{t}000,{u},{y}")),
    "names no unit": timed("t", lambda t: 36000 + t),
}


@pytest.mark.parametrize("note", INFERRED)
def test_a_unit_that_is_not_stated_gets_a_note(note):
    record = read(INFERRED[note])
    assert record.time == pytest.approx(TIME, abs=1e-4)
    assert note in said(record)
    assert "time (" in said(record)


@pytest.mark.parametrize(
    ("name", "per_second"),
    [
        *((name, 1e3) for name in ("ms", "t_ms", "timeMs", "millis()", "Time [msec]", "elapsed_millis", "Zeit/ms")),
        *((name, 1e6) for name in ("micros", "time_us", "t (µs)", "t (\N{GREEK SMALL LETTER MU}s)", "TimeUS")),
        *(("uptime_ns", 1e9), ("Time in minutes", 1 / 60), ("hours", 1 / 3600), ("day", 1 / 86400)),
        *(("time (10 ms)", 100), ("seconds of day", 1), ("ms_since_boot", 1e3), ("t [d]", 1 / 86400)),
    ],
)
def test_a_unit_in_the_name_is_converted(name, per_second):
    record = read(timed(name, lambda t: (7 + t) * per_second))
    assert_is_the_experiment(record)
    assert "names no unit" not in said(record)


def test_a_unit_in_its_own_row_or_in_the_cells_is_converted():
    assert_is_the_experiment(read(log("x,u,y", "microseconds,,", rows("{t}000000,{u},{y}"))))
    assert_is_the_experiment(read(timed("t", lambda t: f"{t * 1000} ms" if t < 10 else f"{t} s")))


@pytest.mark.parametrize("content", [*list(INFERRED.values())[:-1], timed("t (min)", lambda t: t / 60)], ids=range(9))
def test_the_answer_can_be_in_days_whatever_the_log_is_in(content):
    record = read(content, time_unit="days")
    assert record.time * 86400 == pytest.approx(TIME, abs=1e-4)
    assert record.time_unit == "days"


def test_a_column_with_no_unit_is_in_the_one_asked_for():
    record = read(timed("t", str), time_unit="days")
    assert (record.time[-1], record.time_unit) == (TIME[-1], "days")
    assert "in days, as asked" in said(record)


@pytest.mark.parametrize("stamp", [lambda t: EPOCH * 10**9 + 51 * t, lambda t: f"{EPOCH}.{51 * t:09}"])
def test_nanoseconds_since_1970_keep_their_precision(stamp):
    assert_is_the_experiment(read(timed("time", stamp)), time=51e-9 * TIME)


def test_nanoseconds_in_a_frame_keep_their_precision():
    frame = {"time": EPOCH * 10**9 + 51 * TIME.astype(int), "u": U, "y": Y}
    assert_is_the_experiment(read_record(frame, input="u", output="y"), time=51e-9 * TIME)


@pytest.mark.parametrize("content", [log("u,y", rows("{u},{y}")), timed("sample", lambda t: t // 2)], ids=range(2))
def test_counts_of_samples_are_never_called_seconds(content):
    record = read(content)
    assert (record.time_unit, record.time[-1]) == ("samples", 39)
    assert read(content, sample_time=2).time_unit == "s"


@pytest.mark.parametrize(
    ("line", "interval"),
    [
        ("Sample rate: 1 kHz", 1e-3),
        ("# dt = 0.05", 0.05),
        ("# rig 4, fs=250Hz, gain=2", 4e-3),
        ("Sampling interval (ms),20", 0.02),
        ("Sample Interval,4.000000e-07", 4e-7),
        ("Sample Rate,2.5 MSa/s", 4e-7),
        ("Sample Interval,CH1:0.0000020", 2e-6),
        ("Sample rate: 1,000 samples per second", 1e-3),
        ("Logging interval: 00:01:30", 90),
        ("% Ts = 5 min", 300),
    ],
)
def test_a_sample_time_above_the_data_is_used(line, interval):
    content = log("Logger 3", line, "u,y", rows("{u},{y}"))
    assert table(content).sample_time == pytest.approx(interval)
    assert_is_the_experiment(read(content), time=interval * TIME / 2)
    assert_is_the_experiment(read(content, sample_time=2))
    assert_is_the_experiment(read(log(line, "n,u,y", rows("{i},{u},{y}"))), time=interval * TIME / 2)
    assert_is_the_experiment(read(log(line, "time (s),u,y", rows("{t},{u},{y}"))))


def test_other_rates_are_no_sample_time_and_two_sample_times_are_refused():
    assert read(log("Baud rate: 9600", "Frequency: 50 Hz", "u,y", rows("{u},{y}"))).time_unit == "samples"
    with pytest.raises(InputError, match="but also 'Sample rate: 5 Hz'"):
        read(log("dt = 2 s", "Sample rate: 5 Hz", "u,y", rows("{u},{y}")))


def labview_segment(lines):
    settings = ["Channels\t2\t", "Samples\t20\t20", "X0\t0,0E+0\t0,0E+0", "Delta_X\t2,000000\t2,000000"]
    return [*settings, "***End_of_Header***", "X_Value\tu\ty\tComment", *lines]


_LABVIEW = [line.replace(".", ",") for line in rows("\t{u}\t{y}")]
_BESIDE = ["Record Length,40", "Sample Interval,2.0e+00", "Trigger Point,5", ",", "Source,CH1"] + [","] * 35
SAME = {
    "LabVIEW in segments": log("LabVIEW Measurement", labview_segment(_LABVIEW[:20]), labview_segment(_LABVIEW[20:])),
    "Rigol": log("u,y,t0 =-6.0e-03, tInc = 2.0e+00,", rows("{u},{y},,")),
    "Siglent": log("Record Length,Analog:40", "Source,u,y", "Second,Volt,Volt", rows("{t},{u},{y}")),
    "sec and nanosec": log("stamp.sec,stamp.nanosec,u,y", rows(lambda t, u, y: f"{EPOCH + t},500,{u},{y}")),
    "dated in words": timed("when", lambda t: moment(t).strftime("%a %d %B %Y %H:%M:%S")),
    "compact": timed("when", lambda t: moment(t).strftime("%Y%m%d%H%M%S")),
    "milliseconds after a colon": timed("when", lambda t: moment(t).strftime("%H:%M:%S:250")),
    "minutes past the hour": timed("when", lambda t: moment(t).strftime("%M:%S.0")),
    "durations": timed("when", lambda t: str(timedelta(seconds=86370 + t)).replace(",", "")),
    "newest first": log("when,u,y", rows("{at:%H:%M:%S},{u},{y}")[::-1]),
    "time before date": log("time,date,u,y", rows("{at:%H:%M:%S},{at:%Y-%m-%d},{u},{y}")),
    "bare date at midnight": workbook(["t", "u", "y"], lambda t: [date(2025, 3, 15) if t == 30 else moment(t)]),
    "bare time at midnight": workbook(["t", "u", "y"], lambda t: [time() if t == 30 else moment(t)]),
    "days that pass 1": workbook(
        ["t", "u", "y"], lambda t: [moment(t).time() if t < 30 else datetime(1900, 1, 1, 0, 0, t - 30)]
    ),
    "date cells beside time cells": workbook(
        ["Date", "Time", "u", "y"], lambda t: [moment(t).date(), moment(t).time()]
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_a_form_of_time_reads_as_seconds(name):
    record = read(SAME[name])
    assert_is_the_experiment(record)
    assert "names no unit" not in said(record)


def test_settings_beside_the_data_are_passed_over():
    content = log(f"{setting},,{line}," for setting, line in zip(_BESIDE, rows("{t},{u},{y}"), strict=True))
    assert_is_the_experiment(read(content, 5, 6))


@pytest.mark.parametrize("per_second", [10**3, 10**6, 10**9])
@pytest.mark.parametrize("step", [0.1, 0.7, 1.5])
def test_whole_seconds_and_their_fractions_are_one_time(per_second, step):
    def line(t, u, y):
        whole, part = divmod(round((t / 2 * step + 0.03) * per_second), per_second)
        return f"{EPOCH + whole} {part} {u} {y}"

    assert_is_the_experiment(read(log(rows(line)), 3, 4), time=TIME / 2 * step)


def test_an_input_beside_whole_seconds_is_no_fraction():
    content = log(rows(lambda t, u, y: f"{EPOCH + t // 2} {t * 7 % 255} {y}"))
    assert_is_the_experiment(read(content, 2, 3), time=TIME / 2, u=TIME * 7 % 255)


@settings(max_examples=60)
@given(
    st.dates(date(2001, 1, 1), date(2040, 1, 1)),
    st.sampled_from(["%y-%m-%d", "%y/%m/%d", "%y.%m.%d", "%d.%m.%y", "%d/%m/%y", "%m/%d/%y", "%d-%b-%y", "%m-%d-%Y"]),
)
def test_a_night_is_read_rightly_or_refused_in_any_order_of_the_date(day, form):
    evening = datetime.combine(day, time(23, 59, 30))
    content = timed("t", lambda t: (evening + timedelta(seconds=t)).strftime(f"{form} %H:%M:%S"))
    try:
        assert np.array_equal(read(content).time, TIME)
    except InputError as error:
        assert "day and month" in str(error)
        assert "." not in form  # a date with dots or a month's name has only one order of day and month
        assert "%b" not in form
