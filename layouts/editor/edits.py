"""Changes to a draft that go beyond one field."""

from identifier import limits
from identifier.errors import InputError
from identifier.scenarios.files import Scenario
from identifier.scenarios.paste import read_matrix, read_number
from identifier.scenarios.to_matrices import as_matrices
from layouts.editor.draft import VECTORS, Draft, Origin, fingerprint
from layouts.editor.equation_fields import EQUATIONS, TypedForm
from layouts.editor.templates import from_template

_CONVERTED = "converted from"


def from_text(toml: str, before: Draft) -> Draft:
    """A scenario's text in the editor. It opens as TOML if it has errors, or if that editor is in use."""
    try:
        draft = Draft.of(Scenario.from_toml(toml))
    except InputError:
        return before.model_copy(update={"toml": toml, "mode": "toml"}).with_origin(None)
    return draft.model_copy(update={"toml": toml, "mode": "toml" if before.mode == "toml" else draft.mode})


def from_gallery(origin: Origin, before: Draft) -> Draft:
    """An example, with or without one of its hints."""
    return from_text(origin.scenario().to_toml(), before).with_origin(origin)


def _converted(form: Draft) -> Draft:
    """Equations as matrices, or matrices as equations. A conversion that was not edited goes back to its source."""
    if form.mode == "equations" and not form.get(EQUATIONS):
        return from_template("matrices")
    scenario = form.scenario()
    source, unedited_print = form.text.get(_CONVERTED) or (None, None)
    if source and unedited_print == fingerprint(scenario):
        return Draft.model_validate(source)
    converted = Draft.of(as_matrices(scenario) if scenario.equations else scenario.to_equations())
    source = form.model_copy(update={"text": form.text | {_CONVERTED: None}}).model_dump()
    converted.text[_CONVERTED] = [source, fingerprint(converted.scenario())]
    return converted.with_origin(form.origin)


def in_mode(draft: Draft, mode: str) -> Draft:
    """The same plant in another editor. Raises `InputError` if that editor cannot hold it."""
    if mode == "toml":
        return draft.model_copy(update={"toml": draft.text_of_file(), "mode": "toml"})
    form = draft.model_copy(update={"mode": draft.form_mode})
    if draft.mode == "toml" and form.text_of_file() != draft.toml:
        form = draft.in_form()
    return form if form.mode == mode else _converted(form)


def name_numbers(draft: Draft) -> None:
    """Put the named equations in the box, and their numbers in the table."""
    draft.text |= TypedForm(draft.text).with_names()


def add_row(draft: Draft, name: str) -> None:
    """Append a term one second after the last, or a jump halfway through the run."""
    if len(draft.rows[name]) >= limits.TERMS:
        raise InputError(name, f"has {limits.TERMS} entries, which is the limit; remove one first")
    delays = [read_number(draft.get(f"{name}.{row}.delay")) or 0 for row in draft.rows[name]]
    row = draft.add_row(name, max(delays, default=-1) + 1 if name != "plant.jumps" else 0, ["A"])
    draft.text[f"{row}.time"] = f"{(read_number(draft.get('run.duration')) or 100) / 2:g}"


def remove_row(draft: Draft, row: str) -> None:
    """Drop a term."""
    name, _, identity = row.rpartition(".")
    draft.rows[name] = [each for each in draft.rows[name] if str(each) != identity]


def paste(draft: Draft, cell: str, text: str) -> None:
    """A whole matrix replaces the one pasted into, and may change the number of states. A part lands at the cell."""
    key, top, left = cell.rsplit(".", 2)
    name = key.rpartition(".")[2]
    rows, (height, width) = read_matrix(text, name), draft.shape(key)
    if 1 in (height, width) and name != "A" and (len(rows) == 1) != (height == 1) and 1 in (len(rows), len(rows[0])):
        rows = [list(column) for column in zip(*rows, strict=True)]
    size, corner = (len(rows), len(rows[0])), (int(top), int(left)) if top.isdigit() else (0, 0)
    sets_n = size[0] == 1 if key in VECTORS else name == "A" and size[0] == size[1]
    if size == (height, width):
        corner = (0, 0)
    elif sets_n and corner == (0, 0) and size != (1, 1) and size[1] <= limits.STATES:
        draft.text["n"] = size[1]
    elif corner[0] + size[0] > height or corner[1] + size[1] > width:
        raise InputError(
            name, f"is {height} by {width}, and the pasted {size[0]} by {size[1]} does not fit; change the states first"
        )
    draft.fill(key, rows, *corner)
