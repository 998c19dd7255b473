"""Each thing that an example suggests trying does what it promises."""

import pytest

from identifier import Scenario, gallery_names, run
from identifier.scenarios.hints import HINTS, hinted
from tests.helpers import LONG_EXAMPLES


def sooner(result, example, factor=1):
    return factor * result.settling_time < run(Scenario.load(example)).settling_time


def warned(result, words):
    return words in " ".join(result.warnings)


PROMISES = {
    ("quick-start", "a gain of 2"): lambda r: sooner(r, "quick-start", 2),
    ("quick-start", "a gain of 100"): lambda r: abs(r.curves["e"][-50:]).max() < 0.02 < r.max_error,
    ("quick-start", "least squares"): lambda r: r.settling_time < 3,
    ("paper", "a wider pulse"): lambda r: r.settling_time == pytest.approx(22_000, rel=0.05),
    ("paper-least-squares", "1% noise"): lambda r: r.settling_time < 200,
    ("paper-least-squares", "an unknown start"): lambda r: r.settling_time > 10,
    ("paper-as-printed", "psi = y |y|"): lambda r: r.outcome == "finished",
    ("unknown-delays", "a delay off the grid"): lambda r: (
        (len(r.parameters), r.parameters[-1].delay) == (9, pytest.approx(2.347, abs=0.01))
    ),
    ("mackey-glass", "leaving out 17"): lambda r: "not among the candidates" in r.assessment,
    ("robot-arm", "no injection"): lambda r: r.certificate.verdict == "not-certified",
    ("reactor", "candidates up to 4 s"): lambda r: warned(r, "presses on the end"),
    ("poor-excitation", "two sines"): lambda r: sum(each > 1e-6 for each in r.excitation.eigenvalues) == 4,
    ("poor-excitation", "three sines"): lambda r: r.excitation.verdict == "sufficient",
    ("parameter-jump", "the gradient law"): lambda r: not sooner(r, "parameter-jump"),
    ("unstable-zero", "a stable zero"): lambda r: (
        (r.certificate.verdict, r.certificate.zeros[0][0]) == ("certified", pytest.approx(-1 / 3))
    ),
    ("spring", "least squares"): lambda r: sooner(r, "spring") and not r.design.listened,
    ("spring", "a known delay"): lambda r: r.certificate.verdict == "certified",
    ("pendulum", "g unknown too"): lambda r: (
        warned(r, "g and l can change together")
        and [each.name for each in r.parameters if each.stderr is None] == ["g", "l"]
    ),
    ("delayed-logistic", "a delay of 0.6"): lambda r: abs(r.curves["N"][-100:] - 3).max() < 1e-3,
    ("delayed-logistic", "that with least squares"): lambda r: r.settling_time < 5,
    ("mackey-glass-exponent", "a known exponent"): lambda r: (
        (r.law, r.certificate.verdict) == ("least-squares", "conditional")
    ),
    ("car-following", "measuring the speed alone"): lambda r: (
        r.certificate.derivation[0].left == "v''" and r.state_estimate == pytest.approx(r.state, abs=0.1)
    ),
    ("paper-designed-gain", "an unknown start"): lambda r: 100 < r.settling_time < 135,
    ("robot-arm-angle", "least squares"): lambda r: sooner(r, "robot-arm-angle") and not r.design.listened,
}


def test_every_example_has_hints_and_every_hint_its_test():
    assert list(HINTS) == gallery_names()
    assert list(PROMISES) == [(example, hint.label) for example, hints in HINTS.items() for hint in hints]


@pytest.mark.parametrize(
    ("example", "label"),
    [
        pytest.param(example, label, marks=[pytest.mark.slow] if example in LONG_EXAMPLES else [])
        for example, label in PROMISES
    ],
)
def test_a_hint_keeps_its_promise(example, label):
    place = [hint.label for hint in HINTS[example]].index(label)
    result = run(hinted(example, place))
    assert result.converged == ("does not converge" not in HINTS[example][place].promise)
    assert PROMISES[example, label](result)
