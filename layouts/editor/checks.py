"""What follows every edit in the forms: errors at their fields, usual values, previews, and grids of the right size."""

import re
from contextlib import suppress
from typing import Any

from dash import ALL, Dash, Input, Output, State, ctx, no_update

from identifier.errors import InputError, Problem
from identifier.scenarios.files import Scenario
from layouts.editor import equation_form, matrix_form
from layouts.editor.draft import Draft
from layouts.editor.equation_fields import TypedForm
from layouts.editor.state import first_input, stored_draft
from layouts.figures.inputs import input_previews
from layouts.widgets import encode
from layouts.wording import in_form_words

_CELL = re.compile(r"\.\d+\.\d+$|(?<=^parameters)\..*")  # what follows the key of a cell's matrix or table
_LAST_PART = re.compile(r"(\[\d+\]|\.?[^.\[]*)$")  # of a scenario's key: an index or a name

_FIELDS = {"type": "field", "key": ALL}
_REGIONS = {"type": "region", "key": ALL}
_MESSAGES = {"type": "message", "key": ALL}  # the lines under matrices and tables


def _problems(draft: Draft) -> tuple[list[Problem], dict[str, str]]:
    """A draft's problems, and the form's key for each of the scenario's keys that differs from it."""
    form_keys: dict[str, str] = {}
    if draft.is_blank:
        return [], form_keys
    try:
        if draft.mode == "toml":
            draft.scenario()
        else:
            Scenario(draft.data(form_keys))
    except InputError as error:
        return error.problems, form_keys
    return [], form_keys


def _messages_by_key(problems: list[Problem], form_keys: dict[str, str], shown_keys: set[str]) -> dict[str, str]:
    """Each message under the closest key that the form shows. A cell's message also stands under its matrix."""
    messages: dict[str, str] = {}
    for field, message in problems:
        while field and form_keys.get(field, field) not in shown_keys:
            field = _LAST_PART.sub("", field, count=1)
        key = form_keys.get(field, field)
        matrix_key = _CELL.sub("", key)
        words = in_form_words(message)
        messages.setdefault(key, words)
        messages.setdefault(matrix_key, words)
    return messages


def _field_error(key: str, messages: dict[str, str]) -> str | bool:
    """A field's `error` property. A cell has no room for words, so it is only marked."""
    if key not in messages:
        return False
    return True if _CELL.search(key) else messages[key]


def _usual_values(draft: Draft) -> dict[str, str]:
    with suppress(InputError):
        if draft.mode == "equations":
            return TypedForm(draft.text).usual
    return {}


def _if_changed(values: list[Any], shown: list[Any]) -> list[Any]:
    """Outputs that leave alone each field which already shows its value. None, False and "" count as the same."""
    outputs = []
    for value, old in zip(values, shown, strict=True):
        is_same = value == old or not (value or old)
        outputs.append(no_update if is_same else value)
    return outputs


def _keys_of(components: list[dict[str, Any]]) -> list[str]:
    return [each["id"]["key"] for each in components]


def register(app: Dash) -> None:
    """Check the draft whenever it changes."""

    @app.callback(
        Output(_REGIONS, "children"),
        Output(_REGIONS, "data-shape"),
        Input("draft", "data"),
        State(_REGIONS, "data-shape"),
    )
    def reshape(data: Any, old_shapes: list[str]) -> tuple[list[Any], list[Any]]:
        draft = stored_draft(data)
        form = equation_form if draft.form_mode == "equations" else matrix_form
        contents: list[Any] = [no_update] * len(old_shapes)
        shapes: list[Any] = [no_update] * len(old_shapes)
        for index, key in enumerate(_keys_of(ctx.states_list[0])):
            with suppress(ValueError, KeyError):  # what sets its shape is being typed, or the region has just gone
                shape = form.region_shape(draft, key)
                if shape != old_shapes[index]:
                    contents[index] = form.region_content(draft, key)
                    shapes[index] = shape
        return contents, shapes

    @app.callback(
        Output(_FIELDS, "error"),
        Output(_FIELDS, "placeholder"),
        Output(_MESSAGES, "children"),
        Output("toml", "error"),
        Input("draft", "data"),
        State(_FIELDS, "error"),
        State(_FIELDS, "placeholder"),
    )
    def show_problems(data: Any, old_errors: list[Any], old_placeholders: list[Any]) -> tuple[Any, ...]:
        draft = stored_draft(data)
        fields, _, message_lines, _ = ctx.outputs_list
        field_keys = _keys_of(fields)
        matrix_keys = _keys_of(message_lines)
        problems, form_keys = _problems(draft)
        messages = {}
        toml_error: str | bool = False
        if draft.mode != "toml":
            messages = _messages_by_key(problems, form_keys, {*field_keys, *matrix_keys})
        elif problems:
            toml_error = str(problems[0])
        errors = [_field_error(key, messages) for key in field_keys]
        usual = _usual_values(draft)
        placeholders = [usual.get(key, old) for key, old in zip(field_keys, old_placeholders, strict=True)]
        return (
            _if_changed(errors, old_errors),
            _if_changed(placeholders, old_placeholders),
            [messages.get(key, "") for key in matrix_keys],
            toml_error,
        )

    @app.callback(
        Output("input-signal", "data-figure"),
        Output("input-spectrum", "data-figure"),
        Input("previewed", "data"),
        prevent_initial_call=True,
    )
    def preview(data: Any) -> tuple[Any, Any]:
        u = first_input(stored_draft(data))
        if u is None:
            return "", ""
        figures = input_previews(u.formula or "0", u.duration)
        if figures is None:  # the formula is half typed
            return no_update, no_update
        against_time, spectrum = figures
        return encode(against_time), encode(spectrum)
