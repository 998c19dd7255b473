"""TeX as MathML, which browsers draw by themselves, in the page and in a report alike."""

from collections.abc import Sequence
from functools import lru_cache

from dash import html
from latex2mathml.converter import convert

from layouts.widgets import attributes

Lines = Sequence[Sequence[str]]  # equations in TeX, each cut into the pieces between which it may wrap


@lru_cache(maxsize=4096)
def _converted(tex: str) -> str:
    """The empty group makes a leading sign a binary one, with its spaces. Braces make one after = a unary one."""
    return convert("{}" + tex.replace("= -", "= {-}"))


def mathml(lines: Lines) -> str:
    """HTML with a paragraph for each equation. Only numbers and parsed names may reach it, never a user's own text."""
    return " ".join(f"<p>{'<wbr>'.join(map(_converted, line))}</p>" for line in lines)


def typeset(lines: Lines, size: str = "") -> html.Div:
    """A place that assets/math.js fills."""
    return html.Div(className=f"equation {size}", **attributes(data_mathml=mathml(lines)))
