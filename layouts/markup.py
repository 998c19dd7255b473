"""Dash's plain HTML components as text, for reports and for the parts of the page that scripts fill."""

from html import escape
from typing import Any


def _attribute(name: str, value: Any) -> str:
    html_name = "class" if name == "className" else name
    return f' {html_name}="{escape(str(value))}"'


def markup(node: Any) -> str:
    """The HTML of a component, a string, None or a list of those. All text is escaped, except our own MathML."""
    if node is None:
        return ""
    if isinstance(node, str):
        return escape(node)
    if isinstance(node, list):
        return "".join(map(markup, node))
    tag = type(node).__name__.lower()
    properties = dict(node.to_plotly_json()["props"])
    children = markup(properties.pop("children", None))
    mathml = properties.pop("data-mathml", "")
    attributes = "".join(_attribute(name, value) for name, value in properties.items())
    return f"<{tag}{attributes}>{children}{mathml}</{tag}>"
