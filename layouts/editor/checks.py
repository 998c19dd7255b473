"""What follows every edit in the forms: errors at their fields, usual values, previews, and grids of the right size."""

import re
from contextlib import suppress
from typing import Any

from dash import ALL, Dash, Input, Output, State, ctx, no_update

from identifier.errors import InputError, Problem
from identifier.scenarios.files import Scenario
from layouts.editor import equation_form, matrix_form
from layouts.editor.draft import Draft
from layouts.editor.equation_fields import EQUATIONS, TypedForm
from layouts.editor.state import first_input, stored_draft
from layouts.figures.inputs import input_previews
from layouts.widgets import encode
from layouts.wording import in_form_words

_CELL = re.compile(r"\.\d+\.\d+$|(?<=^parameters)\..*")  # what follows the key of a cell's matrix or table


def _problems(draft: Draft) -> tuple[list[Problem], dict[str, str]]:
    """A draft's problems, with the form's key for each field whose own differs."""
    places: dict[str, str] = {}
    if draft.mode == "equations" and not draft.get(EQUATIONS):
        return [], places
    try:
        draft.scenario() if draft.mode == "toml" else Scenario(draft.data(places))
    except InputError as error:
        return error.problems, places
    return [], places


def _at_fields(problems: list[Problem], places: dict[str, str], keys: set[str]) -> dict[str, str]:
    """Each message under the closest key that the form shows. A cell's message also stands under its matrix."""
    messages: dict[str, str] = {}
    for field, message in problems:
        while field and places.get(field, field) not in keys:
            field = re.sub(r"(\[\d+\]|\.?[^.\[]*)$", "", field, count=1)
        key = places.get(field, field)
        for each in (key, _CELL.sub("", key)):
            messages.setdefault(each, in_form_words(message))
    return messages


def _usual_values(draft: Draft) -> dict[str, str]:
    with suppress(InputError):
        if draft.mode == "equations":
            return TypedForm(draft.text).usual
    return {}


def _if_changed(values: list[Any], shown: list[Any]) -> list[Any]:
    return [no_update if (value or None) == (old or None) else value for value, old in zip(values, shown, strict=True)]


def register(app: Dash) -> None:
    """Check the draft whenever it changes."""
    field, region, message = ({"type": kind, "key": ALL} for kind in ("field", "region", "message"))

    @app.callback(
        Output(region, "children"), Output(region, "data-shape"), Input("draft", "data"), State(region, "data-shape")
    )
    def reshape(data: Any, _shapes: list[str]) -> tuple[list[Any], list[Any]]:
        draft = stored_draft(data)
        form = equation_form if draft.form_mode == "equations" else matrix_form
        contents: list[Any] = [no_update] * len(_shapes)
        shapes = contents.copy()
        for place, state in enumerate(ctx.states_list[0]):
            key = state["id"]["key"]
            with suppress(ValueError, KeyError):  # what sets its shape is being typed, or the region has just gone
                if (shape := form.region_shape(draft, key)) != state.get("value"):
                    contents[place] = form.region_content(draft, key)
                    shapes[place] = shape
        return contents, shapes

    @app.callback(
        Output(field, "error"),
        Output(field, "placeholder"),
        Output(message, "children"),
        Output("toml", "error"),
        Input("draft", "data"),
        State(field, "error"),
        State(field, "placeholder"),
    )
    def show_problems(data: Any, errors: list[Any], placeholders: list[Any]) -> tuple[Any, ...]:
        draft = stored_draft(data)
        problems, places = _problems(draft)
        fields, _, tables = ([output["id"]["key"] for output in group] for group in ctx.outputs_list[:3])
        messages = _at_fields([] if draft.mode == "toml" else problems, places, {*fields, *tables})
        usual = _usual_values(draft)
        return (
            _if_changed([key in messages and (bool(_CELL.search(key)) or messages[key]) for key in fields], errors),
            _if_changed([usual.get(*pair) for pair in zip(fields, placeholders, strict=True)], placeholders),
            [messages.get(key, "") for key in tables],
            draft.mode == "toml" and bool(problems) and str(problems[0]),
        )

    @app.callback(
        Output("input-course", "data-figure"),
        Output("input-spectrum", "data-figure"),
        Input("previewed", "data"),
        prevent_initial_call=True,
    )
    def preview(data: Any) -> tuple[Any, ...]:
        found = first_input(stored_draft(data))
        if found is None:
            return "", ""
        figures = input_previews(found.formula or "0", found.duration)
        return tuple(map(encode, figures)) if figures else (no_update, no_update)
