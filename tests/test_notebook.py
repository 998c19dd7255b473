"""Results and fits display and plot themselves."""

import base64
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from identifier import Record, Scenario, Simulation, fit, read_record, run

LOGS = Path(__file__).parent / "logs"
HOSTILE = "<b>$\\nonsense$"


def curves_of(axes):
    return {line.get_label(): line for line in axes.lines}


def test_a_result_plots_each_estimate_and_its_true_value(quick):
    result = run(quick.updated({"title": HOSTILE}))
    estimates, outputs, _ = result.plot().axes
    for each in result.parameters:
        assert curves_of(estimates)[each.label].get_ydata()[-1] == each.estimate
    dashed = [line.get_ydata()[-1] for line in estimates.lines if line.get_linestyle() == "--"]
    assert dashed == [-2, 0.8, 1.5, 0]
    np.testing.assert_array_equal(curves_of(outputs)["y"].get_ydata(), result.curves["y"])

    shown = result._repr_html_()
    assert "&lt;b&gt;$\\nonsense$" in shown
    assert f"<td>A1 @ 1</td><td>{result.parameters[1].estimate:.5g}</td>" in shown
    assert base64.b64decode(re.search('base64,(.*?)"', shown)[1]).startswith(b"\x89PNG")


def test_a_true_value_that_jumps_is_drawn_with_its_jump():
    scenario = Scenario.load("parameter-jump")
    dashed = [line for line in run(scenario).plot().axes[0].lines if line.get_linestyle() == "--"]
    assert dashed[0].get_xdata()[1] == scenario.document.plant.jumps[0].time
    assert any(len(set(line.get_ydata())) > 1 for line in dashed)


@pytest.mark.parametrize(
    ("name", "until", "plots"),
    [("paper-as-printed", 10, 3), ("spring", 0, 3), ("delayed-logistic", 20, 2)],
    ids=["diverged", "not begun", "no input"],
)
def test_any_state_of_a_run_can_be_drawn(name, until, plots):
    figure = Simulation(Scenario.load(name)).advance(until=until).plot()
    assert len(figure.axes) == plots
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_fit_plots_its_free_run_beside_a_second_record():
    time = np.arange(80.0)
    first, second = (
        Record(time, time >= start, {HOSTILE: 3 * (1 - np.exp(-np.maximum(time - start - 2.5, 0) / 8))})
        for start in (5, 30)
    )
    found = fit(first, order=1, validation=second)
    own = Figure()
    assert found.plot(own) is own
    fitted, held_out, *inputs = own.axes
    np.testing.assert_array_equal(curves_of(fitted)["free run"].get_ydata(), found.simulated)
    np.testing.assert_array_equal(curves_of(held_out)["measured"].get_ydata(), second.y)
    assert (len(fitted.patches), len(held_out.patches), len(inputs)) == (0, 1, 2)
    assert HOSTILE not in found._repr_html_()


def test_a_warning_that_rules_a_fit_out_is_displayed_first():
    found = fit(read_record(LOGS / "unrelated_input.csv", input="power", output="temp"))
    assert re.match("<p><b>Warning:</b> [^<]*explains nothing", found._repr_html_())
