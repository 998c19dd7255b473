"""The documentation's examples run, and its lists are complete."""

import json
import re
import runpy
from pathlib import Path

import pytest

import identifier
from identifier import Certificate, Fit, Result, Scenario, certify, run
from identifier.expressions.formula import FUNCTIONS
from identifier.settings import Settings

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / name).read_text("utf-8")


def example(name, language, which=0):
    return re.findall(f"```{language}\n(.*?)```", page(name), re.DOTALL)[which]


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("README.md", "x' = f0"),
        ("docs/python.md", "certified"),
        ("docs/certificate.md", ""),
        ("docs/equations.md", "{'r': 1.8, 'tau': 1.0, 'K': "),
    ],
)
def test_python_examples(name, printed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("proof.json").write_text(json.dumps(certify(Scenario.load("robot-arm")).to_dict()))
    Path("example.py").write_text(example(name, "python"))
    runpy.run_path("example.py")
    assert capsys.readouterr().out.startswith(printed)


@pytest.mark.parametrize("which", [0, -1], ids=["matrices", "equations"])
def test_the_scenario_examples(which):
    assert run(Scenario.from_toml(example("docs/scenarios.md", "toml", which))).converged


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("python", identifier.__all__),
        ("commands", Result.model_fields),
        ("certificate", Certificate.model_fields),
        ("records", Fit.model_fields),
        ("scenarios", FUNCTIONS),
        ("hosting", [f"DELAYLAB_{name.upper()}" for name in Settings.model_fields]),
    ],
)
def test_everything_public_is_documented(name, words):
    assert set(words) - set(re.findall(r"\w+", page(f"docs/{name}.md"))) == set()
