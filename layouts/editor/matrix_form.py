"""The form for the paper's matrices, drawn from a draft."""

from typing import Any

import dash_mantine_components as dmc
from dash import html

from identifier import limits
from identifier.laws import LAWS, laws_for_matrices
from identifier.models.unknowns import KINDS
from layouts.editor.draft import PER_KIND, VECTORS, Draft
from layouts.editor.fields import (
    accuracy_fields,
    choice_field,
    filter_field,
    folded,
    input_tools,
    lines_field,
    memory_field,
    noise_fields,
    only_with,
    region,
    side_by_side,
    text_field,
)
from layouts.widgets import attributes, button

LARGEST_GRID = 8
_VECTOR_NAMES = {"model.C": "C", "model.T0": "T0", "plant.x0": "x(0)", "identifier.x0": "Observer's start"}
_PER_KIND_NAMES = {"identifier.delays": "Candidate delays", "identifier.gain": "Adaptation gain"}
_PER_KIND_HINTS = {
    "identifier.delays": "A list such as 0, 1, 1.7, or start:step:stop",
    "identifier.gain": "Gamma of the gradient law, or auto",
}
_LIST_NAMES = {"plant.terms": "Plant", "model.terms": "Known", "plant.jumps": "Jump"}


def _grid(draft: Draft, key: str, symbol: str, name: str) -> html.Div:
    height, width = draft.shape(key)

    def cell(i: int, j: int) -> dmc.TextInput:
        position = f"entry {i + j + 1}" if key in VECTORS or symbol == "B" else f"row {i + 1}, column {j + 1}"
        return text_field(
            draft, f"{key}.{i}.{j}", "", size="xs", placeholder="0", **attributes(aria_label=f"{name}, {position}")
        )

    if height * width > LARGEST_GRID**2:
        words = f"{height} by {width}: paste it here, or edit the TOML"
        cells = [
            text_field(
                draft, f"{key}.paste.paste", "", size="xs", placeholder=words, w=280, **attributes(aria_label=name)
            )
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
            return [text_field(draft, key, "", className="wide", **attributes(aria_label=name))]
        kinds = [kind for kind in KINDS if draft.shape(kind)[1] or draft.get(f"{key}.{kind}")]
        return [
            text_field(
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
    return region(key, region_shape(draft, key), region_content(draft, key))


def _term(draft: Draft, row: str) -> html.Div:
    name = _term_name(draft, row)

    def seconds(key: str, words: str) -> dmc.TextInput:
        label = attributes(aria_label=f"{name} {key}")
        return text_field(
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
    form = choice_field(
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


def plant_section(draft: Draft) -> list[Any]:
    """The simulated truth."""
    return [
        html.P("The simulated truth. You can paste a matrix from MATLAB, NumPy or a spreadsheet.", className="hint"),
        *_terms(draft, "plant.terms", "Add a delay"),
        folded(
            "Start, history and jumps",
            _region(draft, "plant.x0"),
            lines_field(
                draft,
                "plant.history",
                "History",
                "A formula in t for each state, one to a line",
                placeholder="constant",
            ),
            *_terms(draft, "plant.jumps", "Add a jump"),
            choice_field(
                draft, "plant", "Whether there is a plant", {"simulated": "Simulated plant", "none": "No plant"}
            ),
            shown=bool(draft.rows["plant.jumps"]) or draft.get("plant") == "none",
        ),
    ]


def model_section(draft: Draft) -> list[Any]:
    """What the identifier knows."""
    states = {"min": 1, "max": limits.STATES, "allowDecimal": False, "clampBehavior": "none"}
    return [
        html.P("All that the identifier may know. The unknowns enter along T0, and y = C x.", className="hint"),
        dmc.NumberInput(id={"type": "field", "key": "n"}, value=draft.text["n"], label="States", w=120, **states),
        _region(draft, "model.C"),
        _region(draft, "model.T0"),
        side_by_side(
            lines_field(draft, "model.phi", "phi(x)", "One formula to a line", placeholder="such as tanh(x1)"),
            lines_field(draft, "model.psi", "psi(y)", "One formula to a line", placeholder="such as y^3"),
        ),
        text_field(draft, "model.lipschitz", "Lipschitz constant of phi", placeholder="from the formulas"),
        html.Div("Known parts", className="label"),
        *_terms(draft, "model.terms", "Add a known part"),
    ]


def input_section(draft: Draft) -> list[Any]:
    """The formula for u, and the noise."""
    history = text_field(draft, "input.history", "Input before t = 0", placeholder="0")
    return [lines_field(draft, "input.u", "u(t)"), *input_tools(), *noise_fields(draft, history)]


def identifier_section(draft: Draft) -> list[Any]:
    """The law and its settings."""
    estimates = '[{kind = "A", delay = 0, index = 1, value = -1}]'
    return [
        choice_field(draft, "identifier.law", "Law", {name: LAWS[name].title for name in laws_for_matrices()}),
        _per_kind(draft, "identifier.delays"),
        only_with("gain", _per_kind(draft, "identifier.gain")),
        side_by_side(
            text_field(draft, "run.duration", "Duration (s)", placeholder="100"),
            only_with("K", text_field(draft, "identifier.K", "Injection K", placeholder="numbers, or auto")),
        ),
        folded(
            "Bound, selection and more",
            text_field(
                draft,
                "identifier.bound",
                "Bound on the unknowns",
                "With it the certificate needs no true value",
                placeholder="none",
            ),
            choice_field(draft, "identifier.select", "Selection", {"false": "Keep every term", "true": "Select terms"}),
            *accuracy_fields(draft),
            side_by_side(only_with("filter", filter_field(draft)), memory_field(draft)),
            _region(draft, "identifier.x0"),
            lines_field(draft, "identifier.history", "Observer's history", placeholder="constant"),
            text_field(draft, "identifier.estimates", "Starting estimates", placeholder=estimates),
            only_with(
                "K",
                text_field(draft, "identifier.delayed_K", "Delayed injection", placeholder="[{delay = 1, K = [0.5]}]"),
            ),
        ),
    ]
