import csv
import json
import re
import runpy
import tomllib
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect
from scipy.io import loadmat

from benchmarks import harness
from identifier.runs.lab import Lab
from identifier.settings import Settings
from layouts.web.access import COOKIE
from tests.browser.conftest import wipe
from tests.helpers import wait_for

PAPER = "The paper's example, gradient law"
ESTIMATES = "Coefficients"  # the title of their plot
PAST_TYPING_PAUSE = 500  # ms; twice the pause in assets/draft.js


def test_the_first_minute_by_keyboard_in_both_themes(visit):
    user = visit(color_scheme="dark")
    user.expect_text("heading", "the paper's law learns")
    user.page.get_by_role("button", name="Run", exact=True).focus()
    user.page.keyboard.press("Enter")
    user.expect_text("summary", "\N{CHECK MARK} certified")
    user.expect_text("summary", "\N{CHECK MARK} converged")
    user.wait_for_plot(ESTIMATES, "Math.abs(plot.data[0].y.at(-1) + 2) < 0.05 && plot.data[1].y[0] === -2")
    user.wait_for_plot(ESTIMATES, "plot._fullLayout.paper_bgcolor !== '#fff' && plot.data[0].line.color === '#56b4e9'")
    user.press("Switch between light and dark")
    user.wait_for_plot(ESTIMATES, "plot.data[0].line.color === '#0072b2'")


def test_edit_run_watch_zoom_reload_and_stop(user):
    user.example(PAPER)
    user.choose("playback", "100 times real time")
    user.field("Plant term 1 A, row 2, column 1").fill("-2.5")
    user.press("Run")
    user.expect_text("summary", "conditional")
    user.wait_for_plot(ESTIMATES, "plot.data.some((trace) => trace.y[0] === -2.5) && plot.data[0].x.length > 1")
    reached = user.plot(ESTIMATES).evaluate("(plot) => plot.data[0].x.at(-1)")
    user.wait_for_plot(ESTIMATES, f"plot.data[0].x.at(-1) > {reached}")
    user.expect_text("run-progress", "left")

    box = user.plot(ESTIMATES).locator(".nsewdrag").bounding_box()
    user.page.mouse.move(box["x"] + 3, box["y"] + box["height"] / 2)
    user.page.mouse.down()
    user.page.mouse.move(box["x"] + box["width"] * 0.9, box["y"] + box["height"] / 2, steps=4)
    user.page.mouse.up()
    user.plot(ESTIMATES).locator(".legendtoggle").first.click()
    kept = "plot.layout.xaxis.range[1] < 95000 && plot._fullData.some((trace) => trace.visible === 'legendonly')"
    user.wait_for_plot(ESTIMATES, kept)
    reached = user.plot(ESTIMATES).evaluate("(plot) => plot.data[2].x.at(-1)")
    user.wait_for_plot(ESTIMATES, f"plot.data[2].x.at(-1) > {reached} && {kept}")

    user.page.reload()
    expect(user.field("Plant term 1 A, row 2, column 1")).to_have_value("-2.5")
    user.expect_state("running")
    user.press("Stop")
    user.expect_state("stopped")
    user.wait_for_plot(ESTIMATES, f"plot.data[0].x[0] < 1 && plot.data[0].x.at(-1) > {reached}")
    expect(user.page.locator("#stale")).to_be_hidden()


def test_every_view_of_the_results_and_a_certificate_alone(user):
    user.example("The paper's example, least squares")
    user.choose("playback", "Full speed")
    user.run()
    views = {
        "Estimates": [ESTIMATES],
        "Errors": ["Largest error of the estimates", "Largest error of the state"],
        "Signals": ["Input u", "Output y and its estimate", "State error"],
        "Delay map": ["Size of the coefficients at each delay"],
        "Excitation": ["How well each direction is excited", "The worst direction over time"],
        "Certificate": ["Rightmost roots", "Lyapunov-Krasovskii functional V(t)"],
    }
    for tab, titles in views.items():
        user.tab(tab)
        for title in titles:
            user.wait_for_plot(title, "plot.data[0].y.some(Number.isFinite)")
    user.expect_text("certificate", "Stable zero dynamics")
    user.tab("Table")
    expect(user.page.locator("#table tbody tr")).to_have_count(24)
    user.expect_text("table", "cbrt(x2(t - 1.7))")
    expect(user.page.locator("#identified math")).to_have_count(1 + 9)

    user.example("An unstable zero")
    user.press("Certify")
    user.expect_text("certificate", "unstable zero at s = 0.3333")
    expect(user.page.locator("#certificate")).to_be_visible()


def test_playback_stop_change_and_continue(user):
    user.choose("playback", "Real time")
    user.press("Run")
    user.expect_state("running")
    user.press("Stop")
    user.expect_state("stopped")
    assert json.loads(user.export("Result (JSON)").read_text())["time"] < 60
    user.field("Injection K").fill("-1.5")
    expect(user.page.locator("#stale")).to_be_visible()
    user.choose("playback", "Full speed")
    user.press("Continue")
    user.expect_text("summary", "not certified")
    user.expect_state("finished")
    expect(user.page.locator("#stale")).to_be_hidden()
    user.press("Continue")
    user.expect_text("run-progress", "Finished, t = 200 of 200 s")
    expect(user.field("Duration (s)")).to_have_value("200")
    expect(user.page.locator("#stale")).to_be_hidden()

    repeated = runpy.run_path(user.export("Python script"))["result"]
    assert repeated.to_dict() == json.loads(user.export("Result (JSON)").read_text())

    user.field("Candidate delays").fill("0, 2")
    user.page.locator("#continue").dispatch_event("click")  # at once, before the pause that ends the typing
    user.expect_text("refusal", "Candidate delays: cannot change in mid-run")
    user.page.wait_for_timeout(PAST_TYPING_PAUSE)
    user.expect_text("refusal", "Candidate delays: cannot change in mid-run")
    user.field("Candidate delays").fill("0, 1")
    expect(user.page.locator("#refusal")).to_be_empty()


def test_comparing_laws_and_the_history(user):
    errors = "Largest error of the estimates"
    user.choose("playback", "Full speed")
    user.press("Compare laws")
    user.wait_for_plot(
        errors, "plot.data[1].name === 'least squares' && plot.data.slice(0, 2).every((t) => t.x.at(-1) === 100)"
    )
    user.field("Adaptation gain").fill("7")
    user.run()
    user.tab("History")
    entries = user.page.locator("#history .entry")
    expect(entries).to_have_count(3)
    entries.nth(2).get_by_role("button", name="Overlay").click()
    expect(entries.nth(2).get_by_role("button", name="Hide")).to_be_visible()
    user.tab("Errors")
    user.wait_for_plot(errors, "plot.data.length === 4")
    user.tab("History")
    entries.nth(1).get_by_role("button", name="Delete").click()
    expect(entries).to_have_count(2)
    entries.nth(1).get_by_role("button", name="Open").click()
    expect(user.field("Adaptation gain")).to_have_value("0.25")
    expect(user.page.locator("#stale")).to_be_hidden()


def test_taking_results_away(user, visit, tmp_path):
    title = "=1+1 </script><script>window.pwned = 1</script> '''\"\"\""
    user.press("Title and notes")
    user.field("Title").fill(title)
    user.choose("playback", "Full speed")
    user.run()
    rows = list(csv.DictReader(user.export("Curves (CSV)").read_text().splitlines()))
    assert float(rows[-1]["A1 @ 1"]) == pytest.approx(0.8, abs=0.05)
    assert loadmat(user.export("MATLAB data (MAT)"))["estimates"].shape == (len(rows), 4)
    assert runpy.run_path(user.export("Python script"))["result"].title == title
    assert json.loads(user.export("Certificate and proof").read_text())["proofs"][0]["terms"][1]["S"]
    for name, start in (("PNG", b"\x89PNG"), ("SVG", b"<svg")):
        user.plot(ESTIMATES).hover()
        assert user.download(user.plot(ESTIMATES).get_by_label(f"Save as {name}").click).read_bytes().startswith(start)

    (tmp_path / "report.html").write_bytes(user.export("Report (HTML)").read_bytes())
    reader = visit((tmp_path / "report.html").as_uri())
    expect(reader.page.locator("h1")).to_have_text(title)
    expect(reader.page.locator("main")).to_contain_text(re.compile("certified.*Stable zero dynamics", re.DOTALL))
    expect(reader.page.locator(".pair math").first).to_be_visible()
    reader.wait_for_plot(ESTIMATES, "plot.data[0].x.at(-1) === 100")
    assert reader.page.evaluate("window.pwned") is None


def test_two_browsers_do_not_disturb_each_other(visit):
    first = visit()
    second = visit()
    for user in (first, second):
        user.choose("playback", "Real time")
        user.press("Run")
        user.expect_state("running")
    first.press("Stop")
    first.expect_state("stopped")
    second.expect_state("running")
    second.choose("playback", "Full speed")
    second.expect_text("summary", "\N{CHECK MARK} converged")
    first.tab("History")
    expect(first.page.locator("#history .entry")).to_have_count(1)
    first.expect_state("stopped")


@pytest.mark.slow
def test_a_wiped_tab_is_a_stranger(user, url):
    """The tests share tabs, and are independent only if this holds."""
    user.field("Duration (s)").fill("55")
    user.press("Switch between light and dark")
    user.press("Certify")
    user.expect_state("finished")
    user.leave()
    wipe(user.page, url)
    user.page.goto(url + "health")
    assert user.page.evaluate("sessionStorage.length + localStorage.length") == 0
    assert user.context.cookies() == []


@pytest.mark.slow
def test_the_page_works_under_a_prefix_and_a_password(visit, tmp_path):
    with harness.server(tmp_path, prefix="/tools/delay", password="sesame", workers=1) as running:
        user = visit(running.url, http_credentials={"username": "", "password": "sesame"})
        user.choose("playback", "Full speed")
        user.run()
        user.wait_for_plot(ESTIMATES, "plot.data[0].x.at(-1) === 100")
        assert user.export("Estimates (CSV)").read_text().startswith("kind,")
        user.page.goto("about:blank")


def test_tidying_a_long_history_asks_first(user, data_folder, quick):
    lab = Lab(Settings(data=data_folder))
    owner = next(cookie["value"] for cookie in user.context.cookies() if cookie["name"] == COOKIE)
    for _ in range(11):  # far quicker than through the page
        job = lab.start(owner, quick)
        wait_for(lambda job=job: not job.status().active)
    user.choose("playback", "Full speed")
    user.run()
    user.tab("History")
    expect(user.page.locator("#history .entry")).to_have_count(12)
    questions = []

    def accept(dialog):
        questions.append(dialog.message)
        dialog.accept()

    user.page.once("dialog", accept)
    user.press("Delete all but the latest 10")
    expect(user.page.locator("#history .entry")).to_have_count(10)
    assert "cannot be undone" in questions[0]


def test_matrices_become_equations_whose_gain_designs_itself(user):
    user.example("Single-link arm with an angle sensor")
    user.switch("Equations")
    expect(user.field("Value of d21")).to_have_value("-4")
    user.choose("playback", "Full speed")
    user.run()
    user.expect_text("summary", "converged")
    user.wait_for_plot("Parameters", "plot.layout.shapes[0].x1 > 5 && Math.abs(plot.data[0].y.at(-1) + 2) < 0.01")
    user.tab("Certificate")
    user.expect_text("certificate", "sin(y)")
    user.tab("Design")
    user.context.grant_permissions(["clipboard-read", "clipboard-write"])
    user.press("Copy the settings")
    assert len(tomllib.loads(user.page.evaluate("navigator.clipboard.readText()"))["gain"]) == 3
    user.example("Quick start")
    expect(user.page.locator("#editor")).to_have_attribute("data-mode", "form")


def test_behind_a_proxy_with_tls_the_cookie_is_secure(url):
    for headers, is_secure in (
        ({"X-Forwarded-Proto": "https"}, True),
        ({"Forwarded": "proto=https"}, True),
        ({}, False),
    ):
        with closing(HTTPConnection(urlsplit(url).netloc)) as connection:
            connection.request("GET", "/", headers=headers)
            assert ("Secure" in connection.getresponse().headers["Set-Cookie"]) == is_secure
