"""The `Scenario` class, and the gallery of built-in scenarios."""

import copy
import difflib
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from identifier import limits
from identifier.errors import InputError, raise_problems
from identifier.models.matrix import System
from identifier.scenarios.dotted_keys import plain_copy, with_settings
from identifier.scenarios.equation_schema import EquationDocument, EquationSystem, build_equation_system
from identifier.scenarios.schema import Document
from identifier.scenarios.system import build_system, needs_derived_form
from identifier.scenarios.toml_text import read_toml, read_value, write_toml, write_value
from identifier.schemas import problems_of
from identifier.text import decode, read_bytes

if TYPE_CHECKING:
    from identifier.scenarios.sampled_plan import SampledPlan

__all__ = ["Scenario", "gallery_names", "load_data", "read_value", "with_settings", "write_toml", "write_value"]

GALLERY = Path(__file__).parent / "gallery"


class Scenario:
    """A checked scenario: model, plant, input, identifier and run settings. It never changes once made.

    Two scenarios are equal if they agree in every key, with the defaults filled in.

    Args:
        data: A nested dict with the keys of a scenario file, which docs/scenarios.md lists. It is copied. NumPy arrays
            and tuples may stand for lists, and a key whose value is None counts as left out.

    Raises:
        InputError: If a key is unknown or missing, or has a bad value. Its `problems` name the fields.

    Example:
        >>> lag = Scenario(
        ...     {
        ...         "title": "A lag",
        ...         "model": {"equations": "x' = -a*x + u"},
        ...         "parameters": {"a": {"true": 2}},
        ...         "input": {"u": "sin(t)"},
        ...     }
        ... )
        >>> lag
        <Scenario 'A lag'>
    """

    def __init__(self, data: Mapping[str, Any]) -> None:
        data = plain_copy(data)
        has_equations = isinstance(data.get("model"), dict) and "equations" in data["model"]
        schema = EquationDocument if has_equations else Document
        self._data = {"format": schema.model_fields["format"].default, **data}
        if has_equations and self._data["format"] == 1:
            raise InputError("format", "is 1, which has no equations; write format = 2")
        try:
            self.document: Document | EquationDocument = schema.model_validate(self._data)
        except ValidationError as error:
            raise_problems(problems_of(error, schema))

        self.equations: EquationSystem | None = None
        self._system: System | None = None
        if isinstance(self.document, EquationDocument):
            self.equations = build_equation_system(self.document)
        else:
            self._system = build_system(self.document)

        sets_gains = bool({"gain", "K"} & self.document.identifier.model_fields_set)
        if sets_gains or not has_equations:
            self.sampled  # noqa: B018 - this checks the gains against the derived form

    @cached_property
    def sampled(self) -> "SampledPlan | None":
        """How it is identified from samples; None for matrices that the paper's observer takes as they are."""
        if not self.equations and not needs_derived_form(self.system.model, self.system.design.law):
            return None
        from identifier.scenarios import sampled_plan  # it loads the compiler, which reading a file need not wait for

        if isinstance(self.document, Document):
            return sampled_plan.plan_matrices(self.document, self.system)
        assert self.equations is not None
        return sampled_plan.plan_equations(self.document, self.equations)

    @property
    def law(self) -> str:
        """The law that a run uses, such as `gradient` or `least-squares`.

        A model that has no derived form gets `output-error`, whichever law its scenario names.

        Example:
            >>> Scenario.load("quick-start").law
            'gradient'
            >>> Scenario.load("mackey-glass-exponent").law
            'output-error'
        """
        return self.sampled.law if self.sampled else self.system.design.law

    @property
    def system(self) -> System:
        """The arrays of a scenario in matrix form. Raises `InputError` for one with equations."""
        if self._system is None:
            raise InputError("model", "is written as equations, and this needs the matrix form")
        return self._system

    @classmethod
    def from_toml(cls, text: str) -> "Scenario":
        """Read the text of a scenario file.

        Args:
            text: TOML, with any kind of line ending.

        Returns:
            The checked scenario.

        Raises:
            InputError: If the text is too long, is not TOML, or is no valid scenario.

        Example:
            >>> Scenario.from_toml("title = 'A lag'\\nmodel = {C = [1], T0 = [1]}")
            <Scenario 'A lag'>
        """
        return cls(read_toml(text))

    @classmethod
    def load(cls, source: str | PathLike[str]) -> "Scenario":
        """Read a file, or a scenario of the gallery.

        Args:
            source: A path, or one of `gallery_names()`. A file of that name takes precedence over the gallery.

        Returns:
            The checked scenario.

        Raises:
            InputError: If there is no such file or name, or it holds no valid scenario.

        Example:
            >>> Scenario.load("spring")
            <Scenario 'Mass on a spring'>
        """
        return cls(load_data(source))

    @property
    def title(self) -> str:
        """The scenario's name, as its author wrote it, or else `Untitled`.

        Example:
            >>> Scenario.load("spring").title
            'Mass on a spring'
        """
        return self.document.title

    def updated(self, settings: Mapping[str, Any]) -> "Scenario":
        """Make a copy with some keys changed.

        Args:
            settings: New values by dotted key, such as `{"plant.terms[2].delay": 1.5}`. The entries of a list count
                from 1. None removes a key.

        Returns:
            The changed scenario. This one stays as it is.

        Raises:
            InputError: If a key leads nowhere, or the result is no valid scenario.

        Example:
            >>> scenario = Scenario.load("paper").updated({"identifier.law": "least-squares", "run.duration": 10})
            >>> scenario.law, scenario.to_dict()["run"]
            ('least-squares', {'duration': 10})
        """
        return Scenario(with_settings(self._data, settings))

    def to_equations(self) -> "Scenario":
        """Write a scenario in matrix form as equations, with a parameter for each entry.

        Returns:
            The simulated plant; or if there is none, the identifier's model. Of the identifier's settings only the law
            is kept. A scenario that already has equations is returned as it is.

        Raises:
            InputError: If the plant has jumps or a history, the input has a history, or there are too many parameters.

        Example:
            >>> print(Scenario.load("quick-start").to_equations().to_dict()["model"]["equations"], end="")
            x1' = a11*x1 + b1*u + a11_1*x1(t - tau1)
            y = x1
        """
        from identifier.scenarios.conversion import as_equations  # it loads the compiler

        return self if self.equations else as_equations(self)

    def to_dict(self) -> dict[str, Any]:
        """Give the scenario as nested data, which `Scenario` takes back.

        Returns:
            A copy of the keys as they were given, with `format` but no other default.

        Example:
            >>> Scenario({"model": {"C": [1], "T0": [1]}}).to_dict()
            {'format': 1, 'model': {'C': [1], 'T0': [1]}}
        """
        return copy.deepcopy(self._data)

    def to_toml(self) -> str:
        """Give the scenario as the text of a file, which `from_toml` takes back.

        Returns:
            The keys of `to_dict`, with each matrix on one line. The comments of a file that was read are not kept.

        Example:
            >>> print(Scenario({"model": {"C": [1, 3], "T0": [0, 1]}}).to_toml(), end="")
            format = 1
            <BLANKLINE>
            [model]
            C = [1, 3]
            T0 = [0, 1]
        """
        return write_toml(self._data)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.document == other.document

    def __hash__(self) -> int:
        return hash(self.title)

    def __repr__(self) -> str:
        return f"<Scenario {self.title!r}>"


def gallery_names() -> list[str]:
    """List the built-in scenarios.

    Returns:
        The names that `Scenario.load` takes, in teaching order.

    Example:
        >>> gallery_names()[:2]
        ['quick-start', 'paper']
    """
    return list(_gallery_files())


def _gallery_files() -> dict[str, Path]:
    """Each file is called `NUMBER-NAME.toml`, and the numbers set the order."""
    return {path.stem.partition("-")[2]: path for path in sorted(GALLERY.glob("*.toml"))}


def load_data(source: str | PathLike[str]) -> dict[str, Any]:
    """The keys of a file or a gallery scenario, not yet checked."""
    gallery = _gallery_files()
    name = str(source)
    path = Path(source)
    if name in gallery and not path.is_file():
        path = gallery[name]
    similar = difflib.get_close_matches(name, gallery, n=1)
    remedy = f"did you mean {similar[0]}?" if similar else f"give a file, or one of {', '.join(gallery)}"
    content = read_bytes(path, "scenario", limits.SCENARIO_BYTES, remedy)
    return read_toml(decode(content, "scenario"))
