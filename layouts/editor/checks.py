"""What follows every edit: errors at their fields, the equation, the previews, and grids of the right size."""

import re
from typing import Any

from dash import ALL, Dash, Input, Output, State, ctx, html, no_update

from identifier.errors import InputError, Problem
from identifier.scenarios.files import Scenario
from layouts.editor.draft import Draft, fingerprint
from layouts.editor.equation import plant_equation
from layouts.editor.form import region_content, region_shape
from layouts.editor.state import stored_draft
from layouts.figures.inputs import input_previews
from layouts.widgets import encode, notice, typeset


def _checked(draft: Draft) -> tuple[Scenario | None, list[Problem], dict[str, str]]:
    """The scenario; or its problems, with the form's key for each field of a list."""
    places: dict[str, str] = {}
    try:
        return Scenario(draft.data(places)) if draft.mode == "form" else draft.scenario(), [], places
    except InputError as error:
        return None, error.problems, places


def _at_fields(problems: list[Problem], places: dict[str, str], keys: set[str]) -> dict[str, str]:
    """Each message under the closest key that the form shows. A cell's message also stands under its matrix."""
    messages: dict[str, str] = {}
    for field, message in problems:
        while field and places.get(field, field) not in keys:
            field = re.sub(r"(\[\d+\]|\.?[^.\[]*)$", "", field, count=1)
        key = places.get(field, field)
        for each in (key, re.sub(r"\.\d+\.\d+$", "", key)):
            messages.setdefault(each, message)
    return messages


def _heading(scenario: Scenario) -> list[Any]:
    lines = [re.fullmatch(r"(Notice:|Try:)?(.*)", line) for line in scenario.document.notes.splitlines()]
    return [html.H2(scenario.title), *(html.P([html.B(line[1]), line[2]]) for line in lines if line)]


def register(app: Dash) -> None:
    """Check the draft whenever it changes."""
    field, region, message = ({"type": kind, "key": ALL} for kind in ("field", "region", "message"))

    @app.callback(
        Output(region, "children"), Output(region, "data-shape"), Input("draft", "data"), State(region, "data-shape")
    )
    def reshape(data: Any, shapes: list[str]) -> tuple[list[Any], list[Any]]:
        draft, changes = stored_draft(data), []
        for state, shown in zip(ctx.states_list[0], shapes, strict=True):
            try:
                shape = region_shape(draft, state["id"]["key"])
                changes.append(
                    (no_update, no_update) if shape == shown else (region_content(draft, state["id"]["key"]), shape)
                )
            except (InputError, ValueError):  # the number of states is being typed, or the term has just gone
                changes.append((no_update, no_update))
        return [content for content, _ in changes], [shape for _, shape in changes]

    @app.callback(
        Output(field, "error"),
        Output(message, "children"),
        Output("problems", "children"),
        Output("toml", "error"),
        Output("settings-print", "data"),
        Input("draft", "data"),
        State(field, "error"),
    )
    def show_problems(data: Any, shown: list[Any]) -> tuple[Any, ...]:
        draft = stored_draft(data)
        scenario, problems, places = _checked(draft)
        fields, matrices = ([output["id"]["key"] for output in group] for group in ctx.outputs_list[:2])
        messages = _at_fields(problems if draft.mode == "form" else [], places, {*fields, *matrices})
        errors = [key in messages and (bool(re.search(r"\.\d+\.\d+$", key)) or messages[key]) for key in fields]
        return (
            [no_update if error == (old or False) else error for error, old in zip(errors, shown, strict=True)],
            [messages.get(key, "") for key in matrices],
            notice(map(str, problems[:6]), "bad"),
            draft.mode == "toml" and bool(problems) and str(problems[0]),
            fingerprint(scenario) if scenario else "invalid",
        )

    @app.callback(
        Output("equation", "children"),
        Output("heading", "children"),
        Input("draft", "data"),
        State("equation", "children"),
    )
    def describe(data: Any, shown: Any) -> tuple[Any, Any]:
        scenario = _checked(stored_draft(data))[0]
        if scenario is None:
            return no_update, no_update
        equation = plant_equation(scenario)
        return no_update if shown and equation == shown["props"]["children"] else typeset(equation), _heading(scenario)

    @app.callback(
        Output("input-course", "data-figure"),
        Output("input-spectrum", "data-figure"),
        Input({"type": "field", "key": "input.u"}, "value"),
        Input("sections", "value"),
        State("draft", "data"),
    )
    def preview(u: str | None, sections: list[str], data: Any) -> tuple[Any, ...]:
        figures = input_previews(u or "0", stored_draft(data).get("run.duration")) if "input" in sections else None
        return tuple(map(encode, figures)) if figures else (no_update, no_update)
