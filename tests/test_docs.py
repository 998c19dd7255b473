"""The documentation's examples run, and its lists are complete."""

import json
import re
import runpy
from pathlib import Path

import pytest

import identifier
from benchmarks.manual import follow
from identifier import Certificate, Fit, Result, Scenario, certify, run
from identifier.expressions.formula import FUNCTIONS
from identifier.settings import Settings

ROOT = Path(__file__).parents[1]
FOLLOWED_PAGES = [
    "README.md",
    "docs/teaching.md",
    "docs/tutorials/your-plant.md",
    "docs/tutorials/your-log.md",
    pytest.param("docs/tutorials/the-paper.md", marks=pytest.mark.slow),
]


def page(name):
    return (ROOT / name).read_text("utf-8")


def example(name, language, which=0):
    return re.findall(f"```{language}\n(.*?)```", page(name), re.DOTALL)[which]


@pytest.mark.parametrize(
    ("name", "printed"),
    [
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


@pytest.mark.parametrize("name", FOLLOWED_PAGES)
def test_a_page_goes_as_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow(ROOT / name) > 0
    for picture in tmp_path.glob("*.png"):
        assert f"pictures/{picture.name})" in page(name)


def test_a_page_that_misquotes_its_output_fails(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.md").write_text("```python\nprint('k is 4.4')\n```\n\n```text\nk is 4.0\n```\n")
    with pytest.raises(ValueError, match="quotes 'k is 4"):
        follow(Path("page.md"))


def anchors(path):
    headings = re.findall("^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_and_picture_is_there():
    broken = []
    for path in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", path.read_text("utf-8")):
            target = path.parent / file if file else path
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((path.name, file, anchor))
    assert broken == []


@pytest.mark.parametrize("name", identifier.__all__)
def test_a_public_name_has_an_example(name):
    assert ">>> " in getattr(identifier, name).__doc__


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
