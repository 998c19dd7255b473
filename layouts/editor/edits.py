"""Changes to a draft that go beyond one field."""

import re

from identifier import limits
from identifier.errors import InputError
from identifier.scenarios.files import Scenario
from identifier.scenarios.paste import read_matrix, read_number
from layouts.editor.draft import VECTORS, Draft


def from_text(toml: str, before: Draft) -> Draft:
    """A scenario's text in the editor. If it has errors or equations, it opens as TOML."""
    was_forced = re.search(r"^\s*equations\s*=", before.toml, re.MULTILINE)  # the user did not choose that editor
    try:
        mode = "form" if was_forced else before.mode
        return Draft.of(Scenario.from_toml(toml)).model_copy(update={"toml": toml, "mode": mode})
    except InputError:
        return before.model_copy(update={"toml": toml, "mode": "toml"})


def in_mode(draft: Draft, mode: str) -> Draft:
    """The same scenario in the other editor. Raises `InputError` for TOML that the forms cannot hold."""
    if mode == "toml":
        return draft.model_copy(update={"toml": draft.text_of_file(), "mode": "toml"})
    form = draft.model_copy(update={"mode": "form"})
    if form.text_of_file() == draft.toml:
        return form
    return Draft.of(Scenario.from_toml(draft.toml)).model_copy(update={"toml": draft.toml})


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
