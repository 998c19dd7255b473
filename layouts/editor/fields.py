"""The fields that both forms are made of."""

from typing import Any

import dash_mantine_components as dmc
from dash import html

from layouts.editor import builder
from layouts.editor.draft import Draft
from layouts.widgets import attributes, plot, segments

_MOST_LINES = 8  # past which a box scrolls


def text_field(draft: Draft, key: str, label: str, hint: str = "", **options: Any) -> dmc.TextInput:
    """One line of text."""
    return dmc.TextInput(
        id={"type": "field", "key": key},
        value=draft.text.get(key, ""),
        label=label,
        description=hint,
        spellCheck=False,
        autoComplete="off",
        **options,
    )


def lines_field(draft: Draft, key: str, label: str, hint: str = "", **options: Any) -> dmc.Textarea:
    """Text that may have several lines."""
    options = {"className": "code", "spellCheck": False} | options
    return dmc.Textarea(
        id={"type": "field", "key": key},
        value=draft.text.get(key, ""),
        label=label,
        description=hint,
        autosize=True,
        maxRows=_MOST_LINES,
        **options,
    )


def choice_field(draft: Draft, key: str, label: str, choices: dict[str, str], **options: Any) -> dmc.SegmentedControl:
    """A few exclusive choices."""
    options = {"fullWidth": True} | options
    return segments(label, {"type": "choice", "key": key}, choices, draft.text[key], **options)


def message_line(key: str) -> html.Div:
    """A line under a matrix or a table, for the errors of its cells."""
    return html.Div(id={"type": "message", "key": key}, className="message", role="alert")


def side_by_side(*children: Any) -> html.Div:
    """Fields in one row."""
    return html.Div(list(children), className="side-by-side")


def folded(title: str, *children: Any, shown: bool = False) -> html.Details:
    """Fields under a heading that opens them."""
    return html.Details([html.Summary(title), html.Div(list(children), className="stack")], open=shown)


def only_with(key: str, *children: Any) -> html.Div:
    """Fields that are hidden under a law that does not read this key, unless one of them holds an error."""
    return html.Div(list(children), className=f"stack only-with {key}")


def region(key: str, shape: str, content: list[Any]) -> html.Div:
    """Fields that are drawn again whenever their `shape` changes."""
    return html.Div(content, id={"type": "region", "key": key}, className="region", **attributes(data_shape=shape))


def input_tools() -> list[Any]:
    """The builder and the previews, which serve the first input."""
    return [builder.layout(), plot(size="small", id="input-signal"), plot(size="small", id="input-spectrum")]


def noise_fields(draft: Draft, *more: Any) -> list[Any]:
    """The noise on y. The fields in `more` join the rarer settings, which are folded away."""
    return [
        side_by_side(
            text_field(draft, "noise.relative", "Noise on y", "0.01 is 1% of its spread", placeholder="none"),
            text_field(draft, "noise.seed", "Noise seed", "Any whole number", placeholder="0"),
        ),
        folded(
            "More on input and noise",
            side_by_side(
                text_field(draft, "noise.std", "Noise in units of y", placeholder="none"),
                text_field(draft, "noise.sample_time", "Noise spacing (s)", placeholder="automatic"),
            ),
            *more,
            shown=bool(draft.get("noise.std")),
        ),
    ]


def accuracy_fields(draft: Draft) -> list[Any]:
    """The step, the tolerance and the density of the plots."""
    return [
        side_by_side(
            text_field(draft, "run.step", "Step (s)", placeholder="automatic"),
            text_field(draft, "run.tolerance", "Tolerance", placeholder="0.05"),
            text_field(draft, "run.points", "Plot density", placeholder="250"),
        )
    ]


def filter_field(draft: Draft) -> dmc.TextInput:
    """The corner of the regressors' filter."""
    return text_field(draft, "identifier.filter", "Filter (rad/s)", placeholder="automatic")


def memory_field(draft: Draft) -> html.Div:
    """The time over which least squares forgets."""
    memory = text_field(draft, "identifier.forgetting", "Memory (s)", placeholder="until a change")
    return only_with("forgetting", memory)


def about_section(draft: Draft) -> list[Any]:
    """The title and the notes."""
    return [
        text_field(draft, "title", "Title"),
        lines_field(draft, "notes", "Notes", className="", spellCheck=True),
    ]
