"""Each example teaches what its notes say."""

import numpy as np
import pytest

from identifier import Scenario, gallery_names, run


def tried(name):
    return run(Scenario.load(name))


def large(result, kind):
    return [each.delay for each in result.parameters if each.kind == kind and abs(each.estimate) > 0.05]


def test_every_example_has_its_test():
    assert {f"test_{name.replace('-', '_')}" for name in gallery_names()} <= set(globals())


def test_quick_start():
    result = tried("quick-start")
    assert (result.certificate.verdict, result.law, result.converged) == ("certified", "gradient", True)


def test_paper():
    result = tried("paper")
    assert (result.certificate.verdict, result.converged, len(result.parameters)) == ("conditional", True, 24)
    assert result.max_error < 0.05
    assert result.settling_time == pytest.approx(79_000, rel=0.05)
    assert np.abs(result.curves["eps1"][result.curves.time > 10]).max() < 0.02


def test_paper_least_squares():
    assert tried("paper-least-squares").settling_time < 4


def test_paper_as_printed():
    result = tried("paper-as-printed")
    assert (result.divergence.blame, round(result.time, 2)) == ("plant", 1.96)
    assert result.certificate.margin > 0


@pytest.mark.slow
def test_unknown_delays():
    result = tried("unknown-delays")
    assert len(result.scenario.system.design.unknowns) == 186
    assert [f"{each.kind}{each.index}" for each in result.parameters] == [
        "A1",
        "A2",
        "A1",
        "A2",
        "D1",
        "D2",
        "G1",
        "B1",
        "B1",
    ]
    assert [each.delay for each in result.parameters] == pytest.approx([0, 0, 1, 1, 1.7, 1.7, 0, 0, 2.3], abs=0.01)
    assert result.converged


def test_mackey_glass():
    result = tried("mackey-glass")
    assert (large(result, "G"), result.converged) == ([17], True)


def test_robot_arm():
    result = tried("robot-arm")
    assert (result.certificate.verdict, result.certificate.form, result.converged) == ("certified", "bounded", True)
    assert large(result, "B") == [0.2]


def test_reactor():
    result = tried("reactor")
    ends = {name: result.curves[name][-1] for name in result.curves.names if " @ " in name and result.curves[name][-1]}
    assert list(ends.values()) == [each.estimate for each in result.parameters]
    assert ends == pytest.approx({"A1 @ 0": -1, "A1 @ 4.5": 0.4, "G1 @ 0": -0.5, "B @ 1.5": 0.6}, abs=0.005)
    assert result.settling_time < 100
    assert np.abs(result.curves["A1 @ 0"][result.curves.time > result.settling_time] + 1).max() < 0.05
    delayed = [each for each in result.parameters if each.delay]
    assert [each.delay for each in delayed] == pytest.approx([4.3, 1.6], abs=0.005)
    assert all(0 < each.delay_stderr < 0.005 for each in delayed)


def test_poor_excitation():
    result = tried("poor-excitation")
    assert abs(result.curves["e"][-50:]).max() < 1e-4
    assert (result.max_error > 0.5, result.excitation.verdict) == (True, "insufficient")


def test_parameter_jump():
    result = tried("parameter-jump")
    assert 60 < result.detected_changes[0] < result.settling_time < 65


def test_unstable_zero():
    result = tried("unstable-zero")
    assert (result.certificate.verdict, result.divergence.blame) == ("not-certified", "identifier")
    assert "unstable zero at s = 0.3333" in result.certificate.reasons[0]


def test_spring():
    result = tried("spring")
    assert (result.law, result.certificate.verdict, result.converged) == ("gradient", "conditional", True)
    assert "tau among its candidates" in result.certificate.reasons[0]
    assert 0 < result.design.adapts_from < result.settling_time


def test_pendulum():
    result = tried("pendulum")
    assert (result.certificate.verdict, result.converged) == ("certified", True)
    assert all(abs(each.estimate - each.true) < 2.5 * each.stderr for each in result.parameters)
    assert result.state_estimate == pytest.approx(result.state, abs=0.05)


def test_delayed_logistic():
    assert tried("delayed-logistic").converged


def test_mackey_glass_exponent():
    result = tried("mackey-glass-exponent")
    assert (result.law, result.certificate.verdict, result.converged) == ("output-error", "not-covered", True)
    assert "x(t - tau)^n is not linear in n" in result.certificate.reasons[0]


def test_car_following():
    assert tried("car-following").converged


def test_paper_designed_gain():
    result = tried("paper-designed-gain")
    assert (result.design.adapts_from < 20, result.settling_time < 60, result.converged) == (True, True, True)


def test_robot_arm_angle():
    result = tried("robot-arm-angle")
    assert (result.certificate.verdict, result.certificate.form, result.converged) == ("certified", "derived", True)
    assert large(result, "B") == [0.2]
    assert run(result.scenario.to_equations()).converged
