from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from identifier import InputError, Scenario, gallery_names
from layouts.editor import edits, matrix_form
from layouts.editor.draft import Draft
from layouts.formulas import true_equations
from layouts.mathml import mathml

RARE = {
    "plant.history": ["sin(t)", 0],
    "plant.x0": None,
    "plant.jumps": [
        {"time": 3, "terms": [{"B": [0, 2]}, {"delay": 1, "G": [0, 1e-7]}]},
        {"time": 4.5, "terms": [{"B": [0, 3]}]},
    ],
    "input.history": "1",
    "noise": {"std": 0.1, "seed": 4, "sample_time": 0.01},
    "identifier.delays": {"A": [1], "B": {"start": 0, "stop": 1, "step": 0.5}},
    "identifier.gain": {"A": [[2, 1], [1, 2]], "B": [1, 2, 3]},
    "identifier.K": [[1], [-2]],
    "identifier.delayed_K": [{"delay": 1, "K": [0, 1]}],
    "identifier.bound": [[-1, 2], 3, 3, 3, 3],
    "identifier.x0": [1, 2],
    "identifier.estimates": [{"kind": "B", "value": 1}],
    "identifier.select": True,
    "run.points": 30,
}
ONE_UNKNOWN = {
    "identifier.delays": {"B": [1]},
    "identifier.gain": [[3]],
    "identifier.K": [2],
    "identifier.bound": [[0, 1]],
}
SCENARIOS = [Scenario.load(name) for name in gallery_names()]
WITH_RARE_KEYS = Scenario.load("paper").updated(RARE)
SCENARIOS += [
    WITH_RARE_KEYS,
    Scenario.load("paper").updated({"plant": None, "identifier.delays": []}),
    Scenario.load("quick-start").updated(ONE_UNKNOWN),
    Scenario.load("quick-start").updated(ONE_UNKNOWN | {"identifier.bound": [4]}),
]


@pytest.mark.parametrize("scenario", [each for each in SCENARIOS if not each.equations], ids=lambda each: each.title)
def test_the_forms_hold_a_scenario_whole(scenario):
    again = Draft.of(scenario).scenario()

    def meaning(each):
        design = each.system.design
        plant = each.system.plant
        settings = each.document.model_dump(exclude={"plant": {"terms", "jumps"}, "identifier": {"K", "gain", "bound"}})
        settings["identifier"].pop("delays")
        regimes = [tuple(regime) for regime in plant.regimes] if plant else []
        return [settings, regimes, design.unknowns, design.gain, design.injection, design.bound, design.auto_K]

    np.testing.assert_equal(meaning(again), meaning(scenario))
    assert Draft.of(again).scenario() == again


@pytest.mark.parametrize("text", ["1,5", "1 5", "abc", "[1"])
def test_a_number_that_could_be_misread_is_an_error(quick, text):
    for key in ("run.duration", "model.C.0.0"):
        draft = Draft.of(quick)
        draft.text[key] = text
        with pytest.raises(InputError, match="not a number"):
            draft.scenario()


@given(st.sampled_from(sorted(Draft.of(WITH_RARE_KEYS).text)), st.text("01.,;:-[]{}= eAx\n^*()", max_size=12))
def test_anything_typed_gives_a_scenario_or_a_message(key, text):
    draft = Draft.of(WITH_RARE_KEYS)
    draft.text[key] = text
    with suppress(InputError):
        assert draft.text_of_file().startswith("format = 1")
        assert mathml(true_equations(draft.scenario())).startswith("<p><math")


def test_pastes_fill_turn_or_refuse(paper):
    draft = Draft.of(paper)
    edits.paste(draft, "model.C.0.1", "[2; 5]")
    edits.paste(draft, "plant.terms.2.A.1.0", "7 8")
    assert draft.scenario().document.model.C == [2, 5]
    assert draft.scenario().document.plant.terms[0].A == [[0, 1], [7, 8]]
    with pytest.raises(InputError, match="does not fit"):
        edits.paste(draft, "plant.terms.2.G.0.0", "1 2; 3 4")


@pytest.mark.parametrize(("cell", "text"), [("plant.terms.1.A.0.0", "1 2; 3 4"), ("model.C.0.0", "[1; 0]")])
def test_a_whole_A_or_vector_sets_the_number_of_states(quick, cell, text):
    draft = Draft.of(quick)
    edits.paste(draft, cell, text)
    assert draft.matrices.n == 2


def test_switching_on_a_matrix_with_no_signal_draws_its_hint(quick):
    draft = Draft.of(quick)
    term = draft.matrices.terms("plant.terms")[0]
    shape_before = matrix_form.region_shape(draft, term)
    draft.text[f"{term}.kinds"].append("D")
    assert matrix_form.region_shape(draft, term) != shape_before
    assert "D needs a formula in phi" in matrix_form.region_content(draft, term)[-1].children


def test_the_equation_keeps_a_formulas_grouping(quick):
    psi = {"model.psi": ["(1 - y)^2/(2 - (y + 1))", "1 - y"], "plant.terms": [{"G": [[3, -2]]}]}
    assert " ".join(true_equations(quick.updated(psi))[0]) == (
        r"x^{\prime} = \dfrac{3\,{\left(1 -y\right)}^{2}}{2 -\left(y +1\right)} -2\,\left(1 -y\right)"
    )
