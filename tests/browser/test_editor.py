import re

import pytest
from playwright.sync_api import expect

from identifier import Scenario

PAPER = "The paper's example, least squares"
PHONE_WIDTH = 390


def saved(user):
    return Scenario.load(user.download(lambda: user.press("Save")))


@pytest.mark.slow
def test_grids_follow_the_model_without_losing_entries(user):
    user.example(PAPER)
    user.press("Model")
    corner = user.field("Plant term 1 A, row 2, column 2")
    user.field("States").fill("1")
    expect(corner).to_have_count(0)
    user.field("States").fill("3")
    expect(corner).to_have_value("-4")
    user.field("Plant term 1 A, row 3, column 3").fill("-7")
    user.field("phi(x)").fill("cbrt(x1)\ncbrt(x2)\nsin(x3)")
    user.field("Plant term 3 D, row 3, column 3").fill("1/4")
    terms = saved(user).document.plant.terms
    assert terms[0].A == [[0, 1, 0], [-2, -4, 0], [0, 0, -7]]
    assert terms[2].D[1:] == [[-0.5, -0.8, 0], [0, 0, 0.25]]


def test_cells_take_pastes_and_keep_what_was_typed_with_its_error(user):
    for text in ("A = [0 1; -3 -5.5];", "array([[ 0. ,  1. ],\n   [-3. , -5.5]])", "0\t1\r\n-3\t-5,5\r\n"):
        user.paste(user.field("Plant term 1 A, row 1, column 1"), text)
        expect(user.field("Plant term 1 A, row 2, column 2")).to_have_value("-5.5")
        user.press("Undo")
        expect(user.field("Plant term 1 A, row 1, column 1")).to_have_value("-2")

    cell = user.field("Plant term 2 A, row 1, column 1")
    cell.fill("0.8x")
    expect(cell).to_have_attribute("aria-invalid", "true")
    expect(user.page.locator(".term .message:not(:empty)")).to_contain_text("'0.8x' is not a number")
    user.press("Run")
    user.expect_text("problems", "Plant term 2 A, row 1, column 1")
    user.page.reload()
    expect(cell).to_have_value("0.8x")
    cell.fill("0.8")
    delays = user.field("Candidate delays")
    delays.fill("0, -1")
    expect(delays).to_have_accessible_description("holds a negative delay; delays are 0 or more")
    expect(cell).not_to_have_attribute("aria-invalid", "true")


def test_delays_candidates_gains_input_and_noise(visit):
    user = visit(is_animated=True)
    user.press("Add a delay")
    user.field("Plant term 3 delay").fill("0.35")
    user.field("Plant term 3 A, row 1, column 1").fill("0.125")
    user.press("Remove plant term 2")
    expect(user.field("Plant term 2 delay")).to_have_value("0.35")
    user.expect_text("equation", "0.125")
    user.field("Candidate delays").fill("0:0.35:0.7")
    user.page.get_by_text("Per kind").nth(1).click()
    user.field("Adaptation gain, A").fill("1, 2, 3")
    user.field("Adaptation gain, B").fill("4")
    user.press("Input and noise")
    user.field("u(t)").fill("sin(7*t)")
    user.wait_for_plot(
        "Spectrum", "Math.abs(plot.data[0].x[plot.data[0].y.indexOf(Math.max(...plot.data[0].y))] - 7) < 0.2"
    )
    user.choose("builder-kind", "PRBS")
    user.field("Bit (s)").fill("0.25")
    user.press("Add to u(t)")
    expect(user.field("u(t)")).to_have_value("sin(7*t) + prbs(t, 0.25, 1)")
    user.wait_for_plot("Input", "Math.max(...plot.data[0].y) > 1.9")
    user.field("Noise on y").fill("0.02")
    scenario = saved(user)
    assert scenario.system.design.gain.diagonal().tolist() == [1, 2, 3, 4, 4, 4]
    assert scenario.document.noise.relative == 0.02


def test_the_toml_view_stays_in_step(user):
    user.field("Duration (s)").fill("55")
    edited = {"run.duration": 55, "title": "Untitled", "notes": None}
    user.switch("TOML")
    toml = user.field("Scenario file")
    expect(toml).to_have_value(Scenario.load("quick-start").updated(edited).to_toml())
    text = toml.input_value().replace("[[0.8]]", "[[0.3]]  # my comment")
    toml.fill(text + "[broken")
    user.switch("Matrices")
    user.expect_text("mode-notice", "not valid TOML")
    expect(toml).to_have_value(text + "[broken")
    toml.fill(text)
    user.switch("Matrices")
    expect(user.field("Plant term 2 A, row 1, column 1")).to_have_value("0.3")
    user.switch("TOML")
    expect(toml).to_have_value(text)


def test_opening_files_good_and_bad(user, tmp_path):
    text = Scenario.load("reactor").updated({"title": "<img src=x> & $co$"}).to_toml()
    (tmp_path / "good.toml").write_text(text, "utf-16")
    (tmp_path / "bad.toml").write_text(text.replace("duration", "duratoin"))
    (tmp_path / "huge.toml").write_text("#" * 2_000_000)
    user.upload("Open", tmp_path / "good.toml")
    expect(user.page.locator("#heading h2")).to_have_text("<img src=x> & $co$")
    assert saved(user) == Scenario.from_toml(text)
    user.upload("Open", tmp_path / "huge.toml")
    user.expect_text("editor-notice", "over the limit of 1 MB")
    user.upload("Open", tmp_path / "bad.toml")
    user.expect_text("problems", "did you mean duration?")
    expect(user.field("Scenario file")).to_be_visible()


@pytest.mark.slow
def test_a_link_carries_the_scenario_once(user, visit, url):
    user.field("Duration (s)").fill("77")
    user.press("Link")
    link = user.page.locator("#link-text").input_value()
    friend = visit(link)
    expect(friend.field("Duration (s)")).to_have_value("77")
    friend.field("Duration (s)").fill("88")
    expect(friend.page).to_have_url(url)
    friend.page.reload()
    expect(friend.field("Duration (s)")).to_have_value("88")
    friend.page.goto(link[:-40])
    friend.expect_text("editor-notice", "copy the whole link")


def assert_sliders_are_just_above_the_plot(user):
    sliders = user.page.locator("#sliders:has(input)").bounding_box()
    plot = user.plot("Coefficients").bounding_box()
    gap = plot["y"] - sliders["y"] - sliders["height"]
    assert 0 <= gap < 30
    assert sliders["height"] + plot["height"] < 600


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("width", [PHONE_WIDTH, 1440])
def test_the_layout_fits_and_every_control_has_a_name(visit, width):
    user = visit(viewport={"width": width, "height": 800})
    if width == PHONE_WIDTH:
        assert_sliders_are_just_above_the_plot(user)
    user.example(PAPER)
    for section in ("Model", "Input and noise", "Title and notes"):
        user.press(section)
    user.choose("playback", "Full speed")
    user.run()
    for name in ("Estimates", "Certificate", "Table", "History"):
        user.tab(name)
        assert user.page.evaluate("document.documentElement.scrollWidth") <= width
    for role in ("textbox", "button", "combobox", "checkbox", "radio"):
        named = user.page.get_by_role(role, name=re.compile(r"\S"))
        assert named.count() == user.page.get_by_role(role).count(), role
