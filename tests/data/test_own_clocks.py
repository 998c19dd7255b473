"""Signals that are each logged at their own times: in long tables, side by side, and in MAT files."""

import io
from itertools import permutations, zip_longest

import h5py
import numpy as np
import pytest

from identifier import InputError
from identifier.data.reading.columns import guess_columns, record_of
from tests.data.rig import EPOCH, TIME, U, Y, assert_is_the_experiment, log, mat, moment, read, rows, said, table

CHANGES = [(0.0, 0), (19.5, 1), (39.5, 0), (59.5, 1)]
SAMPLES = list(zip(TIME.tolist(), Y.tolist(), strict=True))
ENTRIES = [("u", t, value) for t, value in CHANGES] + [("y", t, value) for t, value in SAMPLES]


def csv_line(cells):
    return ",".join(map(str, cells))


def assert_has_changes_and_samples(record):
    is_sample = np.isfinite(record.y)
    assert record.time[is_sample] == pytest.approx(TIME)
    assert record.y[is_sample] == pytest.approx(Y)
    assert record.u[is_sample] == pytest.approx(U)
    assert record.time[1:][np.diff(record.u) != 0] == pytest.approx([19.5, 39.5, 59.5])
    assert record.sample_time == pytest.approx(2)
    assert not any(word in said(record) for word in ("missing", "repeated", "gap", "jitter"))


@pytest.mark.parametrize("order", list(permutations(range(3))))
@pytest.mark.parametrize("sorting", ["name", "time", "newest first"])
def test_a_long_table_in_any_order(order, sorting):
    entries = ENTRIES if sorting == "name" else sorted(ENTRIES, key=lambda each: each[1], reverse=sorting != "time")
    lines = [csv_line(row[i] for i in order) for row in [("tag", "time", "value"), *entries]]
    record = read(log(lines))
    assert_has_changes_and_samples(record)
    assert all("y" in lines[row - 1] for row in record.data.rows[np.isfinite(record.y)])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("", "{at:%H:%M:%S.%f} {name} {value}"),
        ("", "{name}: {t} {value}"),
        ("entity_id,state,last_changed", "switch.{name},{word},{at:%Y-%m-%dT%H:%M:%S.%f}Z"),
        ("Tag;Timestamp;Value;Quality;Unit", "{name};{at:%d.%m.%Y %H:%M:%S.%f};{value};Good;{name}"),
        (",result,table,_start,_time,_value,_field,host", ",,{number},2025-01-01T00:00:00Z,{ns},{value},{name},pi"),
    ],
)
def test_long_tables_of_real_tools(header, form):
    def line(name, t, value):
        is_output = name == "y"
        switch_word = "on" if value else "off"
        word = value if is_output else switch_word
        stamps = {"t": t, "at": moment(t), "ns": EPOCH * 10**9 + round(t * 1e9)}
        return form.format(name=name, number=int(is_output), value=value, word=word, **stamps)

    content = log(header, [line(*entry) for entry in ENTRIES])
    assert_has_changes_and_samples(read(content))
    assert guess_columns(table(content)) == (1, 2, 3)


def test_other_signals_in_a_long_table_do_not_matter():
    others = [f"door,{t + 0.3},ajar" for t in TIME[:9]] + [f"noise,{t / 3},{t}" for t in range(300)]
    assert_has_changes_and_samples(read(log("name,t,value", others, map(csv_line, ENTRIES))))


def test_a_bad_quality_is_a_missing_value_with_its_row():
    lines = [f"{name},{t},{value},{'Bad' if t == 10 else 'Good'}" for name, t, value in ENTRIES]
    assert "left out of the fit, first in row 11" in said(read(log("tag,t,value,quality", lines)))


def test_a_state_of_the_rig_makes_no_long_table():
    content = log("t,phase,y", rows(lambda t, u, y: f"{t},{'soak' if u else 'ramp'},{y}"))
    assert read(content, None, "y").y.tolist() == Y.tolist()


def test_a_clock_that_is_set_back_in_a_long_table_is_refused():
    with pytest.raises(InputError, match="goes back by 78 in row 46"):
        read(log("name,t,value", map(csv_line, ENTRIES + ENTRIES[4:20])))


@pytest.mark.parametrize("header", ["t_u,u,t_y,y", "Time,u,Time,y", "Time u (s),u,Time y (s),y", ""])
def test_times_and_values_side_by_side(header):
    lines = [csv_line([*left, *right]) for left, right in zip_longest(CHANGES, SAMPLES, fillvalue=("", ""))]
    assert_has_changes_and_samples(read(log(header, lines), 2, 4))


def test_times_side_by_side_may_be_in_different_units():
    changes_in_ms = [(1000 * t, value) for t, value in CHANGES]
    pairs = zip_longest(SAMPLES, changes_in_ms, fillvalue=("", ""))
    lines = [csv_line([*left, *right]) for left, right in pairs]
    assert_has_changes_and_samples(read(log("t (s),y,t (ms),u", lines)))


def test_rows_may_end_where_the_shorter_pair_does():
    lines = [csv_line([*left, *right]) for left, right in zip_longest(SAMPLES, CHANGES, fillvalue=())]
    assert_has_changes_and_samples(read(log("t1,y,t2,u", lines)))


def test_a_second_time_in_other_units_is_no_second_clock():
    assert_is_the_experiment(read(log("t,u,uptime,y", rows("{t},{u},{t}000,{y}"))))


@pytest.mark.parametrize(
    "content",
    [
        log("t,u,y", rows(lambda t, u, y: f"{t},{u if t < 50 else ''},{y}")),
        log("t,y,u", rows(lambda t, u, y: f"{t},{y},{u}" if t < 50 else f"{t},{y}")),
        log("t,u,t,y", rows(lambda t, u, y: f"{t},{u},{t},{y}" if t < 50 else f",,{t},{y}")),
        log("t,name,value", rows("{t},u,{u}")[:25], rows("{t},y,{y}")),
    ],
    ids=range(4),
)
def test_an_input_that_has_ended_is_not_held(content):
    record = read(content)
    assert_is_the_experiment(record, TIME[:25], U[:25], Y[:25])
    assert "ends before the output, so 15 sample(s) were left out" in said(record)


def test_an_input_that_is_written_only_when_it_changes_is_held():
    assert_is_the_experiment(read(log("t,y,u", rows(lambda t, u, y: f"{t},{y},{'' if t % 20 else u}"))))


def mat_73(fill):
    """HDF5 behind MATLAB's header, laid out as MATLAB does it."""
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as hdf:
        fill(hdf)
    return (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM").ljust(512, b"\0") + file.getvalue()[512:]


def put(group, name, value):
    is_text = isinstance(value, str)
    data = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None] if is_text else np.atleast_2d(value)
    item = group.create_dataset(name, data=data)
    item.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    return item


def structure_with_time(hdf):
    hidden = hdf.create_group("#refs#")
    put(hdf.create_group("out"), "time", TIME)
    signals = hdf["out"].create_group("signals")
    for field, items in (("values", [U, Y]), ("label", ["u", "y"])):
        references = [[put(hidden, f"{field}{i}", item).ref] for i, item in enumerate(items)]
        signals.create_dataset(field, data=references, dtype=h5py.ref_dtype)


def test_nested_mat_files_and_version_73():
    samples = np.array(list(zip(TIME, U, Y, strict=True)), dtype=[(name, object) for name in "tuy"])
    cells = np.empty(2, object)
    cells[:] = [U, Y]
    assert_is_the_experiment(read(mat({"log": samples})))
    assert_is_the_experiment(read(mat({"rig": {"data": cells, "Ts": 2.0}}), "rig.data{1}", "rig.data{2}"))
    assert_is_the_experiment(read(mat_73(structure_with_time)))


def test_each_signal_in_a_mat_file_has_its_own_time():
    times, values = np.transpose(CHANGES)
    scopes = {
        "a": {"time": times, "signals": {"values": values, "label": "u"}},
        "b": {"time": TIME, "signals": {"values": Y, "label": ""}},
    }
    assert_has_changes_and_samples(read(mat(scopes), "u", "b.signals.values"))
    assert_has_changes_and_samples(read(mat({"u": np.array(CHANGES), "y": np.array(SAMPLES)}), "u(2)", "y(2)"))


def test_a_mat_vector_that_fits_no_time_is_refused():
    with pytest.raises(InputError, match="20 values for 40 times"):
        read(mat({"t": TIME, "u": U[::2], "y": Y}))


def test_version_73_reads_nothing_outside_the_file(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["secret"] = Y
    Y.tofile(tmp_path / "raw")

    def fill(hdf):
        for name, values in (("t", TIME), ("u", U), ("y", Y)):
            put(hdf, name, values)
        hdf["linked"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "secret")
        hdf["soft"] = h5py.SoftLink("/linked")
        hdf.create_dataset("stored", Y.shape, float, external=[(str(tmp_path / "raw"), 0, Y.nbytes)])
        layout = h5py.VirtualLayout(Y.shape, float)
        layout[:] = h5py.VirtualSource(str(tmp_path / "other.h5"), "secret", Y.shape)
        hdf.create_virtual_dataset("virtual", layout)

    found = table(mat_73(fill))
    assert [column.name for column in found.columns] == ["t", "u", "y"]
    assert_is_the_experiment(record_of(found, "u", "y"))


def test_version_73_has_the_same_limit():
    with pytest.raises(InputError, match="over 10,000,000 numbers"):
        table(mat_73(lambda hdf: hdf.create_dataset("huge", (10**6, 10**6), float, chunks=True)))


def test_samples_before_an_input_begins_are_left_out():
    record = read(log("t,name,value", rows("{t},u,{u}")[5:], rows("{t},y,{y}")))
    assert_is_the_experiment(record, TIME[:35], U[5:], Y[5:])
    assert "unknown before its first value, so 5 sample(s) were left out" in said(record)
