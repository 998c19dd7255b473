"""The base of every result that is shown, stored and printed as JSON."""

from typing import Any

from pydantic import BaseModel, ConfigDict, SerializerFunctionWrapHandler, model_serializer

from identifier.arrays import plain


class Report(BaseModel):
    """Read-only fields that convert to strict JSON."""

    model_config = ConfigDict(frozen=True, populate_by_name=True)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain Python types, as `--json` prints them.

        Returns:
            A new dict that holds only dicts, lists, strings, numbers, booleans and None, so that it is strict JSON.
            Arrays become lists, and a number that is not finite becomes None.

        Example:
            >>> import json
            >>> from identifier import Scenario, certify
            >>> fields = certify(Scenario.load("quick-start")).to_dict()
            >>> fields["verdict"]
            'certified'
            >>> json.loads(json.dumps(fields, allow_nan=False)) == fields
            True
        """
        return plain(self.model_dump(by_alias=True))


class SparseReport(Report):
    """A report whose JSON leaves out the fields that are None."""

    @model_serializer(mode="wrap")
    def _known_fields(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {name: value for name, value in serialise(self).items() if value is not None}


def number(value: float | None, digits: int = 4) -> str:
    """A number as text, to so many significant digits, or a dash if there is none."""
    return "-" if value is None else f"{value:.{digits}g}"
