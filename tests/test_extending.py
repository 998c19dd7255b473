"""The guide's examples, each as one file and one registration."""

import importlib.util
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.manual import blocks_of, follow
from identifier import InputError, Scenario, Simulation, certify, read_record, run
from identifier.adaptive.derived.law import DerivedLaw
from identifier.data.reading import formats
from identifier.laws import LAWS
from identifier.scenarios.runner import curve_names
from layouts.editor import equation_form, matrix_form
from layouts.editor.description import describe
from layouts.editor.draft import Draft
from layouts.markup import markup
from layouts.results import tabs
from layouts.results.panels import PANELS, base
from tests.helpers import estimates

GUIDE = Path(__file__).parents[1] / "docs/extending.md"
NEW_LAW = {"identifier.law": "normalised-gradient"}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes one of the guide's files importable from the package that the guide puts it in."""
    monkeypatch.chdir(tmp_path)
    for block in blocks_of(GUIDE):
        if block.title:
            Path(block.title).write_text(block.text, "utf-8")

    def installed(name):
        specification = importlib.util.spec_from_file_location(name, f"{name.rpartition('.')[2]}.py")
        module = importlib.util.module_from_spec(specification)
        specification.loader.exec_module(module)
        monkeypatch.setitem(sys.modules, name, module)
        return module

    return installed


@pytest.fixture
def new_law(install, monkeypatch):
    for name, law in runpy.run_path("law_entry.py")["ENTRY"].items():
        monkeypatch.setitem(LAWS, name, law)
    return install("identifier.adaptive.derived.normalised").NormalisedGradient


def test_the_guides_commands(new_law):
    assert follow(GUIDE) > 0


def test_the_new_laws_error_never_grows_and_survives_a_checkpoint(new_law, quick):
    scenario = quick.updated(NEW_LAW | {"identifier.gain": 5})
    result = run(scenario)
    errors = np.array([result.curves[each.label] - each.true for each in result.parameters])
    assert np.diff(np.linalg.norm(errors, axis=0)).max() < 1e-4
    assert (result.law, result.max_error < 0.005) == ("normalised-gradient", True)
    assert result.curves.names == curve_names(scenario, result.law)

    paused = Simulation(scenario)
    paused.advance(until=33)
    paused.save("paused.npz")
    np.testing.assert_array_equal(estimates(Simulation.load("paused.npz").advance()), estimates(result))


def test_the_page_offers_the_new_law_with_its_own_fields(new_law, quick):
    for form, scenario in ((matrix_form, quick), (equation_form, Scenario.load("spring"))):
        draft = Draft.of(scenario.updated(NEW_LAW))
        assert "Normalised gradient" in str(form.identifier_section(draft))
        description = describe(draft)
        assert description["lawKeys"] == "gain filter"
        assert "normalised gradient runs in its place" in description["theorem"]


def test_a_law_with_no_proof_is_not_called_certified(new_law, quick, monkeypatch):
    monkeypatch.setattr(new_law, "error_dynamics", DerivedLaw.error_dynamics)
    certificate = certify(quick.updated(NEW_LAW))
    assert certificate.verdict == "not-covered"
    assert "has no proof" in certificate.reasons[0]


@pytest.mark.parametrize("example", ["quick-start", "spring"])
def test_a_law_that_is_not_registered_is_refused(example):
    with pytest.raises(InputError, match=r"identifier.law: is 'normalised-gradient', but it should be 'gradient'"):
        Scenario.load(example).updated(NEW_LAW)


def test_the_new_reader_reads_its_format_and_no_other(install, monkeypatch):
    install("identifier.data.reading.npz_files")
    monkeypatch.setattr(formats, "FORMATS", (runpy.run_path("format_entry.py")["ENTRY"], *formats.FORMATS))
    time = 0.5 * np.arange(30)
    np.savez("log.npz", time=time, u=np.sin(time), y=np.cos(time))
    record = read_record("log.npz", input="u", output="y")
    np.testing.assert_array_equal([record.time, record.u, record.y], [time, np.sin(time), np.cos(time)])
    assert read_record(Path(__file__).parent / "logs/past_midnight.xlsx", input="u", output="y").sample_time == 60

    np.savez("objects.npz", u=np.array([{}, {}]), y=np.zeros(2))
    with pytest.raises(InputError, match="holds objects"):
        read_record("objects.npz", input="u", output="y")


def test_the_new_panel_gets_a_tab_and_is_drawn(install, quick, monkeypatch):
    panel = install("layouts.results.panels.relative").PANEL
    monkeypatch.setitem(PANELS, "relative", panel)
    layout = tabs.layout()
    assert "relative-errors" in layout
    assert layout["panel-refreshes"].data["relative"] == "always"

    drawn = {}
    monkeypatch.setattr(base, "set_props", drawn.__setitem__)
    result = run(quick.updated({"run.duration": 5}))
    panel.draw(base.RunOnShow(quick, result.certificate, result))
    assert f"{result.parameters[0].estimate / -2 - 1:.1%}" in markup(drawn["relative-errors"]["children"])
