import csv
import json
import re
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from scipy.io import loadmat

import identifier
from benchmarks.harness import environment
from identifier.cli.main import main


@pytest.fixture
def command(capsys):
    """Runs a command line. It gives the exit code, the output (parsed if it is JSON) and the standard error."""

    def call(*arguments):
        code = main(list(map(str, arguments)))
        streams = capsys.readouterr()
        if "--json" in arguments:
            return code, json.loads(streams.out, parse_constant=pytest.fail), streams.err
        return code, streams.out, streams.err

    return call


def test_run_prints_the_promised_fields_and_files(command, tmp_path):
    settings = "--set", "identifier.law=least-squares", "--set", "run.duration=20", "--set", "plant.terms[2].A=[[0.5]]"
    code, result, progress = command("run", "quick-start", *settings, "--json", "--out", tmp_path)
    assert (code, result["outcome"], result["time"]) == (0, "finished", 20)
    assert result["excitation"]["verdict"] == "sufficient"
    assert {"state", "state_estimate", "max_error", "settling_time", "certificate", "warnings"} <= set(result)
    expected = {"kind": "A", "delay": 1, "index": 1, "estimate": 0.5, "true": 0.5, "stderr": 0}
    assert result["parameters"][1] == pytest.approx(expected, abs=1e-4)
    assert "100%" in progress
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"result.json", "scenario.toml", "curves.csv", "parameters.csv", "result.mat"}
    assert json.loads((tmp_path / "result.json").read_text()) == result
    assert loadmat(tmp_path / "result.mat")["time"][-1] == 20
    assert command("run", tmp_path / "scenario.toml", "--json")[1] == result


def test_certify_prints_the_promised_fields(command):
    code, certificate, _ = command("certify", "unstable-zero", "--json")
    assert (code, certificate["verdict"], certificate["P"]) == (0, "not-certified", None)
    assert {"reasons", "margin", "K", "max_lipschitz", "roots"} <= set(certificate)


def test_divergence_exits_with_3(command):
    code, result, _ = command("run", "paper-as-printed", "--json")
    assert (code, result["outcome"], result["divergence"]["blame"]) == (3, "diverged", "plant")


def test_tables_for_reading_keep_text_as_text(command):
    out = command("run", "reactor", "--set", 'title="[red]x[/red] \\u001b[2J"')[1]
    assert "[red]x[/red]  [2J" in out
    assert "x' = f0 + T0 [" in out
    assert "Largest that the LMI tolerates: 2.01" in command("certify", "paper")[1]
    assert identifier.Scenario.from_toml(command("gallery", "paper")[1]) == identifier.Scenario.load("paper")


def test_fit_from_a_sample_log(command, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text(command("sample", "heater")[1].replace("power (%)", "=cmd()"))
    columns = "--input", "2", "--output", "temperature"
    code, found, _ = command(
        "fit", log, *columns, "--order", 2, "--validate-range", 900, 1200, "--json", "--out", tmp_path
    )
    assert code == 0
    assert [found["gain"], found["delay"], *found["time_constants"]] == pytest.approx([0.8, 7.4, 60, 12], rel=0.02)
    assert min(found["fit"], found["validation_fit"]) > 97
    assert next(csv.reader((tmp_path / "validation.csv").read_text().splitlines()))[1] == "'=cmd()"
    assert "2 (chosen)" in command("fit", log, *columns)[1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "quick-strat"], "did you mean quick-start"),
        (["run", "paper", "--set", "run.duration"], "KEY=VALUE"),
        (["run", "unknown-delays", "--set", "model.C=[1, 0]"], "needs C T0 != 0"),
        (["run", "paper", "--set", "model.C=[1,"], "model.C: cannot read"),
        (["run", "paper", "--out", __file__], "cannot write"),
        (["certify"], "SCENARIO"),
        (["fit", "nowhere.csv", "--input", "1", "--output", "2"], "cannot open"),
        (["sweep", "paper", "--vary", "run.step=0"], "run.step"),
    ],
)
def test_bad_input_exits_with_2(command, arguments, words):
    code, answer, message = command(*arguments, "--json")
    assert code == 2
    assert words in message
    assert words in answer["error"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one child")
def test_ctrl_c_keeps_the_result():
    program = """
import sys
from identifier import Simulation
from benchmarks.harness import environment
from identifier.cli.main import main

advance = Simulation.advance

def announce_and_advance(simulation, **limits):
    print(file=sys.stderr)
    return advance(simulation, **limits)

Simulation.advance = announce_and_advance
sys.exit(main(["run", "paper", "--json"]))
"""
    with subprocess.Popen([sys.executable, "-uc", program], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert json.loads(process.communicate()[0])["outcome"] == "stopped"
    assert process.returncode == 0


def test_the_library_never_imports_the_page():
    program = (
        "import sys, identifier.runs.worker, identifier.cli.commands; assert not {'dash', 'layouts'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_a_quick_run_loads_none_of_scipys_slow_parts():
    """Together they take longer to import than all the rest of the command."""
    command = [sys.executable, "-X", "importtime", "-m", "identifier.cli", "run", "quick-start"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = set(re.findall(r"\| +scipy\.(\w+)", report))
    assert "linalg" in loaded
    assert not loaded & {"integrate", "interpolate", "io", "optimize", "signal", "spatial", "stats"}


def test_convert_prints_equations_that_run_and_leave_their_design(command, tmp_path):
    code, text, _ = command("convert", "robot-arm-angle")
    assert code == 0
    assert "x2' = a22*x2 + d21*phi1 + b2_1*u(t - tau1)" in text
    (tmp_path / "arm.toml").write_text(text)
    assert "Derived form: y'' = theta1*g1" in command("certify", tmp_path / "arm.toml")[1]
    _, found, _ = command("run", tmp_path / "arm.toml", "--json", "--out", tmp_path / "out")
    estimates = {each["name"]: round(each["estimate"], 3) for each in found["parameters"]}
    assert estimates == {"a22": -2, "d21": -4, "b2_1": 2}
    assert tomllib.loads((tmp_path / "out/design.toml").read_text())["identifier"]["gain"] == found["design"]["gain"]


def test_fit_keeps_every_repeated_flag(command, tmp_path):
    log = Path(__file__).parents[1] / "logs/two_inputs.csv"
    columns = "--input", "heater1", "--input", "heater2", "--output", "temp1", "--order", 1, "--integrators", 0
    code, found, _ = command(
        "fit", log, *columns, "--input-before", "heater1=0", "--input-before", "heater2=0", "--json"
    )
    assert code == 0
    assert [each["gain"] for each in found["channels"]] == pytest.approx([0.55, 0.1], rel=0.05)
    text = command("fit", log, *columns, "--input-before", 0)[1]
    assert "heater2 to temp1: G(s)" in text
    assert "due to the input" in text
    code, _, error = command("fit", log, *columns, "--order", 2)
    assert code == 2
    assert "--order: is given twice" in error


def test_a_model_that_must_not_be_used_says_so_first(command):
    log = Path(__file__).parents[1] / "logs/unrelated_input.csv"
    text = command("fit", log, "--input", "power", "--output", "temp")[1]
    assert text.startswith("Warning: The input 'power' explains nothing")


def test_a_linear_fit_does_not_load_the_lmi_solver():
    log = Path(__file__).parents[1] / "logs/epoch_ms.csv"
    command = [sys.executable, "-X", "importtime", "-m", "identifier.cli", "fit", log, "--input", "2", "--output", "3"]
    report = subprocess.run([*command, "--order", "1"], capture_output=True, text=True, check=True).stderr
    assert not re.findall(r"\| +(picos|cvxopt)", report)


def test_a_sweep_gives_the_errors_of_direct_runs(tmp_path, quick):
    command = [
        sys.executable,
        "-m",
        "identifier.cli",
        "sweep",
        "quick-start",
        "--json",
        "--vary",
        "identifier.gain=1,2",
    ]
    printed = subprocess.check_output(command, env=environment(tmp_path, workers=1), timeout=120)
    direct = [identifier.run(quick.updated({"identifier.gain": gain})).max_error for gain in (1, 2)]
    assert [case["max_error"] for case in json.loads(printed)["cases"]] == direct
