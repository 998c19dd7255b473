"""From a user's own plant to its answer; sliders, hints, presenting and addresses."""

import json
import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from identifier import Scenario, gallery_names
from tests.helpers import LONG_EXAMPLES

LAPTOP = {"width": 1280, "height": 720}
MATLAB = "A = [0 1 0; 0 0 1; -6 -11 -6];\nB = [0; 0; 2];\nC = [1 0 0];\nD = 0;\nsys = ss(A, B, C, D);"
ONE_OF_EACH_KIND = ("paper-as-printed", "paper", "spring")  # a run that diverges, large matrices, and typed equations
HAS_ENDED = "#run-progress:is([data-state=finished], [data-state=diverged], [data-state=stopped])"
HAS_GHOST = "plot.data.some((trace) => trace.meta.isGhost && trace.x.length > 9)"

# Whether an element lies whole in the window, with nothing of it scrolled away in itself or around it.
IS_IN_VIEW = """(element) => {
  const box = element.getBoundingClientRect();
  const corners = [[box.left + 2, box.top + 2], [box.right - 2, box.bottom - 2]];
  const isUncovered = corners.every((corner) => element.contains(document.elementFromPoint(...corner)));
  return scrollY === 0 && isUncovered && element.scrollHeight <= element.clientHeight + 4;
}"""


def slider(user, label):
    return user.page.get_by_label(f"Slider of {label}", exact=True)


def serious_faults(user):
    found = Axe().run(user.page, options={"resultTypes": ["violations"]}).response["violations"]
    return [(each["id"], each["nodes"][0]["html"]) for each in found if each["impact"] in ("serious", "critical")]


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("x'' = -2*x - 0.5*x' + u(t - 0.4)", [2, 0.5, 0.4]),
        ("N' = 1.8*N*(1 - N(t - 1)/3)", [1.8, 1, 3]),
        (MATLAB, [-6, -11, -6, 2]),
    ],
    ids=["spring", "logistic", "matlab"],
)
def test_homework_takes_four_actions(user, text, truth):
    user.new("Blank equation")
    expect(user.field("Equations")).to_be_focused()
    if "\n" in text:
        user.paste(user.field("Equations"), text)
    else:
        user.page.keyboard.type(text)
    user.page.keyboard.press("Control+Enter")
    user.expect_state("finished")
    user.expect_text("summary", "\N{CHECK MARK} converged")
    found = json.loads(user.export("Result (JSON)").read_text())["parameters"]
    assert [each["estimate"] for each in found] == pytest.approx(truth, rel=0.01)


def test_typing_fills_the_table_and_names_the_theorem(user):
    user.new("Transfer function")
    user.field("Equations").fill("G(s) = K*exp(-L*s)/(T*s + 1)")
    expect(user.page.locator("#model-preview")).to_contain_text(re.compile("T.*y.*K.*u.*L"))
    user.expect_text("summary", "Theorem 2")
    expect(user.field("Greatest L")).to_have_attribute("placeholder", "2")
    user.field("Value of K").fill("oops")
    user.expect_text("problems", "Value of K")
    user.press("Run")
    user.field("Value of K").fill("2.5")
    user.expect_text("equation", "2.5")
    expect(user.page.locator("#problems p, #refusal p")).to_have_count(0)
    user.field("Role of L").click()
    user.page.get_by_role("option", name="known", exact=True).click()
    user.expect_text("summary", "Theorem 1")
    expect(user.field("Adaptation gain")).to_have_count(0)
    user.switch("Gradient law")
    expect(user.field("Adaptation gain")).to_have_count(1)
    user.page.reload()
    expect(user.field("Role of L")).to_have_value("known")
    assert serious_faults(user) == []


def test_a_slider_runs_again_over_a_ghost_and_leaves_no_history(user):
    slider(user, "x(t)").fill("-3")
    user.wait_for_plot("Coefficients", "Math.abs(plot.data[0].y.at(-1) + 3) < 0.1 && plot.data[0].name === 'x(t)'")
    for value in ("-3.5", "-4", "-4.5", "-2.5"):
        slider(user, "x(t)").fill(value)
    user.wait_for_plot("Coefficients", f"Math.abs(plot.data[0].y.at(-1) + 2.5) < 0.05 && {HAS_GHOST}")
    user.expect_text("identified", "2.5")
    expect(user.page.locator("#heading")).to_be_empty()
    expect(user.field("Plant term 1 A, row 1, column 1")).to_have_value("-2.5")
    assert json.loads(user.export("Result (JSON)").read_text())["parameters"][0]["true"] == -2.5
    user.tab("History")
    user.expect_text("history", "Your runs will be listed here")
    assert Scenario.load(user.download(lambda: user.press("Save"))).document.plant.terms[0].A == [[-2.5]]
    user.example("The paper's example, gradient law")
    slider(user, "x1(t)").fill("-3")
    user.expect_text("stale", "This run is long")
    assert user.page.evaluate("Live.following('run')") is None


def test_a_hint_is_a_button_and_a_presentation_a_link(user, visit):
    user.press("Try a gain of 100")
    user.expect_text("heading", "does not converge")
    user.expect_text("summary", "not converged")
    user.press("Present gain")
    user.switch("Present")
    expect(user.page.locator("#editor")).to_be_hidden()
    user.press("Link")
    hall = visit(user.page.locator("#link-text").input_value(), viewport=LAPTOP)
    expect(hall.page).to_have_url(re.compile("#present$"))
    hall.expect_text("summary", "not converged")
    expect(hall.page.get_by_role("slider")).to_have_count(1)
    slider(hall, "gain").fill("0.3")
    hall.expect_text("summary", "\N{CHECK MARK} converged")
    assert hall.plot("Coefficients").evaluate(IS_IN_VIEW)
    assert hall.page.locator(".sentence").evaluate("(each) => parseFloat(getComputedStyle(each).fontSize)") >= 20
    assert serious_faults(hall) == []


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "names",
    [ONE_OF_EACH_KIND, [name for name in reversed(gallery_names()) if name not in ONE_OF_EACH_KIND]],
    ids=["one of each kind", "the others"],
)
def test_every_example_has_its_answer_in_view(visit, names):
    user = visit(viewport=LAPTOP)
    user.choose("playback", "Full speed")
    for name in names:
        user.example(Scenario.load(name).title)
        user.expect_text("heading", "Notice:")
        user.press("Run")
        user.page.locator("#summary .sentence").wait_for()
        if name in LONG_EXAMPLES:
            user.press("Stop")
        user.page.locator(HAS_ENDED).wait_for()
        expect(user.page.locator(".sentence .badge")).not_to_have_text(re.compile("running|listening"))
        for part in ("#equation", "#identified", ".sentence", "[data-curve=estimates]"):
            assert user.page.locator(part).evaluate(IS_IN_VIEW), (name, part)
        if name == "paper-as-printed":
            user.wait_for_plot("Coefficients", "Math.abs(plot.layout.xaxis.range[1] - 1.96) < 0.01")


def test_views_have_addresses_and_back_works(visit, url):
    user = visit(url + "#lab/certificate", color_scheme="dark")
    expect(user.page.get_by_role("tab", name="Certificate")).to_have_attribute("aria-selected", "true")
    user.press("Certify")
    user.expect_text("certificate", "Matching")
    faults = serious_faults(user)
    for view, button in (("Records", "Fit"), ("Sweeps", "Run sweep")):
        user.switch(view)
        expect(user.page).to_have_url(f"{url}#{view.lower()}")
        expect(user.page.get_by_role("button", name=button, exact=True)).to_be_visible()
        faults += serious_faults(user)
    user.page.go_back()
    expect(user.page.get_by_role("button", name="Fit", exact=True)).to_be_visible()
    user.page.go_back()
    expect(user.page.locator("#certificate")).to_be_visible()
    assert faults == []
