import json
import runpy

import pytest

from identifier.cli.main import main
from identifier.scenarios.samples import sample_log

HEATER = "T1*x' = K*u(t - L) - x; T2*z' = x - z; y = z + room"
COLUMNS = ("--input", "u=power", "--output", "y=temperature")


@pytest.fixture
def command(capsys):
    def call(*arguments):
        code = main(list(map(str, arguments)))
        text = capsys.readouterr().out
        if "--json" in arguments:
            return code, json.loads(text, parse_constant=pytest.fail)
        return code, text

    return call


@pytest.fixture
def heater(tmp_path):
    (tmp_path / "heater.csv").write_text(sample_log("heater"))
    return tmp_path / "heater.csv"


def values(found):
    return {each["name"]: each["estimate"] for each in found["parameters"]}


def test_equations_from_a_file_with_every_flag(command, heater, tmp_path):
    (tmp_path / "model.txt").write_text(HEATER.replace("; ", "\r\n"), "utf-16")
    knowledge = "--range", "L=0:40", "--range", "K=0:", "--guess", "T1=50", "--known", "T2=12"
    holding_out = "--validate-range", 900, 1200, "--warm-up", 30
    code, found = command(
        "fit",
        heater,
        "--equations",
        tmp_path / "model.txt",
        *COLUMNS,
        *knowledge,
        *holding_out,
        "--json",
        "--out",
        tmp_path,
    )
    assert (code, found["kind"], found["known"]) == (0, "equations", {"T2": 12})
    assert values(found) == pytest.approx({"T1": 60, "K": 0.8, "L": 7.4, "room": 21}, rel=0.02)
    assert set(found["parameters"][0]) == {"name", "estimate", "stderr"}
    assert (found["rmse"], found["validation_rmse"]) == pytest.approx((0.15, 0.15), rel=0.15)
    assert found["outputs"][0]["validation_rmse"] == found["validation_rmse"]
    assert runpy.run_path(tmp_path / "model.py")["PARAMETERS"]["T2"] == 12


def test_bare_columns_take_the_default_names_and_the_answer_can_be_in_minutes(command, heater):
    code, text = command(
        "fit",
        heater,
        "--equations",
        HEATER,
        "--input",
        2,
        "--output",
        "temperature",
        "--known",
        "T2=0.2",
        "--time-unit",
        "min",
    )
    assert code == 0
    assert "u is the column 'power (%)', held between samples; y is the column 'temperature (C)'" in text
    row_of_T1 = next(line.split() for line in text.splitlines() if line.strip().startswith("T1 "))
    assert float(row_of_T1[1]) == pytest.approx(1, rel=0.02)


def test_a_log_of_any_scenario_and_several_records(command, tmp_path):
    paths = []
    for seed in (1, 2):
        settings = (
            "--set",
            f"input.u=prbs(t, 1.5, {seed})",
            "--set",
            f"plant.x0=[{seed}]",
            "--set",
            "noise.relative=0.01",
        )
        code, log = command("sample", "quick-start", "--set", "run.duration=20", "--sample-time", 0.1, *settings)
        assert (code, log.splitlines()[1]) == (0, "t,u,y")
        paths.append(tmp_path / f"{seed}.csv")
        paths[-1].write_text(log)
    _, found = command(
        "fit", *paths, "--equations", "y' = a*y + d*y(t - h) + b*u", "--input", "u", "--output", "y", "--json"
    )
    assert values(found) == pytest.approx({"a": -2, "d": 0.8, "h": 1, "b": 1.5}, rel=0.02)
    assert [each["y"] for each in found["starting_states"]] == pytest.approx([1, 2], abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "field", "advice"),
    [
        (("--equations", "y' = 2y", *COLUMNS), "equations", "column 7"),
        (("--equations", "model.txt", *COLUMNS), "--equations", "give a file, or the equations"),
        (("--equations", HEATER, *COLUMNS, "--range", "L=40"), "--range", "NAME=LOW:HIGH"),
        (("--equations", HEATER, *COLUMNS, "--known", "K=1", "--known", "K=2"), "--known", "twice"),
        (("--equations", HEATER, *COLUMNS, "--guess", "K=one"), "--guess", "not a number"),
        (("--equations", HEATER, "--input", "v=power", "--output", "y=3"), "input", "'v' is not a name"),
        (("--equations", HEATER, "--input", "u=power", "--output", "w=3"), "output", "choose from x, z, y"),
        (("--equations", HEATER, *COLUMNS, "--time-unit", "fortnights"), "time_unit", "days"),
        (
            ("--input", "power", "--input", "1", "--sample-time", "1", "--output", "3", "--scenario", "quick-start"),
            "input",
            "give one of each",
        ),
        (("--output", "3"), "input", "type the model as equations"),
        (("--input", "power", "--output", "3", "--input-before", "off"), "--input-before", "not a number"),
    ],
)
def test_bad_input_is_named(command, heater, arguments, field, advice):
    code, found = command("fit", heater, *arguments, "--json")
    assert (code, found["problems"][0]["field"]) == (2, field)
    assert advice in found["error"]
