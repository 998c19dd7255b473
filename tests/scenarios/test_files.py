from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from identifier import InputError, Scenario, gallery_names


@pytest.mark.parametrize("name", gallery_names())
def test_scenarios_survive_writing_and_reading(name):
    scenario = Scenario.load(name)
    assert Scenario.from_toml(scenario.to_toml()).to_dict() == scenario.to_dict()


@given(st.text(max_size=50))
def test_any_title_survives(quick, title):
    assert Scenario.from_toml(quick.updated({"title": title}).to_toml()).title == title


def test_the_gallery_holds_the_reference_scenarios(shared):
    for name in ("paper", "paper-as-printed"):
        theirs = Scenario.load(shared / f"scenarios/{name}.toml")
        assert Scenario.load(name).updated({"title": theirs.title, "notes": None, "identifier.K": [0, 0]}) == theirs


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_ends(quick, tmp_path, encoding, ending):
    scenario = quick.updated({"title": "Café at 20 °C"})
    (tmp_path / "a.toml").write_bytes(scenario.to_toml().replace("\n", ending).encode(encoding))
    assert Scenario.load(tmp_path / "a.toml") == scenario


@pytest.mark.parametrize(
    ("key", "value", "field", "words"),
    [
        ("model.T0", [0, 0], "model.T0", "is zero"),
        ("model.T0", [1], "model.T0", "give 2"),
        ("model.phi", ["x3", "x1"], "model.phi[1]", "x1, x2"),
        ("model.psi", [], "plant.terms[1].G", "model.psi"),
        ("model.C", [1] * 21, "model.C", "limit is 20"),
        ("plant.terms[2].A", [[1, 2]], "plant.terms[2].A", "make it 2 by 2"),
        ("plant.terms[2].A", [[1, "x"], [1, 2]], "plant.terms[2].A[1][2]", "not a number"),
        ("plant.terms[2].delay", -1, "plant.terms[2].delay", "greater than or equal to 0"),
        ("plant.terms[2].delay", 0, "plant.terms[2].A", "second A"),
        ("plant.terms[9].delay", 0, "plant.terms[9].delay", "no entry 9"),
        ("identifier.gian", 1, "identifier.gian", "did you mean gain"),
        ("identifier.gain", 0, "identifier.gain", "positive"),
        ("identifier.gain", {"A": [[1, 2], [2, 1]], "D": 1, "G": 1, "B": 1}, "identifier.gain.A", "positive definite"),
        ("identifier.gain", {"A": 1}, "identifier.gain.D", "missing"),
        ("identifier.delays", [0, 1, 1], "identifier.delays", "twice"),
        ("identifier.delays", {"start": 0, "stop": 1e9, "step": 1e-3}, "identifier.delays", "limit"),
        ("identifier.K", [1], "identifier.K", "2 numbers"),
        ("identifier.bound", [[1, -1]] * 24, "identifier.bound[1]", "low first"),
        ("identifier.law", "mit", "identifier.law", "least-squares"),
        ("run.duration", float("nan"), "run.duration", "not a number"),
        ("run.duration", True, "run.duration", "not a number"),
        ("format", 3, "format", "upgrade"),
    ],
)
def test_errors_name_the_field_and_the_remedy(paper, key, value, field, words):
    with pytest.raises(InputError) as caught:
        paper.updated({key: value})
    assert caught.value.problems[0].field == field
    assert words in caught.value.problems[0].message


def test_candidates_per_kind_and_gains_per_delay(paper):
    delays = {"A": [0, 1], "B": {"start": 0, "stop": 0.3, "step": 0.1}}
    gain = {"A": [2, [[3, 1], [1, 3]]], "B": [4, 5, 6, 7]}
    design = paper.updated({"identifier.delays": delays, "identifier.gain": gain}).system.design
    assert [each.label for each in design.unknowns][3:] == ["A2 @ 1", "B @ 0", "B @ 0.1", "B @ 0.2", "B @ 0.3"]
    assert np.diag(design.gain).tolist() == [2, 2, 3, 3, 4, 5, 6, 7]
    assert design.gain[2, 3] == 1


def test_the_callers_data_is_left_alone(quick):
    data = quick.to_dict()
    scenario = Scenario(data)
    scenario.updated({"plant.terms[1].A": 5})
    data["run"]["duration"] = 1
    scenario.to_dict()["run"]["duration"] = 2
    assert scenario == quick
    assert scenario.to_dict() == Scenario.load("quick-start").to_dict()


def keys_of(data, prefix=""):
    """The dotted key of every table, list and value."""
    if isinstance(data, list):
        data = dict(enumerate(data, 1))
    if not isinstance(data, dict):
        return []
    keys = []
    for name, value in data.items():
        keys.append(f"{prefix}{name}")
        keys += keys_of(value, f"{prefix}{name}.")
    return keys


KEYS = keys_of(Scenario.load("paper").to_dict())
KEYS += [f"identifier.{key}" for key in ("K", "bound", "gain", "delays", "estimates", "history", "delayed_K")] * 5
NAMES = st.sampled_from(["A", "B", "D", "G", "K", "start", "stop", "step", "delay", "kind", "value"])
VALUES = st.recursive(
    st.floats() | st.integers() | st.booleans() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(NAMES, inner, max_size=4),
)


@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2))
def test_any_value_gives_a_scenario_or_a_message(paper, settings):
    try:
        scenario = paper.updated(settings)
    except InputError:
        return
    assert Scenario.from_toml(scenario.to_toml()) == scenario


@given(st.integers(0, 1200), st.integers(0, 30), st.text(max_size=8))
def test_any_edit_of_the_text_gives_a_scenario_or_a_message(paper, start, length, typed):
    text = paper.to_toml()
    with suppress(InputError):
        assert Scenario.from_toml(text[:start] + typed + text[start + length :]).system.model.n > 0
