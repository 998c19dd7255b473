"""What New offers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from identifier.laws import LEAST_SQUARES
from identifier.scenarios.files import Scenario
from layouts.editor.draft import Draft
from layouts.editor.equation_fields import AUTOMATIC_LAW, EQUATIONS, key_of

_MATRICES = {
    "model": {"C": [1, 0], "T0": [0, 1], "terms": [{"delay": 0, "A": [[0, 1], [0, 0]]}]},
    "plant": {"terms": [{"delay": 0, "A": [[0, 1], [-2, -3]], "B": [0, 1]}]},
    "input": {"u": "sin(0.3*t) + sin(0.8*t) + sin(2.1*t) + sin(5.5*t)"},
    "identifier": {"law": LEAST_SQUARES, "gain": "auto", "K": "auto"},
}


class Template(NamedTuple):
    """The text for the box, and true values for its parameters. With no text, it is the matrix form."""

    label: str
    equations: str | None
    values: Mapping[str, str] | None = None


TEMPLATES = {
    "blank": Template("Blank equation", ""),
    "lag": Template("Lag with dead time", "T*y' = K*u(t - L) - y", {"T": "2", "K": "1.5", "L": "0.6"}),
    "oscillator": Template(
        "Oscillator", "x'' = -k*x - c*x' + b*u(t - tau)", {"k": "3", "c": "0.4", "b": "1", "tau": "0.3"}
    ),
    "logistic": Template(
        "Delayed logistic equation", "N' = r*N*(1 - N(t - tau)/K)", {"r": "1.7", "tau": "1.1", "K": "2"}
    ),
    "transfer": Template("Transfer function", "G(s) = 2*exp(-0.4*s)/(s^2 + 1.2*s + 3)"),
    "state-space": Template("State space from MATLAB", "A = [0 1 0; 0 0 1; -2 -4 -3];\nB = [0; 0; 2];\nC = [1 0 0];"),
    "matrices": Template("The paper's matrix form", None),
}


def draft_with(equations: str, values: Mapping[str, str] | None = None) -> Draft:
    """The form for equations, with all else left to its usual values."""
    text: dict[str, Any] = {"form": "equations", EQUATIONS: equations, "identifier.law": AUTOMATIC_LAW}
    for name, value in (values or {}).items():
        text[key_of(name, "value")] = value
    return Draft(mode="equations", text=text)


def from_template(name: str) -> Draft:
    """A new draft."""
    template = TEMPLATES[name]
    if template.equations is None:
        return Draft.of(Scenario(_MATRICES))
    return draft_with(template.equations, template.values)
