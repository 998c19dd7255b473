"""The register of online laws. Scenario files, the commands and the page offer whatever is listed here.

docs/extending.md shows how to add one.
"""

from dataclasses import dataclass

from identifier.errors import InputError, excerpt

GRADIENT = "gradient"
LEAST_SQUARES = "least-squares"
OUTPUT_ERROR = "output-error"


@dataclass(frozen=True)
class Law:
    """All that is known of a law before its code is loaded.

    Attributes:
        title: Its name on the page.
        keys: Those of `gain`, `K`, `filter` and `forgetting` under `[identifier]` that it reads.
        implementation: Its subclass of `DerivedLaw`, as `module:Class`. A path keeps the compiler from being loaded
            just to read a scenario. Only the output-error law, which needs no derived form, has none.
        has_functional: Whether it has a Lyapunov function V to plot.
        in_stepper: Whether the stepper has an observer for it, which takes a matrix scenario as it stands. For any
            other law the matrices are first brought to the derived form.
    """

    title: str
    keys: tuple[str, ...]
    implementation: str | None
    has_functional: bool = False
    in_stepper: bool = False


LAWS = {
    GRADIENT: Law(
        title="Gradient law",
        keys=("gain", "K", "filter"),
        implementation="identifier.adaptive.derived.gradient:DerivedGradient",
        has_functional=True,
        in_stepper=True,
    ),
    LEAST_SQUARES: Law(
        title="Least squares",
        keys=("filter", "forgetting"),
        implementation="identifier.adaptive.derived.least_squares:DerivedLeastSquares",
        in_stepper=True,
    ),
    OUTPUT_ERROR: Law(title="Output error", keys=(), implementation=None),
}


def law_named(name: str) -> Law:
    """Raises `InputError` for a law that is not registered."""
    if name not in LAWS:
        raise InputError("identifier.law", f"is {excerpt(name)}, which is not a law; choose from {', '.join(LAWS)}")
    return LAWS[name]


def laws_for_matrices() -> list[str]:
    """The names that a matrix scenario may give. It falls back on output error by itself, where it must."""
    return [name for name, law in LAWS.items() if law.implementation]


def spoken_name(name: str) -> str:
    """A law's name within a sentence. A stored run may name one that is no longer registered."""
    return LAWS[name].title.lower() if name in LAWS else name
