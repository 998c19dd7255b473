"""The form for the paper's matrices, drawn from a draft."""

from itertools import product
from typing import Any

import dash_mantine_components as dmc
from dash import html

from identifier import limits
from identifier.laws import LAWS, laws_for_matrices
from identifier.models.unknowns import KINDS
from layouts.editor.draft import Draft
from layouts.editor.fields import (
    accuracy_fields,
    choice_field,
    filter_field,
    folded,
    input_tools,
    lines_field,
    memory_field,
    message_line,
    noise_fields,
    only_with,
    region,
    side_by_side,
    text_field,
)
from layouts.editor.matrix_fields import PER_KIND, VECTORS
from layouts.widgets import attributes, button

_MOST_CELLS = 64  # a larger matrix gets a box to paste into, since every field slows the page
_PASTE_BOX_PIXELS = 280  # wide enough for its placeholder
_PREFIX_PIXELS = 46  # for the word before a term's delay or time
_STATES_PIXELS = 120  # the field for the number of states
_VECTOR_NAMES = {"model.C": "C", "model.T0": "T0", "plant.x0": "x(0)", "identifier.x0": "Observer's start"}
_PER_KIND_NAMES = {"identifier.delays": "Candidate delays", "identifier.gain": "Adaptation gain"}
_PER_KIND_HINTS = {
    "identifier.delays": "A list such as 0, 1, 1.7, or start:step:stop",
    "identifier.gain": "Gamma of the gradient law, or auto",
}
_LIST_NAMES = {"plant.terms": "Plant", "model.terms": "Known", "plant.jumps": "Jump"}


def _cell(draft: Draft, key: str, name: str, **options: Any) -> dmc.TextInput:
    """A small field with no visible label. `name` is what a screen reader says."""
    return text_field(draft, key, "", size="xs", **options, **attributes(aria_label=name))


def _grid(draft: Draft, key: str, symbol: str, name: str) -> html.Div:
    """A matrix or a vector: its symbol, its cells, and a line for their errors."""
    height, width = draft.matrices.shape(key)
    is_vector = key in VECTORS or symbol == "B"
    cells = []
    if height * width > _MOST_CELLS:
        words = f"{height} by {width}: paste it here, or edit the TOML"
        cells.append(_cell(draft, f"{key}.paste.paste", name, placeholder=words, w=_PASTE_BOX_PIXELS))
    else:
        for i, j in product(range(height), range(width)):
            position = f"entry {i + j + 1}" if is_vector else f"row {i + 1}, column {j + 1}"
            cells.append(_cell(draft, f"{key}.{i}.{j}", f"{name}, {position}", placeholder="0"))
    columns = min(width, len(cells))
    grid = html.Div(cells, className="cells", style={"gridTemplateColumns": f"repeat({columns}, auto)"})
    matrix = html.Div([html.Span(symbol, className="symbol"), grid], className="matrix")
    return html.Div([matrix, message_line(key)])


def _term_name(draft: Draft, term: str) -> str:
    name = term.rpartition(".")[0]
    number = draft.matrices.terms(name).index(term) + 1
    return f"{_LIST_NAMES[name]} term {number}"


def _term_matrices(draft: Draft, term: str) -> list[Any]:
    """A grid for each of a term's matrices, and a hint for each that has no signal to multiply."""
    form = draft.matrices
    parts: list[Any] = [
        _grid(draft, f"{term}.{kind}", symbol=kind, name=f"{_term_name(draft, term)} {kind}")
        for kind in form.kinds(term)
    ]
    for kind in form.chosen_kinds(term):
        if not form.has_signal(kind):
            function = "phi" if kind == "D" else "psi"
            parts.append(html.P(f"{kind} needs a formula in {function}, under Model.", className="hint"))
    return parts


def _per_kind_fields(draft: Draft, key: str) -> list[Any]:
    """One field for all kinds, or one for each kind that has a signal or a value."""
    name = _PER_KIND_NAMES[key]
    if draft.get(f"{key}.form") == "all":
        return [text_field(draft, key, "", className="wide", **attributes(aria_label=name))]
    fields = []
    for kind in KINDS:
        if draft.matrices.has_signal(kind) or draft.get(f"{key}.{kind}"):
            aria = attributes(aria_label=f"{name}, {kind}")
            fields.append(text_field(draft, f"{key}.{kind}", "", leftSection=kind, className="wide", **aria))
    return fields


def region_shape(draft: Draft, key: str) -> str:
    """Text that changes exactly when a region must be drawn again."""
    form = draft.matrices
    if key in VECTORS:
        return str(form.n)
    if key in PER_KIND:
        return form.get(f"{key}.form") + "".join(filter(form.has_signal, KINDS))
    return str([(kind, form.shape(kind)) for kind in form.chosen_kinds(key)])


def region_content(draft: Draft, key: str) -> list[Any]:
    """The fields of a vector, a per-kind setting or a term, whose number depends on other fields."""
    if key in VECTORS:
        return [_grid(draft, key, symbol=_VECTOR_NAMES[key], name=_VECTOR_NAMES[key])]
    if key in PER_KIND:
        return _per_kind_fields(draft, key)
    return _term_matrices(draft, key)


def _region(draft: Draft, key: str) -> html.Div:
    return region(key, region_shape(draft, key), region_content(draft, key))


def _term(draft: Draft, term: str) -> html.Div:
    """A term's delay, a switch for each kind of matrix, a button that removes it, and its matrices."""
    name = _term_name(draft, term)

    def seconds(part: str, prefix: str) -> dmc.TextInput:
        look = {"leftSection": prefix, "leftSectionWidth": _PREFIX_PIXELS, "className": "seconds"}
        return _cell(draft, f"{term}.{part}", f"{name} {part}", **look)

    chips = [
        dmc.Chip(kind, value=kind, size="xs", variant="light", **attributes(aria_label=f"{name} has {kind}"))
        for kind in KINDS
    ]
    kinds_key = f"{term}.kinds"
    kinds = dmc.ChipGroup(chips, id={"type": "choice", "key": kinds_key}, multiple=True, value=draft.text[kinds_key])
    remove = dmc.ActionIcon(
        "\N{MULTIPLICATION SIGN}",
        id={"type": "remove", "key": term},
        variant="subtle",
        color="gray",
        **attributes(aria_label=f"Remove {name.lower()}"),
    )
    head = [seconds("delay", "delay"), html.Div(kinds, className="chips"), remove]
    if term.startswith("plant.jumps"):
        head.insert(0, seconds("time", "from"))
    return html.Div([html.Div(head, className="term-head"), _region(draft, term)], className="term")


def _terms(draft: Draft, name: str, add_label: str) -> list[Any]:
    terms = [_term(draft, term) for term in draft.matrices.terms(name)]
    return [*terms, button(add_label, {"type": "add", "key": name}, "light", size="xs")]


def _per_kind(draft: Draft, key: str) -> html.Div:
    """A setting with its switch between one value and one for each kind."""
    name = _PER_KIND_NAMES[key]
    label = html.Div([html.Div(name, className="label"), html.P(_PER_KIND_HINTS[key], className="hint")])
    switch = choice_field(
        draft,
        f"{key}.form",
        label=f"{name}: one setting or one per kind",
        choices={"all": "All", "kind": "Per kind"},
        size="xs",
        fullWidth=False,
    )
    return html.Div([html.Div([label, switch], className="spread"), _region(draft, key)])


def plant_section(draft: Draft) -> list[Any]:
    """The simulated truth."""
    history_hint = "A formula in t for each state, one to a line"
    plants = {"simulated": "Simulated plant", "none": "No plant"}
    return [
        html.P("The simulated truth. You can paste a matrix from MATLAB, NumPy or a spreadsheet.", className="hint"),
        *_terms(draft, "plant.terms", "Add a delay"),
        folded(
            "Start, history and jumps",
            _region(draft, "plant.x0"),
            lines_field(draft, "plant.history", "History", history_hint, placeholder="constant"),
            *_terms(draft, "plant.jumps", "Add a jump"),
            choice_field(draft, "plant", "Whether there is a plant", plants),
            shown=bool(draft.rows["plant.jumps"]) or draft.get("plant") == "none",
        ),
    ]


def model_section(draft: Draft) -> list[Any]:
    """What the identifier knows."""
    states = dmc.NumberInput(
        id={"type": "field", "key": "n"},
        value=draft.text["n"],
        label="States",
        w=_STATES_PIXELS,
        min=1,
        max=limits.STATES,
        allowDecimal=False,
        clampBehavior="none",
    )
    return [
        html.P("All that the identifier may know. The unknowns enter along T0, and y = C x.", className="hint"),
        states,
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


def _rarer_settings(draft: Draft) -> html.Details:
    """The identifier's settings that are folded away."""
    bound_hint = "With it the certificate needs no true value"
    estimates = '[{kind = "A", delay = 0, index = 1, value = -1}]'
    delayed_K = text_field(draft, "identifier.delayed_K", "Delayed injection", placeholder="[{delay = 1, K = [0.5]}]")
    return folded(
        "Bound, selection and more",
        text_field(draft, "identifier.bound", "Bound on the unknowns", bound_hint, placeholder="none"),
        choice_field(draft, "identifier.select", "Selection", {"false": "Keep every term", "true": "Select terms"}),
        *accuracy_fields(draft),
        side_by_side(only_with("filter", filter_field(draft)), memory_field(draft)),
        _region(draft, "identifier.x0"),
        lines_field(draft, "identifier.history", "Observer's history", placeholder="constant"),
        text_field(draft, "identifier.estimates", "Starting estimates", placeholder=estimates),
        only_with("K", delayed_K),
    )


def identifier_section(draft: Draft) -> list[Any]:
    """The law and its settings."""
    laws = {name: LAWS[name].title for name in laws_for_matrices()}
    duration = text_field(draft, "run.duration", "Duration (s)", placeholder="100")
    injection = text_field(draft, "identifier.K", "Injection K", placeholder="numbers, or auto")
    return [
        choice_field(draft, "identifier.law", "Law", laws),
        _per_kind(draft, "identifier.delays"),
        only_with("gain", _per_kind(draft, "identifier.gain")),
        side_by_side(duration, only_with("K", injection)),
        _rarer_settings(draft),
    ]
