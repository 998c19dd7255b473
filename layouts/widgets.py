"""Small pieces that several panels share. All but the controls are plain HTML, so that a report can hold them too."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import dash_mantine_components as dmc
from dash import ClientsideFunction, get_relative_path, html

from identifier.arrays import plain
from identifier.errors import InputError

Figure = dict[str, Any]
KEPT: dict[str, Any] = {"persistence": True, "persistence_type": "session"}  # a control's value survives a reload
_TONES = {
    "good": ("certified", "holds", "sufficient", "finished", "converged", "covered"),
    "caution": ("conditional", "unknown", "assumed", "weak", "stopped", "not-covered", "unconfirmed", "not converged"),
    "bad": ("not-certified", "solver-failed", "fails", "insufficient", "diverged", "failed"),
}
_MARKS = {"good": "\N{CHECK MARK} ", "caution": "! ", "bad": "\N{BALLOT X} ", "plain": ""}
_MOST_PROBLEMS = 6  # in one notice; more would push the results out of view
_DROPDOWN_PIXELS = 420  # the height past which a list scrolls


def script(name: str) -> ClientsideFunction:
    """A function of assets/callbacks.js."""
    return ClientsideFunction("lab", name)


def attributes(**values: Any) -> dict[str, Any]:
    """HTML attributes whose names hold a dash: `aria_label` gives aria-label."""
    return {name.replace("_", "-"): value for name, value in values.items()}


def badge(word: str, prefix: str = "") -> html.Span:
    """A verdict. It has a mark as well as a colour."""
    tone = next((tone for tone, words in _TONES.items() if word in words), "plain")
    label = word.replace("-", " ")
    return html.Span(f"{_MARKS[tone]}{prefix}{label}", className=f"badge {tone}")


def notice(lines: Iterable[Any], tone: str = "caution") -> html.Div | None:
    """A box of messages; nothing if there are none."""
    paragraphs = [html.P(line) for line in lines]
    if not paragraphs:
        return None
    role = "alert" if tone == "bad" else "status"
    return html.Div(paragraphs, className=f"notice {tone}", role=role)


def refusal(error: InputError) -> html.Div | None:
    """A box with an error's first few problems."""
    return notice(map(str, error.problems[:_MOST_PROBLEMS]), "bad")


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], words: int = 1) -> html.Div:
    """The first `words` columns hold text, and the rest numbers."""

    def table_row(tag: Any, row: Sequence[Any]) -> html.Tr:
        cells = [tag(cell, className="" if column < words else "number") for column, cell in enumerate(row)]
        return html.Tr(cells)

    head = html.Thead(table_row(html.Th, header))
    body = html.Tbody([table_row(html.Td, row) for row in rows])
    return html.Div(html.Table([head, body]), className="table", tabIndex=0)


def figures(pairs: Iterable[tuple[str, str]]) -> html.Dl:
    """A list of named numbers."""
    entries = []
    for name, value in pairs:
        entries += [html.Dt(name), html.Dd(value)]
    return html.Dl(entries)


def download(job: str, name: str, label: str) -> html.A:
    """A link to one of a job's exports."""
    return html.A(label, href=get_relative_path(f"/api/jobs/{job}/{name}"), download=name, className="download")


def encode(figure: Figure | None) -> str:
    """A figure as the value of a plot's data-figure attribute. With none, the plot is hidden."""
    return json.dumps(plain(figure)) if figure else ""


def plot(figure: Figure | None = None, size: str = "", **identity: Any) -> html.Div:
    """A place that assets/plots.js draws a figure in whenever it is in view."""
    return html.Div(className=f"plot {size}", role="figure", **attributes(data_figure=encode(figure)), **identity)


def button(label: str, identity: Any, kind: str = "default", **options: Any) -> dmc.Button:
    """A button; `kind` is Mantine's variant."""
    return dmc.Button(label, id=identity, variant=kind, **options)


def file_button(label: str, store: str, limit: int) -> html.Button:
    """Chooses a file, which assets/files.js uploads and reports to the store of that id."""
    return html.Button(label, className="file-button", **attributes(data_upload=store, data_limit=limit))


def menu(label: str, items: list[Any], **options: Any) -> dmc.Menu:
    """A button that opens a list. Mantine's own wrapper is that button, since it gets the roles of one."""
    look = {"component": "button", "className": "file-button menu-button"}
    return dmc.Menu([dmc.MenuTarget(label, boxWrapperProps=look), dmc.MenuDropdown(items)], **options)


def select(label: str, identity: Any, choices: dict[str, str], value: str | None, **options: Any) -> dmc.Select:
    """A drop-down list from values to their labels."""
    data = [{"value": key, "label": text} for key, text in choices.items()]
    return dmc.Select(
        label=label,
        id=identity,
        data=data,
        value=value,
        allowDeselect=False,
        maxDropdownHeight=_DROPDOWN_PIXELS,
        **options,
    )


def segments(label: str, identity: Any, choices: dict[str, str], value: str, **options: Any) -> dmc.SegmentedControl:
    """A few exclusive choices side by side."""
    data = [{"value": key, "label": text} for key, text in choices.items()]
    return dmc.SegmentedControl(id=identity, data=data, value=value, **attributes(aria_label=label), **options)


def progress(slot: str) -> html.Div:
    """A bar and a line of words, which assets/live.js keeps up to date for the job in `slot`."""
    bar = html.Progress(max="1", value="0", **attributes(aria_label="Progress"))
    return html.Div([bar, html.Span()], id=f"{slot}-progress", className="progress")


def tabs(identity: str, panels: dict[str, tuple[str, Any]], **options: Any) -> dmc.Tabs:
    """Tabs from their values to their labels and contents. The first is open."""
    labels = []
    bodies = []
    for value, (label, content) in panels.items():
        labels.append(dmc.TabsTab(label, value=value, className=f"tab-{value}"))
        bodies.append(dmc.TabsPanel(content, value=value))
    first = next(iter(panels))
    children = [dmc.TabsList(labels), *bodies]
    return dmc.Tabs(children, id=identity, value=first, keepMountedMode="display-none", **options)
