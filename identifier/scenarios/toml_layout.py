"""The layout of a scenario file, as a tomlkit document.

A table at the top level is a `[section]`, and a list of tables is a series of `[[sections]]`. Text with line breaks
keeps them. Every other value, such as a matrix or a parameter's description, takes one line.
"""

from collections.abc import Mapping
from typing import Any

import tomlkit
from tomlkit.items import Item, String, StringType, Table, Trivia


class _Verbatim(Item):
    """A value whose text is already known."""

    def __init__(self, text: str) -> None:
        super().__init__(Trivia())
        self._text = text

    @property
    def value(self) -> str:
        return self._text

    def as_string(self) -> str:
        return self._text


def inline(value: Any) -> Item:
    """A value that takes one line."""
    if value is None:
        return _Verbatim("null")  # no TOML, but a sweep's table has to show a value that JSON could not store
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        for key, entry in value.items():
            table[key] = inline(entry)
        return table
    if not isinstance(value, list | tuple):
        return tomlkit.item(value)
    if all(type(entry) in (int, float) for entry in value):
        # Python and TOML spell these alike. tomlkit's own array makes several objects for each entry, which takes
        # over ten times as long on a 200 by 200 gain.
        return _Verbatim(repr(list(value)))
    array = tomlkit.array()
    array.extend(inline(entry) for entry in value)
    return array


def _multiline(text: str) -> String:
    """Text that starts on the line after its opening quotes.

    Each line is escaped on its own, since tomlkit's multi-line escaping would let a reader turn CR LF into LF.
    """
    quoted_lines = [tomlkit.string(line).as_string() for line in text.split("\n")]
    escaped = "".join("\n" + line[1:-1] for line in quoted_lines)
    return String(StringType.MLB, text, escaped, Trivia())


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(entry, dict) for entry in value)


def _section(data: Mapping[str, Any]) -> Table:
    section = tomlkit.table(is_super_table=False)
    _fill(section, data, is_top_level=False)
    section.trivia.indent = "\n"  # a blank line before the header
    return section


def _fill(target: Table | tomlkit.TOMLDocument, data: Mapping[str, Any], is_top_level: bool) -> None:
    """Sections go last, since every key after a header belongs to that header."""
    sections: dict[str, Item] = {}
    for key, value in data.items():
        if isinstance(value, dict) and is_top_level:
            sections[key] = _section(value)
        elif _is_list_of_tables(value):
            series = tomlkit.aot()
            series.extend(_section(entry) for entry in value)
            sections[key] = series
        elif isinstance(value, str) and "\n" in value:
            target[key] = _multiline(value)
        else:
            target[key] = inline(value)
    target.update(sections)


def document(data: Mapping[str, Any]) -> tomlkit.TOMLDocument:
    """A whole file."""
    file = tomlkit.document()
    _fill(file, data, is_top_level=True)
    return file
