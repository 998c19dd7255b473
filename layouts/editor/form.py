"""The editor's forms, drawn from a draft."""

from collections.abc import Callable
from typing import Any

import dash_mantine_components as dmc
from dash import html

from identifier import limits
from identifier.models.unknowns import KINDS
from layouts.editor import builder
from layouts.editor.draft import PER_KIND, VECTORS, Draft
from layouts.widgets import attributes, button, plot, segments

LARGEST_GRID = 8
_VECTOR_NAMES = {"model.C": "C", "model.T0": "T0", "plant.x0": "x(0)", "identifier.x0": "Observer's start"}
_PER_KIND_NAMES = {"identifier.delays": "Candidate delays", "identifier.gain": "Adaptation gain"}
_PER_KIND_HINTS = {
    "identifier.delays": "A list such as 0, 1, 1.7, or start:step:stop",
    "identifier.gain": "Gamma of the gradient law, or auto",
}
_LIST_NAMES = {"plant.terms": "Plant", "model.terms": "Known", "plant.jumps": "Jump"}


def _field(draft: Draft, key: str, label: str, hint: str = "", **options: Any) -> dmc.TextInput:
    identity, value = {"type": "field", "key": key}, draft.text.get(key, "")
    return dmc.TextInput(
        id=identity, value=value, label=label, description=hint, spellCheck=False, autoComplete="off", **options
    )


def _lines(draft: Draft, key: str, label: str, hint: str = "", **options: Any) -> dmc.Textarea:
    identity, value = {"type": "field", "key": key}, draft.text.get(key, "")
    options = {"className": "code", "spellCheck": False} | options
    return dmc.Textarea(id=identity, value=value, label=label, description=hint, autosize=True, maxRows=8, **options)


def _choice(draft: Draft, key: str, label: str, choices: dict[str, str], **options: Any) -> dmc.SegmentedControl:
    return segments(label, {"type": "choice", "key": key}, choices, draft.text[key], **({"fullWidth": True} | options))


def _side_by_side(*children: Any) -> html.Div:
    return html.Div(list(children), className="side-by-side")


def _folded(title: str, *children: Any, shown: bool = False) -> html.Details:
    return html.Details([html.Summary(title), html.Div(list(children), className="stack")], open=shown)


def _grid(draft: Draft, key: str, symbol: str, name: str) -> html.Div:
    height, width = draft.shape(key)

    def cell(i: int, j: int) -> dmc.TextInput:
        position = f"entry {i + j + 1}" if key in VECTORS or symbol == "B" else f"row {i + 1}, column {j + 1}"
        return _field(
            draft, f"{key}.{i}.{j}", "", size="xs", placeholder="0", **attributes(aria_label=f"{name}, {position}")
        )

    if height * width > LARGEST_GRID**2:
        words = f"{height} by {width}: paste it here, or edit the TOML"
        cells = [
            _field(draft, f"{key}.paste.paste", "", size="xs", placeholder=words, w=280, **attributes(aria_label=name))
        ]
    else:
        cells = [cell(i, j) for i in range(height) for j in range(width)]
    grid = html.Div(cells, className="cells", style={"gridTemplateColumns": f"repeat({min(width, len(cells))}, auto)"})
    message = html.Div(id={"type": "message", "key": key}, className="message", role="alert")
    return html.Div([html.Div([html.Span(symbol, className="symbol"), grid], className="matrix"), message])


def region_shape(draft: Draft, key: str) -> str:
    """Changes exactly when a region must be drawn again."""
    if key in PER_KIND:
        return draft.get(f"{key}.form") + "".join(kind for kind in KINDS if draft.shape(kind)[1])
    return (
        str(draft.n)
        if key in VECTORS
        else str([(kind, draft.shape(kind)) for kind in draft.kinds(key)] + [draft.shape("D"), draft.shape("G")])
    )


def region_content(draft: Draft, key: str) -> list[Any]:
    """The fields whose number or size depends on other fields."""
    if key in VECTORS:
        return [_grid(draft, key, _VECTOR_NAMES[key], _VECTOR_NAMES[key])]
    if key in PER_KIND:
        name = _PER_KIND_NAMES[key]
        if draft.get(f"{key}.form") == "all":
            return [_field(draft, key, "", className="wide", **attributes(aria_label=name))]
        kinds = [kind for kind in KINDS if draft.shape(kind)[1] or draft.get(f"{key}.{kind}")]
        return [
            _field(
                draft,
                f"{key}.{kind}",
                "",
                leftSection=kind,
                className="wide",
                **attributes(aria_label=f"{name}, {kind}"),
            )
            for kind in kinds
        ]
    grids = [_grid(draft, f"{key}.{kind}", kind, f"{_term_name(draft, key)} {kind}") for kind in draft.kinds(key)]
    idle = [kind for kind in draft.text.get(f"{key}.kinds") or [] if not draft.shape(kind)[1]]
    return grids + [
        html.P(f"{kind} needs a formula in {'phi' if kind == 'D' else 'psi'}, under Model.", className="hint")
        for kind in idle
    ]


def _term_name(draft: Draft, row: str) -> str:
    name, _, identity = row.rpartition(".")
    return f"{_LIST_NAMES[name]} term {draft.rows[name].index(int(identity)) + 1}"


def _region(draft: Draft, key: str) -> html.Div:
    shape = attributes(data_shape=region_shape(draft, key))
    return html.Div(region_content(draft, key), id={"type": "region", "key": key}, className="region", **shape)


def _term(draft: Draft, row: str) -> html.Div:
    name = _term_name(draft, row)

    def seconds(key: str, words: str) -> dmc.TextInput:
        label = attributes(aria_label=f"{name} {key}")
        return _field(
            draft, f"{row}.{key}", "", size="xs", leftSection=words, leftSectionWidth=46, className="seconds", **label
        )

    chips = [
        dmc.Chip(kind, value=kind, size="xs", variant="light", **attributes(aria_label=f"{name} has {kind}"))
        for kind in KINDS
    ]
    kinds = dmc.ChipGroup(
        chips, id={"type": "choice", "key": f"{row}.kinds"}, multiple=True, value=draft.text[f"{row}.kinds"]
    )
    remove = dmc.ActionIcon(
        "\N{MULTIPLICATION SIGN}",
        id={"type": "remove", "key": row},
        variant="subtle",
        color="gray",
        **attributes(aria_label=f"Remove {name.lower()}"),
    )
    head = [
        *([seconds("time", "from")] if row.startswith("plant.jumps") else []),
        seconds("delay", "delay"),
        html.Div(kinds, className="chips"),
        remove,
    ]
    return html.Div([html.Div(head, className="term-head"), _region(draft, row)], className="term")


def _terms(draft: Draft, name: str, add: str) -> list[Any]:
    rows = [_term(draft, f"{name}.{identity}") for identity in draft.rows[name]]
    return [*rows, button(add, {"type": "add", "key": name}, "light", size="xs")]


def _per_kind(draft: Draft, key: str) -> html.Div:
    name = _PER_KIND_NAMES[key]
    form = _choice(
        draft,
        f"{key}.form",
        f"{name}: one setting or one per kind",
        {"all": "All", "kind": "Per kind"},
        size="xs",
        fullWidth=False,
    )
    head = html.Div(
        [html.Div([html.Div(name, className="label"), html.P(_PER_KIND_HINTS[key], className="hint")]), form],
        className="spread",
    )
    return html.Div([head, _region(draft, key)])


def _plant(draft: Draft) -> list[Any]:
    return [
        html.P("The simulated truth. You can paste a matrix from MATLAB, NumPy or a spreadsheet.", className="hint"),
        *_terms(draft, "plant.terms", "Add a delay"),
        _folded(
            "Start, history and jumps",
            _region(draft, "plant.x0"),
            _lines(
                draft,
                "plant.history",
                "History",
                "A formula in t for each state, one to a line",
                placeholder="constant",
            ),
            *_terms(draft, "plant.jumps", "Add a jump"),
            _choice(draft, "plant", "Whether there is a plant", {"simulated": "Simulated plant", "none": "No plant"}),
            shown=bool(draft.rows["plant.jumps"]) or draft.get("plant") == "none",
        ),
    ]


def _model(draft: Draft) -> list[Any]:
    states = {"min": 1, "max": limits.STATES, "allowDecimal": False, "clampBehavior": "none"}
    return [
        html.P("All that the identifier may know. The unknowns enter along T0, and y = C x.", className="hint"),
        dmc.NumberInput(id={"type": "field", "key": "n"}, value=draft.text["n"], label="States", w=120, **states),
        _region(draft, "model.C"),
        _region(draft, "model.T0"),
        _side_by_side(
            _lines(draft, "model.phi", "phi(x)", "One formula to a line", placeholder="such as tanh(x1)"),
            _lines(draft, "model.psi", "psi(y)", "One formula to a line", placeholder="such as y^3"),
        ),
        _field(draft, "model.lipschitz", "Lipschitz constant of phi", placeholder="from the formulas"),
        html.Div("Known parts", className="label"),
        *_terms(draft, "model.terms", "Add a known part"),
    ]


def _input(draft: Draft) -> list[Any]:
    return [
        _lines(draft, "input.u", "u(t)"),
        builder.layout(),
        plot(size="small", id="input-course"),
        plot(size="small", id="input-spectrum"),
        _side_by_side(
            _field(draft, "noise.relative", "Noise on y", "0.01 is 1% of its spread", placeholder="none"),
            _field(draft, "noise.seed", "Noise seed", "Any whole number", placeholder="0"),
        ),
        _folded(
            "More on input and noise",
            _side_by_side(
                _field(draft, "noise.std", "Noise in units of y", placeholder="none"),
                _field(draft, "noise.sample_time", "Noise spacing (s)", placeholder="automatic"),
            ),
            _field(draft, "input.history", "Input before t = 0", placeholder="0"),
            shown=bool(draft.get("noise.std")),
        ),
    ]


def _identifier(draft: Draft) -> list[Any]:
    return [
        _choice(draft, "identifier.law", "Law", {"gradient": "Gradient law", "least-squares": "Least squares"}),
        _per_kind(draft, "identifier.delays"),
        _per_kind(draft, "identifier.gain"),
        _side_by_side(
            _field(draft, "run.duration", "Duration (s)", placeholder="100"),
            _field(draft, "identifier.K", "Injection K", placeholder="numbers, or auto"),
        ),
        _folded(
            "Bound, selection and more",
            _field(
                draft,
                "identifier.bound",
                "Bound on the unknowns",
                "With it the certificate needs no true value",
                placeholder="none",
            ),
            _choice(draft, "identifier.select", "Selection", {"false": "Keep every term", "true": "Select terms"}),
            _side_by_side(
                _field(draft, "run.step", "Step (s)", placeholder="automatic"),
                _field(draft, "run.tolerance", "Tolerance", placeholder="0.05"),
            ),
            _side_by_side(
                _field(draft, "identifier.filter", "Filter (rad/s)", placeholder="automatic"),
                _field(draft, "identifier.forgetting", "Memory (s)", placeholder="until a change"),
            ),
            _region(draft, "identifier.x0"),
            _lines(draft, "identifier.history", "Observer's history", placeholder="constant"),
            _field(
                draft,
                "identifier.estimates",
                "Starting estimates",
                placeholder='[{kind = "A", delay = 0, index = 1, value = -1}]',
            ),
            _field(draft, "identifier.delayed_K", "Delayed injection", placeholder="[{delay = 1, K = [0.5]}]"),
            _field(draft, "run.points", "Plot density", placeholder="250"),
        ),
    ]


def _about(draft: Draft) -> list[Any]:
    return [_field(draft, "title", "Title"), _lines(draft, "notes", "Notes", className="", spellCheck=True)]


SECTIONS: dict[str, tuple[str, Callable[[Draft], list[Any]]]] = {
    "identifier": ("Identifier", _identifier),
    "plant": ("Plant", _plant),
    "model": ("Model", _model),
    "input": ("Input and noise", _input),
    "about": ("Title and notes", _about),
}
