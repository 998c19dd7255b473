"""All that the page shows of a draft before it runs: its equations, its notes, its theorem and its sliders."""

import re
from contextlib import suppress
from typing import Any

from dash import html

from identifier.errors import InputError, Problem
from identifier.laws import GRADIENT, law_named
from identifier.scenarios.files import Scenario
from identifier.scenarios.hints import HINTS
from identifier.scenarios.planning import check_plant
from layouts.editor.coverage import coverage_of
from layouts.editor.draft import Draft, Origin, fingerprint
from layouts.editor.equation_fields import TypedForm
from layouts.editor.sliders import sliders_of
from layouts.editor.values import UNTITLED
from layouts.figures.curves import PlottedRun, estimate_figures
from layouts.formulas import true_equations, typed_equations
from layouts.markup import markup
from layouts.mathml import mathml
from layouts.widgets import attributes, badge, encode, notice
from layouts.wording import in_form_words

_MOST_PROBLEMS = 3  # they stand in the place of the verdict, which has few lines
_BLANK = "Type an equation or a transfer function, or paste A, B and C from MATLAB."


def _hint_buttons(origin: Origin) -> html.Div:
    """A button for each of an example's other hints, and one that takes the present hint back."""

    def button(label: str, hint: int | None) -> html.Button:
        data = attributes(data_example=origin.example, data_hint="" if hint is None else hint)
        return html.Button(label, className="file-button", **data)

    hints = HINTS.get(origin.example, ())
    buttons = [button(f"Try {hint.label}", index) for index, hint in enumerate(hints) if index != origin.hint]
    if origin.hint is not None:
        buttons.append(button("Back to the example", None))
    return html.Div(buttons, className="row")


def _heading(scenario: Scenario, origin: Origin | None) -> list[Any]:
    """The title, the notes with their leading word in bold, and an example's hints."""
    parts: list[Any] = []
    if scenario.title != UNTITLED:
        parts.append(html.H2(scenario.title))
    for line in scenario.document.notes.splitlines():
        if note := re.fullmatch(r"(?P<lead>Notice:|Try:)?(?P<rest>.*)", line):
            parts.append(html.P([html.B(note["lead"]), note["rest"]]))
    if origin:
        parts.append(_hint_buttons(origin))
    return parts


def _problems(draft: Draft, problems: list[Problem]) -> str:
    """HTML that names a setting by its key in the TOML editor, and by its label in the forms."""
    if draft.is_blank:
        return markup(html.P(_BLANK))
    lines = [str(problem) for problem in problems[:_MOST_PROBLEMS]]
    if draft.mode != "toml":
        lines = [in_form_words(line) for line in lines]
    return markup(notice(lines, "bad"))


def _keys_in_use(scenario: Scenario) -> list[str]:
    """The settings of the law that have an effect, and whose fields are shown."""
    keys = list(law_named(scenario.law).keys)
    if scenario.law == GRADIENT and not scenario.sampled:
        design = scenario.system.design
        if not (design.auto_gain or design.select):  # only those two use the filtered regressors of least squares
            keys.remove("filter")
    return keys


def _of_scenario(draft: Draft, scenario: Scenario) -> dict[str, Any]:
    """The description of a draft that has no problem."""
    coverage = coverage_of(scenario)
    origin = draft.unedited_origin(scenario)
    theorem = html.P([badge(coverage.word), " ", in_form_words(coverage.sentence, scenario)])
    description = {
        "print": fingerprint(scenario),
        "lawKeys": " ".join(_keys_in_use(scenario)),
        "isMatrices": not scenario.equations,
        "heading": markup(_heading(scenario, origin)),
        "isExample": origin is not None,
        "plant": mathml(true_equations(scenario)),
        "theorem": markup(theorem),
        "sliders": [],
        "figures": {},
    }
    with suppress(InputError):  # with no plant there is nothing to run, and Run says so
        check_plant(scenario)
        unstarted = PlottedRun(job="", scenario=scenario, law=scenario.law)
        preview = estimate_figures([unstarted], log_time=False)
        description["figures"] = {name: encode(figure) for name, figure in preview.items()}
        description["sliders"] = [slider.to_dict() for slider in sliders_of(draft.in_form(), scenario)]
    return description


def describe(draft: Draft, scenario: Scenario | None = None) -> dict[str, Any]:
    """What assets/stage.js shows of a draft, with text as HTML. A caller that has the draft's `scenario` may pass it.

    A draft that is no scenario gets its `problems`, and its typeset `model` if the equations can be read.
    """
    description: dict[str, Any] = {}
    try:
        if draft.mode == "equations":
            equations = TypedForm(draft.text).plant.equations
            description["model"] = mathml(typed_equations(equations))
        return description | _of_scenario(draft, scenario or draft.scenario())
    except InputError as error:
        return description | {"problems": _problems(draft, error.problems), "isBlank": draft.is_blank}
