import pytest
from hypothesis import given
from hypothesis import strategies as st

from identifier import InputError, Scenario, gallery_names, run
from layouts.editor import edits
from layouts.editor.description import describe
from layouts.editor.draft import Draft, Origin
from layouts.editor.equation_fields import EQUATIONS
from layouts.editor.sliders import moved, sliders_of
from layouts.editor.templates import TEMPLATES, draft_with, from_template

SPRING = Scenario.load("spring")
WITH_EQUATIONS = [each for each in map(Scenario.load, gallery_names()) if each.equations]
WITH_EQUATIONS += [
    SPRING.updated({"parameters": {"k": {"range": [0, 9], "guess": 2}, "b": 2}, "input": None, "run": None}),
    SPRING.updated({"model.equations": "x' = -2*x + u", "parameters": None, "identifier": None}),
    SPRING.updated({"model.inputs": ["k", "u"], "parameters.k": None, "input.k": "4", "model.outputs": ["x'", "x"]}),
    SPRING.updated({"parameters.tau.range": None, "identifier": {"gain": 3, "K": [2], "filter": 5}}),
]


def example(name):
    return edits.from_gallery(Origin(name), Draft())


@pytest.mark.parametrize("scenario", WITH_EQUATIONS, ids=lambda each: each.title)
def test_the_form_holds_a_scenario_whole(scenario):
    assert Draft.of(scenario).scenario() == scenario


@pytest.mark.parametrize("name", [name for name in TEMPLATES if name != "blank"])
def test_a_template_converges(name):
    assert run(from_template(name).scenario()).converged


@pytest.mark.parametrize(
    "text",
    [
        "N' = r*N*(1 - N(t - tau)/K)",
        "x' = -x(t - 1) + 0.5*u",
        "G = (s + 3)*exp(-0.3*s)/((s + 1)*(s + 2))",
        "G = 3*exp(-20*s)/(150*s + 1)",
        "x'' = -4000*x - 20*x' + 3000*u",
        "A = [-2 0.5 0.3; 0.4 -1.5 0.7; -0.6 0.2 -1]; B = [1; 0.5; 2]; C = [1 0.3 0];",
        "A = [-1 0; 1 -2]; B = [1 0; 0.5 2]; C = [1 0; 0 1]",
    ],
)
def test_a_plant_with_nothing_else_typed_is_identified(text):
    parameters = run(draft_with(text).scenario()).parameters
    assert parameters
    for each in parameters:
        assert each.estimate == pytest.approx(each.true, rel=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x' = -a*x + b*u", "Theorem 1"),
        ("x' = -a*x + u(t - tau)", "Theorem 2"),
        ("m*x'' = -k*x + b*u", "Make 1 of them known"),
        ("x' = -sin(w*x) + u", "not linear in w"),
    ],
)
def test_the_theorem_is_named_before_a_run(text, words):
    assert words in describe(draft_with(text))["theorem"]


@given(st.sampled_from(sorted(Draft.of(SPRING).text)), st.text("01.,;-[]= exu'\n*()<", max_size=12))
def test_anything_typed_is_described_and_can_be_saved(key, text):
    draft = Draft.of(SPRING)
    if isinstance(draft.text[key], str) and key != "form" and not key.endswith("role"):
        draft.text[key] = text
    found = describe(draft)
    assert ("problems" in found) != ("plant" in found)
    assert draft.text_of_file().startswith("format = 2")


def test_an_edited_example_loses_its_title_and_notes_in_every_editor():
    draft = example("spring")
    assert draft.scenario() == SPRING
    assert "Try least squares" in describe(draft)["heading"]
    as_toml = edits.in_mode(draft, "toml")
    as_toml.toml = as_toml.toml.replace("0.37", "0.4")
    for edited in (moved(draft, "k", 5), as_toml):
        assert (edited.scenario().title, edited.scenario().document.notes) == ("Untitled", "")
        assert describe(edited)["heading"] == ""
    assert "spring" not in moved(draft, "k", 5).text_of_file()
    draft.text |= {"title": "Mine", "parameters.k.value": "5"}
    assert draft.scenario().title == "Mine"
    opened = edits.from_text(SPRING.updated({"run.duration": 5}).to_toml(), draft)
    assert opened.scenario().title == SPRING.title


@pytest.mark.parametrize("name", gallery_names())
def test_every_slider_of_an_example_moves_its_number(name):
    draft = example(name)
    sliders = sliders_of(draft, draft.scenario())
    assert any(slider.group.startswith("True") for slider in sliders)
    for slider in sliders:
        assert slider.range.low <= slider.value <= slider.range.high
        value = round(0.37 * slider.value + 0.63 * slider.range.high, 6)
        after = moved(draft, slider.key, value)
        values = {each.key: each.value for each in sliders_of(after, after.scenario())}
        assert values[slider.key] == pytest.approx(value, rel=0.02)


def test_a_slider_keeps_matching_and_the_candidates():
    skew = Scenario.load("unstable-zero").updated({"model.T0": [1, 2], "plant.terms": [{"A": [[-1, 1], [-2, 0]]}]})
    assert moved(Draft.of(skew), "term1A1", -6).scenario().document.plant.terms[0].A == [[-3, 1], [-6, 0]]
    assert moved(example("quick-start"), "term2delay", 1.5).scenario().document.identifier.delays == [0, 1.5]


def test_a_slider_names_the_numbers_that_were_typed():
    draft = moved(draft_with("2*x' + 4*x = 3*u(t - 0.4)"), "tau", 0.5)
    assert draft.text[EQUATIONS] == "a1*x' + a2*x = b*u(t - tau)"
    system = draft.scenario().equations
    assert (system.known, system.truth) == ({"a1": 2}, {"a2": 4, "b": 3, "tau": 0.5})


@pytest.mark.parametrize("name", ["quick-start", "spring"])
def test_a_conversion_that_is_not_edited_goes_back(name):
    draft = example(name)
    other = "form" if draft.mode == "equations" else "equations"
    converted = edits.in_mode(draft, other)
    assert converted.mode == other
    assert edits.in_mode(converted, draft.mode).scenario() == draft.scenario()


def test_a_refused_conversion_leaves_the_draft_alone():
    draft = example("pendulum")
    with pytest.raises(InputError):
        edits.in_mode(draft, "form")
    assert edits.in_mode(draft, "equations").scenario() == Scenario.load("pendulum")
