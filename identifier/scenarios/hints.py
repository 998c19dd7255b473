"""Things to try in each example of the gallery. Each is a change of its settings, and a promise of what follows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from identifier.laws import GRADIENT, LEAST_SQUARES
from identifier.scenarios.files import Scenario


class Hint(NamedTuple):
    """`label` follows the word "Try". A promise says so whenever the run does not converge."""

    label: str
    settings: Mapping[str, Any]
    promise: str


_USE_LEAST_SQUARES = {"identifier.law": LEAST_SQUARES}
_USE_GRADIENT = {"identifier.law": GRADIENT}
_PAPERS_SINES = "sin(2.3*t) + sin(10*t) + sin(20.2*t) + sin(35.7*t) + sin(51.9*t)"

HINTS: dict[str, tuple[Hint, ...]] = {
    "quick-start": (
        Hint("a gain of 2", {"identifier.gain": 2}, "The estimates settle in under half the time."),
        Hint(
            "a gain of 100",
            {"identifier.gain": 100},
            "More is not always faster. The law now nulls the output error without learning, and does not converge "
            "within the run.",
        ),
        Hint("least squares", _USE_LEAST_SQUARES, "It settles within 3 s, where the gradient law takes 40."),
    ),
    "paper": (
        Hint(
            "a wider pulse",
            {"input.u": f"{_PAPERS_SINES} + pulse(t, 1, 0.5)", "run.duration": 26_000},
            "With a duty of 0.5 the estimates settle after 22,000 s, where they took 79,000.",
        ),
    ),
    "paper-least-squares": (
        Hint("1% noise", {"noise.relative": 0.01, "run.duration": 200}, "It still converges, within 200 s."),
        Hint(
            "an unknown start",
            {"plant.x0": [0.2, 0], "run.duration": 60},
            "The plant starts at (0.2, 0), and the identifier is not told. It waits that error out, and converges.",
        ),
    ),
    "paper-as-printed": (
        Hint(
            "psi = y |y|",
            {"model.psi": ["y*abs(y)"]},
            "The plant stays bounded. The run does not converge, since this gain needs most of a day.",
        ),
    ),
    "unknown-delays": (
        Hint("a delay off the grid", {"plant.terms[4].delay": 2.347}, "Selection finds 2.347 s to within 0.01 s."),
    ),
    "mackey-glass": (
        Hint(
            "leaving out 17",
            {"identifier.delays.G": [5, 11, 23, 29]},
            "No candidate can stand in for the true delay, so the run does not converge, and says why.",
        ),
    ),
    "robot-arm": (
        Hint(
            "no injection",
            {"identifier.K": [0, 0]},
            "With K = 0 there is no certificate, and the run does not converge.",
        ),
    ),
    "reactor": (
        Hint(
            "candidates up to 4 s",
            {"identifier.delays.stop": 4},
            "The pipe's delay now lies outside the range. The run does not converge, and warns that a delay presses "
            "on that range.",
        ),
    ),
    "poor-excitation": (
        Hint(
            "two sines",
            {"input.u": "2*sin(1.3*t) + 2*sin(0.4*t)"},
            "Two sines pin down four unknowns of the six, so the run still does not converge.",
        ),
        Hint(
            "three sines",
            {"input.u": "2*sin(1.3*t) + 2*sin(0.4*t) + 2*sin(2.5*t)", "identifier.gain": "auto"},
            "Three are the fewest that separate six unknowns. With a designed gain, the estimates converge.",
        ),
    ),
    "parameter-jump": (
        Hint("the gradient law", _USE_GRADIENT, "It follows the jump too, but takes longer to settle."),
    ),
    "unstable-zero": (
        Hint(
            "a stable zero",
            {"model.C": [1, 3], "identifier.gain": "auto"},
            "With y = x1 + 3 x2 the zero is at -1/3. The run is certified, and with a designed gain it converges.",
        ),
    ),
    "spring": (
        Hint("least squares", _USE_LEAST_SQUARES, "It needs no listening, and settles sooner."),
        Hint("a known delay", {"parameters.tau": 0.37}, "Nothing is interpolated, so the certificate is a full one."),
    ),
    "pendulum": (
        Hint(
            "g unknown too",
            {"parameters.g": {"true": 9.81}},
            "Only g/l enters the motion, so the data cannot tell g from l, and the run does not converge.",
        ),
    ),
    "delayed-logistic": (
        Hint(
            "a delay of 0.6",
            {"parameters.tau.true": 0.6},
            "The oscillation dies out before the gradient law has learned from it, so the run does not converge.",
        ),
        Hint(
            "that with least squares",
            {"parameters.tau.true": 0.6, **_USE_LEAST_SQUARES},
            "Least squares also uses the first swings, and converges.",
        ),
    ),
    "mackey-glass-exponent": (
        Hint("a known exponent", {"parameters.n": 10}, "Now least squares applies, with a conditional certificate."),
    ),
    "car-following": (
        Hint(
            "measuring the speed alone",
            {"model.outputs": ["v"]},
            "The hidden gap is eliminated from the derived form, and the estimates still converge.",
        ),
    ),
    "paper-designed-gain": (
        Hint(
            "an unknown start",
            {"plant.x0": [0.2, 0]},
            "The plant starts at (0.2, 0), and the identifier is not told. It converges, in about twice the time.",
        ),
    ),
    "robot-arm-angle": (Hint("least squares", _USE_LEAST_SQUARES, "It needs no listening, and settles sooner."),),
}


def hinted(example: str, place: int) -> Scenario:
    """An example with one of its hints applied, whose promise takes the place of the notes."""
    hint = HINTS[example][place]
    scenario = Scenario.load(example)
    return scenario.updated({**hint.settings, "title": f"{scenario.title}: {hint.label}", "notes": hint.promise})
