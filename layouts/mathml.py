"""TeX as MathML, which browsers draw by themselves, in the page and in a report alike."""

from collections.abc import Sequence
from functools import lru_cache

from dash import html
from latex2mathml.converter import convert

from layouts.widgets import attributes

Lines = Sequence[Sequence[str]]  # equations in TeX, each cut into the pieces between which it may wrap


_CACHED_PIECES = 4096  # most pieces of an equation stay the same from one key or estimate to the next


@lru_cache(maxsize=_CACHED_PIECES)
def _converted(tex: str) -> str:
    """The MathML of one piece.

    A sign that starts the piece joins two terms, and the empty group before it gives it the spacing of a binary
    operator. A minus after = negates, and braces give it the spacing of a unary one.
    """
    return convert("{}" + tex.replace("= -", "= {-}"))


def mathml(lines: Lines) -> str:
    """HTML with a paragraph for each equation. Only numbers and parsed names may reach it, never a user's own text."""
    equations = ["<wbr>".join(map(_converted, line)) for line in lines]
    return " ".join(f"<p>{equation}</p>" for equation in equations)


def typeset(lines: Lines, size: str = "") -> html.Div:
    """An element that carries the equations' MathML in an attribute, from which assets/math.js fills it."""
    return html.Div(className=f"equation {size}", **attributes(data_mathml=mathml(lines)))
