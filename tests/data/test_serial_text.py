import numpy as np
import pytest

from identifier import InputError
from identifier.data.reading.columns import guess_columns
from tests.data.rig import TIME, U, Y, assert_is_the_experiment, log, moment, read, rows, said, table


def with_chatter(lines, chatter):
    """The lines, with a line of other text after every third."""
    result = []
    for position, line in enumerate(lines):
        result.append(line)
        if position % 3 == 1:
            result.append(chatter)
    return result


@pytest.mark.parametrize(
    "stamp",
    [
        "{at:%H:%M:%S}.120 -> ",
        "{at:%H:%M:%S}.120 > ",
        "[{at:%H:%M:%S}:120] ",
        "[{at:%Y-%m-%d %H:%M:%S}.120] ",
        "{at:%Y-%m-%d %H:%M:%S},120 - Recv: ",
        "{at:%d %b %Y %H:%M:%S},120 - Recv: ",
        "[{t:5}.000000] ",
        "I ({t}000) rig: ",
    ],
)
@pytest.mark.parametrize("values", ["{u},{y}", "{u}\t{y}", "{u} {y}", "u:{u},y:{y}", "u = {u}  y = {y} C"])
def test_a_stamp_is_the_first_column(stamp, values):
    at_start = stamp.format(at=moment(0), t=0)
    content = log(f"{at_start}Booting", with_chatter(rows(stamp + values), f"{at_start}WiFi lost"))
    assert_is_the_experiment(read(content, 2, 3))
    assert guess_columns(table(content)) == (1, 2, 3)


SAME = {
    "a stamped header": log("23:59:29.000 -> u,y", rows("{at:%H:%M:%S}.000 -> {u},{y}")),
    "a stamp and a tab": log("u,y", rows("{at:%H:%M:%S}\t{u},{y}")),
    "the device's own time": log("23:59:29.000 -> millis,u,y", rows("{at:%H:%M}:00.000 -> {t}000,{u},{y}")),
    "pairs": log("Rig 3, Kp=2", with_chatter(rows("t={t} u={u} y={y}"), "Send: M105")),
    "pairs with units": log(rows("Time: {t}000 ms | u: {u} V | y: {y}°C")),
    "pairs with decimal commas": log(rows(lambda t, u, y: f"t={t};u={u};y={y}".replace(".", ","))),
    "pairs in any order": log(rows(lambda t, u, y: f"t:{t},y:{y},u:{u}" if t % 4 else f"u:{u},t:{t},y:{y}")),
    "a pair to a line": log(rows(">t:{t}\n>u:{u}\n>y:{y}")),
    "a stamped pair to a line": log(rows("{at:%H:%M:%S} -> u:{u}\n{at:%H:%M:%S} -> y:{y}")),
    "a stamped name and value": log(rows("{at:%H:%M:%S} -> u {u}\n{at:%H:%M:%S} -> y {y}")),
    "pairs after a number": log(rows("{t} u={u} y={y}")),
    "pairs after a date": log(rows("{at:%Y-%m-%dT%H:%M:%S}Z INFO u={u} y={y} mode=auto")),
    "pairs under a sample time": log("Sample time: 2 s", rows("u:{u} y:{y}")),
    "JSON lines": log(rows('{{"time": "{at:%Y-%m-%d %H:%M:%S}", "u": {u}, "y": {y}}}')),
    "a printer": log(with_chatter(rows("{at:%H:%M:%S} ok y:{y} /0.0 B:20.1 /0.0 u:{u} B@:0"), "echo:busy: processing")),
    "a table with a remark": log("t,u,y,remark", rows("{t},{u},{y},mode=3")),
    "a table with a message": log("t,u,y", with_chatter(rows("{t},{u},{y}"), "7,valve knocked")),
}


@pytest.mark.parametrize("name", SAME)
def test_serial_text_reads_like_a_table(name):
    record = read(SAME[name])
    assert_is_the_experiment(record)
    assert not any(word in said(record) for word in ("missing", "repeated", "gap", "jitter"))


def test_names_of_several_words_stay_apart():
    content = log(rows("t: {t}\nRoom temp: {u} C\nTank temp: {y} C"))
    assert_is_the_experiment(read(content, "Room temp", "Tank temp"))


def test_pairs_that_spaces_split_keep_their_column_numbers():
    assert_is_the_experiment(read(log(rows("t: {t} u: {u} y: {y}")), 4, 6))


def test_a_pair_may_hold_a_status_but_not_a_mistyped_number():
    lines = rows("t={t} u={u} y={y}")
    record = read(log(lines[:5], "t=10 u=0 y=ovf", lines[6:]))
    assert np.isnan(record.y[5])
    assert record.data.rows[5] == 6
    with pytest.raises(InputError, match=r"row 6 has '2O\.5'"):
        read(log(lines[:5], "t=10 u=0 y=2O.5", lines[6:]))


@pytest.mark.parametrize(
    ("sample", "event"),
    [
        ("{t} {y}", "u: {t} {u}"),
        ("{t},{y}", "u,{t},{u}"),
        ("{t},{y}", "# {t} u={u}"),
        ("{t},{y}", "u={u}"),
        ("{at:%H:%M:%S},{y}", "{at:%H:%M:%S} u {word}"),
        ("{at:%H:%M:%S} -> {y}", "{at:%H:%M:%S} -> u {word}"),
        ("t={t} y={y}", "u={word}"),
    ],
)
def test_event_lines_are_the_changes_of_an_input(sample, event):
    lines = rows(sample)
    for place in (30, 20, 10, 0):
        u = int(U[place])
        lines.insert(place, event.format(t=TIME[place], at=moment(TIME[place]), u=u, word="ON" if u else "OFF"))
    record = read(log(lines), "u", "y" if "y=" in sample else 2)
    assert_is_the_experiment(record)
    assert [lines[row - 1] for row in record.data.rows] == rows(sample)
    assert "missing" not in said(record)


def test_a_file_of_settings_is_no_log():
    with pytest.raises(InputError, match="no two columns of numbers"):
        table(log("gain = 2", "delay = 0.8"))


def test_a_word_in_two_rows_is_no_event():
    lines = rows(lambda t, u, y: f"{t},{'half' if t in (10, 20) else u},{y}")
    with pytest.raises(InputError, match="row 7 has 'half'"):
        read(log("t,u,y", lines))
    assert Y[0] == read(log("t,u,y", lines), None, "y").y[0]
