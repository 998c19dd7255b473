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
from layouts.editor.draft import UNTITLED, Draft, Origin, fingerprint
from layouts.editor.equation_fields import EQUATIONS, TypedForm
from layouts.editor.sliders import sliders_of
from layouts.figures.curves import Shown, estimate_figures
from layouts.formulas import true_equations, typed_equations
from layouts.markup import markup
from layouts.mathml import mathml
from layouts.widgets import attributes, badge, encode, notice
from layouts.wording import in_form_words

_MOST_PROBLEMS = 3
_BLANK = "Type an equation or a transfer function, or paste A, B and C from MATLAB."


def _hint_buttons(origin: Origin) -> html.Div:
    def button(label: str, hint: int | None) -> html.Button:
        data = attributes(data_example=origin.example, data_hint="" if hint is None else hint)
        return html.Button(label, className="file-button", **data)

    hints = enumerate(HINTS.get(origin.example, ()))
    buttons = [button(f"Try {hint.label}", place) for place, hint in hints if place != origin.hint]
    return html.Div(
        buttons if origin.hint is None else [*buttons, button("Back to the example", None)], className="row"
    )


def _heading(scenario: Scenario, origin: Origin | None) -> list[Any]:
    lines = (re.fullmatch(r"(Notice:|Try:)?(.*)", line) for line in scenario.document.notes.splitlines())
    notes = [html.P([html.B(line[1]), line[2]]) for line in lines if line]
    title = html.H2(scenario.title) if scenario.title != UNTITLED else None
    return [title, *notes, origin and _hint_buttons(origin)]


def _problems(draft: Draft, problems: list[Problem]) -> str:
    """A file's keys are the words of the TOML editor, and the labels those of the forms."""
    if draft.mode == "equations" and not draft.get(EQUATIONS):
        return markup(html.P(_BLANK))
    lines = map(str, problems[:_MOST_PROBLEMS])
    return markup(notice(lines if draft.mode == "toml" else map(in_form_words, lines), "bad"))


def _keys_in_use(scenario: Scenario) -> list[str]:
    """The settings of the law that have an effect, and whose fields are shown."""
    keys = list(law_named(scenario.law).keys)
    if scenario.law == GRADIENT and not scenario.sampled:
        design = scenario.system.design
        if not (design.auto_gain or design.select):  # only those two listen through the filter of least squares
            keys.remove("filter")
    return keys


def _of_scenario(draft: Draft, scenario: Scenario) -> dict[str, Any]:
    coverage = coverage_of(scenario)
    origin = draft.unedited_origin(scenario)
    found = {
        "print": fingerprint(scenario),
        "lawKeys": " ".join(_keys_in_use(scenario)),
        "isMatrices": not scenario.equations,
        "heading": markup(_heading(scenario, origin)),
        "isExample": origin is not None,
        "plant": mathml(true_equations(scenario)),
        "theorem": markup(html.P([badge(coverage.word), " ", in_form_words(coverage.sentence, scenario)])),
        "sliders": [],
        "figures": {},
    }
    with suppress(InputError):  # with no plant there is nothing to run, and Run says so
        check_plant(scenario)
        preview = estimate_figures([Shown("", scenario, scenario.law)], log_time=False)
        found["figures"] = {name: encode(figure) for name, figure in preview.items()}
        found["sliders"] = [slider.to_dict() for slider in sliders_of(draft.in_form(), scenario)]
    return found


def describe(draft: Draft, scenario: Scenario | None = None) -> dict[str, Any]:
    """For assets/stage.js. Text is HTML. A draft with `problems` has no more than its `model`, if that can be read.

    A caller that has the draft's `scenario` may pass it.
    """
    found: dict[str, Any] = {}
    try:
        if draft.mode == "equations":
            found["model"] = mathml(typed_equations(TypedForm(draft.text).plant.equations))
        return found | _of_scenario(draft, scenario or draft.scenario())
    except InputError as error:
        is_blank = draft.mode == "equations" and not draft.get(EQUATIONS)
        return found | {"problems": _problems(draft, error.problems), "isBlank": is_blank}
