"""The library's messages in the page's words: a field by its label, and a term by its signal."""

import re
from typing import Any, cast

from dash import html
from dash.development.base_component import Component

from identifier.models.unknowns import Kind, Unknown
from identifier.scenarios.files import Scenario
from layouts.signals import signal_name

LABELS = {
    "identifier.law": "Law",
    "identifier.delays": "Candidate delays",
    "identifier.gain": "Adaptation gain",
    "identifier.K": "Injection K",
    "identifier.delayed_K": "Delayed injection",
    "identifier.bound": "Bound on the unknowns",
    "identifier.select": "Selection",
    "identifier.filter": "Filter",
    "identifier.forgetting": "Memory",
    "identifier.x0": "Observer's start",
    "identifier.history": "Observer's history",
    "identifier.estimates": "Starting estimates",
    "model.equations": "Equations",
    "model.outputs": "Measured",
    "model.terms": "Known parts",
    "model.lipschitz": "Lipschitz constant of phi",
    "model.phi": "phi(x)",
    "model.psi": "psi(y)",
    "model.C": "C",
    "model.T0": "T0",
    "plant.x0": "x(0)",
    "plant.initial": "Start",
    "plant.history": "History",
    "plant.terms": "Plant",
    "plant.jumps": "Jumps",
    "input.u": "u(t)",
    "input.history": "Input before t = 0",
    "noise.relative": "Noise on y",
    "noise.std": "Noise in units of y",
    "noise.seed": "Noise seed",
    "noise.sample_time": "Noise spacing",
    "run.duration": "Duration",
    "run.step": "Step",
    "run.tolerance": "Tolerance",
    "run.points": "Plot density",
}
# Keys with an index or a name in them: a pattern, and the words that replace it.
_PLACES = (
    (r"\[(\d+)\]\[(\d+)\]", r", row \1, column \2"),
    (r"\bplant\.terms\[(\d+)\]\.", r"Plant term \1 "),
    (r"\bmodel\.terms\[(\d+)\]\.", r"Known term \1 "),
    (r"\bparameters\.(\w+)\.range(\[\d\])?", r"Range of \1"),
    (r"\bparameters\.(\w+)\.guess", r"Guess of \1"),
    (r"\bparameters\.(\w+)(\.true|\.known)?", r"Value of \1"),
    (r"\bplant\.initial\.([\w']+)", r"\1(0)"),
)
_KEY = re.compile(r"\b(?:identifier|model|plant|input|noise|run)\.\w+")
_TERM = re.compile(  # the library's label of an unknown, such as A2 @ 1.7 or B @ 0
    r"\b(?:(?P<kind>[ADG])(?P<component>\d+)|B) @ (?P<delay>\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
)


def in_form_words(text: str, scenario: Scenario | None = None) -> str:
    """Replace a scenario's keys by the labels of their fields. Given the `scenario`, name terms by their signals too.

    >>> in_form_words("Add those delays to identifier.delays.")
    'Add those delays to Candidate delays.'
    >>> in_form_words("plant.terms[2].A[1][1]")
    'Plant term 2 A, row 1, column 1'
    """
    for pattern, words in _PLACES:
        text = re.sub(pattern, words, text)
    text = _KEY.sub(lambda key: LABELS.get(key[0], key[0]), text)
    if scenario is None or scenario.equations:
        return text
    model = scenario.system.model

    def signal(term: re.Match[str]) -> str:
        kind = cast(Kind, term["kind"] or "B")
        component = int(term["component"] or 1) - 1
        if not 0 <= component < model.sizes[kind]:
            return term[0]
        return signal_name(model, Unknown(kind, float(term["delay"]), component))

    return _TERM.sub(signal, text)


def reworded(content: Any, scenario: Scenario | None) -> Any:
    """Apply `in_form_words` to the text of components, in place. Preformatted text is for copying, and stays."""
    if isinstance(content, str):
        return in_form_words(content, scenario)
    if isinstance(content, list):
        return [reworded(each, scenario) for each in content]
    if isinstance(content, Component) and not isinstance(content, html.Pre) and hasattr(content, "children"):
        content.children = reworded(content.children, scenario)
    return content
