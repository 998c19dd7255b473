import io
import zipfile
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from identifier import InputError, Record, limits, read_record
from identifier.data.reading import formats
from identifier.data.reading.columns import guess_columns, record_of
from identifier.data.reading.formats import read_table
from identifier.data.reading.frames import table_from_arrays
from tests.data.rig import log, mat, table

TIME = np.arange(40) * 0.5
U = np.repeat([0.0, 1250.5, -3.0, 2.0], 10)
Y = np.round(np.sin(TIME) * 3, 4)
START = datetime(2024, 3, 5, 23, 59, 50)


def lines(separator=",", stamp=str, value=str):
    return [separator.join([stamp(t), value(u), value(y)]) for t, u, y in zip(TIME, U, Y, strict=True)]


def dated(pattern):
    return lambda seconds: (START + timedelta(seconds=seconds)).strftime(pattern)


def comma(number):
    return str(number).replace(".", ",")


def read(content, u="u", y="y", **options):
    return record_of(table(content), u, y, **options)


def workbook(rows, first_sheet=None):
    book = openpyxl.Workbook()
    book.active.append(first_sheet or [])
    sheet = book.create_sheet("Data") if first_sheet else book.active
    for row in rows:
        sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


CLEAN = log("t,u,y", lines())
SAME = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page and units": log("t,u,y", "s,%,°C", lines()).encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": log("t;u;y", lines(";", comma, comma)),
    "decimal commas and spaces": log("t u y", lines("  ", comma, comma)),
    "quoted decimal commas": log("t,u,y", lines(",", lambda n: f'"{comma(n)}"', lambda n: f'"{comma(n)}"')),
    "thousands": log("t\tu\ty", lines("\t", str, "{:,}".format)),
    "titles": log("Rig 4, run 2", "Sample time,0.5", "", "t,u,y", lines()),
    "comments": log("% logged today", "# t, u, y", lines()[:9], "# pause, then 1, 2", lines()[9:], "End of log"),
    "one quoted header": log('"t u  y"', lines("\t")),
    "units in the names": log("t [s] | u (V) | y (deg C)", lines(" | ")),
    "trailing separators": log("t;u;y;", ";;;", [line + ";" for line in lines(";")], ";;;"),
    "repeated header": log("t,u,y", lines()[:9], "t,u,y", lines()[9:]),
    "cut last line": CLEAN + "20.0,2",
    "newest first": log("t,u,y", lines()[::-1]),
    "epoch": log("time,u,y", lines(stamp=lambda t: str(1.7e9 + t))),
    "milliseconds": log("time (ms),u,y", lines(stamp=lambda t: str(1000 * t))),
    "iso": log("when,u,y", lines(stamp=dated("%Y-%m-%dT%H:%M:%S.%f+01:00"))),
    "day first": log("when;u;y", lines(";", dated("%d.%m.%Y %H:%M:%S,%f"), comma)),
    "month first": log("when,u,y", lines(stamp=dated("%m/%d/%Y %I:%M:%S.%f %p"))),
    "date and time apart": log("date,time,u,y", lines(stamp=dated("%d-%b-%Y,%H:%M:%S.%f"))),
    "date split by spaces": log("when u y", lines(" ", dated("%Y-%m-%d %H:%M:%S.%f"))),
    "past midnight": log("clock,u,y", lines(stamp=dated("%H:%M:%S.%f"))),
    "a column of words": log("t,u,y,state", [line + ",on" for line in lines()]),
    "xlsx": workbook(
        [
            ["Log"],
            [],
            ["when", "u", "y"],
            *((START + timedelta(seconds=t), u, y) for t, u, y in zip(TIME, U, Y, strict=True)),
        ],
        ["Notes"],
    ),
    "mat": mat({"t": TIME, "u": U[:, None], "y": Y, "Ts": 0.5, "note": "text"}, do_compression=True),
}


@pytest.mark.parametrize("name", SAME)
def test_an_ordinary_file_reads_like_a_clean_one(name):
    record = read(SAME[name])
    assert np.array([record.time, record.u, record.y]) == pytest.approx(np.array([TIME, U, Y]), abs=1e-9)


def test_no_header_and_no_time(tmp_path):
    np.savetxt(tmp_path / "a.dat", np.c_[U, Y])
    (tmp_path / "a.mat").write_bytes(mat({"data": np.c_[U, Y]}, format="4"))
    for name in ("a.dat", "a.mat"):
        assert read_record(tmp_path / name, input=1, output="2", sample_time=0.5).time.tolist() == TIME.tolist()
    assert "counted in samples" in read_record(tmp_path / "a.dat", input=1, output=2).notes[0]


def test_a_new_format_needs_only_its_entry_in_the_register(tmp_path, monkeypatch):
    def read_doubles(content):
        time, u, y = np.frombuffer(content.removeprefix(b"RIG1")).reshape(3, -1)
        return table_from_arrays({"time (ms)": time, "u": u, "y": y})

    doubles = formats.Format("Doubles", recognises=lambda content, name: content.startswith(b"RIG1"), read=read_doubles)
    monkeypatch.setattr(formats, "FORMATS", (doubles, *formats.FORMATS))
    (tmp_path / "run.bin").write_bytes(b"RIG1" + np.array([1000 * TIME, U, Y]).tobytes())
    record = read_record(tmp_path / "run.bin", input="u", output="y")
    np.testing.assert_allclose([record.time, record.u, record.y], [TIME, U, Y])
    assert formats.format_of(CLEAN.encode()).name == "Text"


def test_arrays_make_a_table_only_of_one_length_and_within_the_limits():
    with pytest.raises(InputError, match="different lengths"):
        table_from_arrays({"u": U, "y": Y[1:]})
    with pytest.raises(InputError, match="500 columns"):
        table_from_arrays({f"y{number}": Y for number in range(501)})


def changed(row, line):
    return log("t,u,y", lines()[: row - 2], line, lines()[row - 1 :])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (changed(7, "2.5,0,about 3"), "row 7 has 'about 3'"),
        (changed(2, "0,0,about 3"), "row 2 has 'about 3'"),
        (changed(7, "2.5,0,1,5"), "row 7 has 4 values"),
        (log("t u y", lines(" ")[:5], "2.5 7", lines(" ")[6:]), "row 7 has 2 values"),
        (log("t,u,y", lines(), lines()[:20]), "goes back by 19.5 in row 42"),
        (log("t\tu\ty", [f"{i}\t1,{200 + i}\t{i % 7}" for i in range(20)]), "row 2 has '1,200'"),
        (log("t,u,y", [f"{d:02}/{m:02}/2024,{d},{m}" for m in (1, 2, 3) for d in range(1, 7)]), "day and month"),
        (log("t,u,u", lines()), "both named"),
        (log("t,a,b", lines()), "2 'a', 3 'b'"),
        (log("t,u,y", lines()[:5]), "too short"),
        ("", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 99, "not a text file|no rows"),
        (SAME["xlsx"][:-300], "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old xls workbook"),
        (SAME["mat"][:300], "damaged MAT"),
        (b"MATLAB 7.3".ljust(124) + b"\0\2IM", "-v7"),
    ],
    ids=range(16),
)
def test_an_ambiguous_file_gets_the_cause_and_the_row(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_flaws_are_disclosed_and_never_shift_time():
    rows = lines()
    rows[3] = "1.5,0,NaN"  # no output
    rows[12] = "6.0,,1"  # no input
    rows[20] = "10.07,-3,1"  # late
    repeated_row = rows[5]
    record = read(log("t,u,y", rows[:6], repeated_row, rows[6:25], rows[30:]))
    assert record.time.tolist() == [*TIME[:20], 10.07, *TIME[21:25], *TIME[30:]]
    assert np.isnan(record.y[3])
    assert record.u[12] == 1250.5
    for words in (
        "missing output value(s) were left out of the fit, first in row 5",
        "missing input",
        "repeated",
        "gap",
        "jitters",
    ):
        assert any(words in note for note in record.notes)


def test_a_missing_value_keeps_its_place_when_there_is_no_time():
    rows = [f"{u},{y}" for u, y in zip(U, Y, strict=True)]
    rows[5] = f"{U[5]},"
    record = read(log("u,y", rows), sample_time=0.5)
    np.testing.assert_array_equal(record.time, TIME)
    np.testing.assert_array_equal(record.y, [*Y[:5], np.nan, *Y[6:]])


def test_columns_are_guessed():
    assert guess_columns(read_table(log("Time,T1,Q1", lines()).encode())) == (1, 3, 2)
    assert guess_columns(read_table(log(f"{y} {u}" for u, y in zip(U, Y, strict=True)).encode())) == (None, 2, 1)


def test_files_past_the_limits_are_refused(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.UPLOAD_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 100 MB"):
        read_record(tmp_path / "huge.csv", input=1, output=2)
    with pytest.raises(InputError, match="500 columns"):
        read(log([",".join("1" * 600)] * 20))
    monkeypatch.setattr(limits, "UNZIPPED_BYTES", 1_000_000)
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2_000_000))
    with pytest.raises(InputError, match="unzipped"):
        read_record(tmp_path / "bomb.xlsx", input=1, output=2)


def readable_or_refused(content):
    with suppress(InputError):
        found = read_table(content)
        guess = guess_columns(found)
        record = record_of(found, guess.input, guess.output, guess.time)
        assert isinstance(record, Record)
        assert (np.diff(record.time) > 0).all()


@settings(max_examples=500)
@given(
    st.sampled_from([each for each in SAME.values() if isinstance(each, str)]),
    st.lists(
        st.tuples(st.integers(0, 900), st.integers(0, 200), st.text('0129.,;:-/ \t\n"#eé', max_size=9)), max_size=4
    ),
)
def test_any_edit_of_a_log_gives_a_record_or_a_message(content, edits):
    for start, length, typed in edits:
        content = content[:start] + typed + content[start + length :]
    readable_or_refused(content.encode())


@settings(max_examples=300)
@given(st.binary(max_size=200) | st.text('01.,;: \t\n"-a', max_size=200).map(str.encode))
def test_any_bytes_give_a_record_or_a_message(content):
    readable_or_refused(content)


@settings(max_examples=20)
@given(
    st.sampled_from([SAME["xlsx"], mat({"t": TIME, "u": U, "y": Y})]),
    st.integers(128, 500),
    st.binary(min_size=1, max_size=4),
)
def test_a_damaged_binary_file_gives_a_record_or_a_message(content, place, junk):
    readable_or_refused(content[:place] + junk + content[place + len(junk) :])
