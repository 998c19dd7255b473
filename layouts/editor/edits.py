"""Changes to a draft that go beyond one field."""

from identifier import limits
from identifier.errors import InputError
from identifier.scenarios.files import Scenario
from identifier.scenarios.paste import read_matrix, read_number
from identifier.scenarios.to_matrices import as_matrices
from layouts.editor.draft import Draft, Origin, fingerprint
from layouts.editor.equation_fields import TypedForm
from layouts.editor.matrix_fields import VECTORS
from layouts.editor.templates import from_template
from layouts.editor.values import USUAL_DURATION, show

_CONVERTED = "converted from"  # a converted draft keeps its source here, with its own fingerprint before any edit


def from_text(toml: str, before: Draft) -> Draft:
    """A scenario's text in the editor. It opens as TOML if it has errors, or if that editor is in use."""
    try:
        draft = Draft.of(Scenario.from_toml(toml))
    except InputError:
        return before.model_copy(update={"toml": toml, "mode": "toml"}).with_origin(None)
    draft.toml = toml
    if before.mode == "toml":
        draft.mode = "toml"
    return draft


def from_gallery(origin: Origin, before: Draft) -> Draft:
    """An example, with or without one of its hints."""
    return from_text(origin.scenario().to_toml(), before).with_origin(origin)


def _converted(form: Draft) -> Draft:
    """Equations as matrices, or matrices as equations. A conversion that was not edited goes back to its source."""
    if form.is_blank:
        return from_template("matrices")
    scenario = form.scenario()
    if earlier_conversion := form.text.get(_CONVERTED):
        source, unedited_fingerprint = earlier_conversion
        if fingerprint(scenario) == unedited_fingerprint:
            return Draft.model_validate(source)
    converted = Draft.of(as_matrices(scenario) if scenario.equations else scenario.to_equations())
    source = form.with_fields({_CONVERTED: None}).model_dump()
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


def add_term(draft: Draft, name: str) -> None:
    """Append to the list `name` a term one second after the last, or a jump halfway through the run."""
    form = draft.matrices
    terms = form.terms(name)
    if len(terms) >= limits.TERMS:
        raise InputError(name, f"has {limits.TERMS} entries, which is the limit; remove one first")
    delay: float = 0
    if terms and name != "plant.jumps":
        delay = max(read_number(form.get(f"{term}.delay")) or 0 for term in terms) + 1
    duration = read_number(form.get("run.duration")) or USUAL_DURATION
    form.add_term(name, delay=show(delay), kinds=["A"], time=f"{duration / 2:g}")


def remove_term(draft: Draft, term: str) -> None:
    """Drop the term with this key."""
    name, _, identity = term.rpartition(".")
    draft.rows[name] = [each for each in draft.rows[name] if str(each) != identity]


def _oriented(rows: list[list[float]], height: int, width: int) -> list[list[float]]:
    """A pasted vector, transposed if the vector that it goes into lies the other way."""
    are_vectors = 1 in (height, width) and 1 in (len(rows), len(rows[0]))
    is_crosswise = (len(rows) == 1) != (height == 1)
    if are_vectors and is_crosswise:
        return [list(column) for column in zip(*rows, strict=True)]
    return rows


def _states_implied(key: str, height: int, width: int) -> int | None:
    """The number of states, if a paste of this size could be the whole of a vector or of A."""
    is_whole = height == 1 if key in VECTORS else (key.endswith(".A") and height == width)
    return width if is_whole and 1 < width <= limits.STATES else None


def paste(draft: Draft, cell: str, text: str) -> None:
    """A whole matrix replaces the one pasted into, and may change the number of states. A part lands at the cell."""
    key, row, column = cell.rsplit(".", 2)
    name = key.rpartition(".")[2]
    rows = read_matrix(text, name)
    height, width = draft.matrices.shape(key)
    if name != "A":
        rows = _oriented(rows, height, width)
    pasted_height = len(rows)
    pasted_width = len(rows[0])
    top = left = 0
    if (pasted_height, pasted_width) != (height, width):
        if row.isdigit():  # a matrix too large for a grid has one box, with no row or column
            top = int(row)
            left = int(column)
        states = _states_implied(key, pasted_height, pasted_width)
        if states and top == left == 0:
            draft.text["n"] = states
        elif top + pasted_height > height or left + pasted_width > width:
            raise InputError(
                name,
                f"is {height} by {width}, and the pasted {pasted_height} by {pasted_width} does not fit; "
                "change the states first",
            )
    draft.matrices.fill(key, rows, top, left)
