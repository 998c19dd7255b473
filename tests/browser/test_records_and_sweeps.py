import re
import runpy
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect

from identifier.scenarios.samples import sample_log

LOGS = Path(__file__).parents[1] / "logs"


@contextmanager
def answers_held_back(page, control):
    """Keep a control's callbacks from the server until the block ends, as a slow network might."""
    held = []

    def hold_or_pass(route):
        if control in route.request.post_data:
            held.append(route)
        else:
            route.continue_()

    page.route(re.compile("_dash-update-component"), hold_or_pass)
    yield
    assert held
    while held:
        held.pop(0).continue_()
    page.unroute_all()


def test_from_upload_to_an_exported_model(user, tmp_path):
    name = "<a href='x'>temp</a>"
    text = sample_log("heater").replace(",", ";").replace(".", ",").replace("temperature (C)", name)
    (tmp_path / "rig.csv").write_text(text, "utf-16")
    user.switch("Records")
    user.upload("Choose a log file", tmp_path / "rig.csv")
    expect(user.page.locator("#output-column")).to_have_value(name)
    user.wait_for_plot("The record", "plot.data[0].x.length === 1200")
    expect(user.plot("The record").locator(".ytitle")).to_have_text(name)
    user.field("Hold out from (s)").fill("900")
    user.press("Fit")
    user.expect_text("fit-result", "on held-out data")
    user.expect_text("fit-result", "2 (chosen)")
    for title in ("Free run against the measurement", "Correlation of the residual", "Fit against the delay"):
        user.wait_for_plot(title, "plot.data[0].y.length > 10")
    model = runpy.run_path(user.download(user.page.get_by_role("link", name="python-control").click))
    assert (model["G"].dcgain(), model["delay"]) == pytest.approx((0.8, 7.4), rel=0.02)

    with answers_held_back(user.page, "to-lab"):  # so that the press and the page's loading reach the editor together
        user.page.reload()
        user.expect_text("fit-result", "Model of rig.csv")
        expect(user.page.locator("#output-column")).to_have_value(name)
        with user.page.expect_request(lambda request: "to-lab" in (request.post_data or "")):
            user.press("Open as a scenario")
    user.expect_text("heading", "Fitted model")
    user.choose("playback", "Full speed")
    user.run()
    user.expect_text("summary", "\N{CHECK MARK} converged")


@pytest.mark.slow
def test_a_pasted_table_with_the_labs_model_and_a_second_file(user, tmp_path):
    log = "\n".join(line.partition(",")[2] for line in sample_log("reactor").splitlines()[1:])
    (tmp_path / "second.csv").write_text(log)
    user.example("Reactor with recycle")
    user.switch("Records")
    user.paste(user.page.get_by_role("group", name="Drop or paste a log"), log.replace(",", "\t"))
    user.expect_text("log-notes", "no time column")
    user.field("Sample time (s)").fill("0.125")
    user.upload("Validate on a second file", tmp_path / "second.csv")
    user.expect_text("second-name", "second.csv")
    user.switch("The Lab's model")
    user.press("Fit")
    user.wait_for_plot("Coefficients of states", "plot.data[0].x.length > 1")
    user.expect_text("fit-result", "x(t - 4.3")
    user.wait_for_plot("Free run on the second file", "plot.data.length === 2")


def test_two_inputs_with_their_responses_and_a_report(user, visit):
    user.switch("Records")
    user.upload("Choose a log file", LOGS / "two_inputs.csv")
    expect(user.page.locator("#input-column")).to_have_value("heater1")
    user.choose("more-inputs", "heater2")
    user.field("Input before the log").fill("0")
    user.choose("order", "1")
    user.press("Fit")
    user.expect_text("fit-result", "0.552")
    user.wait_for_plot("Response to a step of 1: heater2 to temp1", "Math.abs(plot.data[1].y.at(-1) - 0.1) < 0.01")
    user.wait_for_plot("Bode plot: heater1 to temp1", "plot.data.filter((trace) => trace.fill).length === 2")
    saved = user.download(user.page.get_by_role("link", name="Report (HTML)").click)
    report = visit(saved.rename(saved.with_suffix(".html")).as_uri())
    expect(report.page.locator("main")).to_contain_text("heater2temp10.096")
    report.wait_for_plot("Bode plot: heater1 to temp1", "plot.data.length === 4")


def test_bad_logs_are_explained_and_a_workbook_is_fitted_by_a_helper(user, tmp_path):
    (tmp_path / "flat.csv").write_text("t,u,y\n" + "".join(f"{i},1,{i % 5}\n" for i in range(50)))
    (tmp_path / "words.txt").write_text("no numbers here")
    user.switch("Records")
    user.upload("Choose a log file", tmp_path / "words.txt")
    user.expect_text("log-notice", "no rows with two or more numbers")
    user.upload("Choose a log file", tmp_path / "flat.csv")
    user.expect_text("log-head", "50 rows")
    user.press("Fit")
    user.expect_text("fit-refusal", "cannot determine a model")
    user.upload("Choose a log file", LOGS / "sensor_spike.csv")
    user.expect_text("log-notes", "1 bad sample: 0 in row 52")
    user.wait_for_plot("The record", "plot.data[1].text.join() === 'row 52'")

    user.upload("Choose a log file", LOGS / "past_midnight.xlsx")
    user.expect_text("log-head", "past_midnight.xlsx")
    user.wait_for_plot("The record", "plot.data[0].x.length === 400")
    user.press("Fit")
    user.expect_text("fit-result", "568.5")


def test_a_sweep_of_two_settings_and_one_that_is_stopped(user):
    user.switch("Sweeps")
    user.field("Values of the setting").fill("1, -2")
    user.press("Run sweep")
    user.expect_text("sweep-refusal", "must be positive")
    user.field("Values of the setting").fill("1, 2")
    user.page.locator("#second-key").fill("identifier.K")
    user.field("Values of the second setting").fill("[-1.5], [0]")
    user.press("Run sweep")
    expect(user.page.locator("#sweep-table tbody tr")).to_have_count(4)
    user.wait_for_plot("Certified region", "plot.data.map((trace) => trace.name).join() === 'certified,not certified'")
    user.wait_for_plot("Settling time (s)", "plot.data[1].y.every((time) => time < 30)")
    user.wait_for_plot("Final error", "plot.data[1].y.every((error) => error < 0.05)")
    table = user.download(user.page.get_by_role("link", name="Table (CSV)").click).read_text()
    assert table.startswith("identifier.gain,identifier.K,outcome")

    user.page.locator("#second-key").fill("")
    user.page.keyboard.press("Escape")
    user.switch("Lab")
    user.example("The paper's example, gradient law")
    user.switch("Sweeps")
    user.press("Run sweep")
    user.expect_state("running", "sweep")
    user.page.locator("#sweep-stop").click()
    user.expect_state("stopped", "sweep")


def parameter_rows(user):
    rows = user.page.locator("#fit-result .answer tbody tr")
    expect(rows.first).to_be_visible()
    return {cells[0]: float(cells[1]) for cells in (row.locator("td").all_inner_texts() for row in rows.all())}


@pytest.mark.slow
def test_silverbox_from_its_typed_equation(shared, user):
    folder = shared / "records/nonlinear"
    user.switch("Records")
    user.upload("Choose a log file", folder / "silverbox-train.csv")
    user.switch("My equations")
    user.field("Equations").fill("y'' = -c*y' - k*y - k3 y^3 + b*u + f")
    user.expect_text("fit-form", "line 1, column 24: an operator is missing; for a product, write k3*y")
    user.field("Equations").fill("y'' = -c*y' - k*y - k3*y^3 + b*u + f")
    expect(user.field("Guess: k3")).to_be_visible()
    expect(user.page.locator("#typed-model math").first).to_be_visible()
    expect(user.field("Output y")).to_have_value("y")
    user.upload("Validate on a second file", folder / "silverbox-test.csv")
    user.expect_text("second-name", "silverbox-test.csv")
    user.press("Fit")
    user.wait_for_plot("The best model so far", "plot.data[1].y.length > 100")
    user.expect_state("finished", "fit")
    expected = {"c": 41.9, "k": 184_270, "k3": 728_170, "b": 186_010, "f": -994}
    assert parameter_rows(user) == pytest.approx(expected, rel=2e-3)
    user.expect_text("fit-result", "RMSE 0.00035")
    user.wait_for_plot("Free run on the second file", "plot.data.length === 2")


def test_equations_with_bound_columns_known_values_and_a_scenario(user):
    user.switch("Records")
    user.press("Simulated heater")
    user.switch("My equations")
    user.field("Equations").fill("T1*x' = K*heat(t - L) - x\nT2*z' = x - z\ny = z + room")
    expect(user.field("Input heat")).to_have_value("power (%)")
    expect(user.field("Output y")).to_have_value("temperature (C)")
    user.field("Known: T2").fill("twelve")
    user.press("Fit")
    user.expect_text("fit-refusal", "Known: T2: 'twelve' is not a number")
    user.field("Known: T2").fill("12")
    user.field("To: L").fill("40")
    user.press("Fit")
    user.expect_state("finished", "fit")
    assert parameter_rows(user) == pytest.approx({"T1": 60, "K": 0.8, "L": 7.4, "room": 21}, rel=0.02)
    user.wait_for_plot("Fit against L", "Math.max(...plot.data[0].x) === 40")
    assert runpy.run_path(user.download(user.page.get_by_role("link", name="Python").click))["INPUTS"] == ["heat"]

    user.page.reload()
    expect(user.field("Known: T2")).to_have_value("12")
    user.press("Open as a scenario")
    user.expect_text("heading", "Fitted model")
    user.choose("playback", "Full speed")
    user.run()
    user.expect_text("summary", "conditional")
    user.expect_text("summary", "\N{CHECK MARK} converged")
    user.wait_for_plot(
        "Larger parameters", "plot.data.some((each) => each.name === 'L' && Math.abs(each.y.at(-1) - 7.4) < 0.2)"
    )
    assert user.export("Simulated log (CSV)").read_text().splitlines()[1] == "t,heat,y"
    assert "T1*x&#x27; = K*heat" in user.export("Report (HTML)").read_text()
