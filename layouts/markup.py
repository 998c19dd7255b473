"""Dash's plain HTML components as text, for reports and for the parts of the page that scripts fill."""

from html import escape
from typing import Any


def markup(node: Any) -> str:
    """Every string is escaped."""
    if node is None or isinstance(node, str):
        return escape(node or "")
    if isinstance(node, list):
        return "".join(map(markup, node))
    tag = type(node).__name__.lower()
    properties = dict(node.to_plotly_json()["props"])
    inner = markup(properties.pop("children", None)) + properties.pop("data-mathml", "")
    settings = "".join(
        f' {name.replace("className", "class")}="{escape(str(value))}"' for name, value in properties.items()
    )
    return f"<{tag}{settings}>{inner}</{tag}>"
