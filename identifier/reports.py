"""The base of every result that is shown, stored and printed as JSON."""

from typing import Any

from pydantic import BaseModel, ConfigDict, SerializerFunctionWrapHandler, model_serializer

from identifier.arrays import plain


class Report(BaseModel):
    """Read-only fields that convert to strict JSON."""

    model_config = ConfigDict(frozen=True, populate_by_name=True)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain types, as `--json` prints them."""
        return plain(self.model_dump(by_alias=True))


class SparseReport(Report):
    """A report whose JSON leaves out the fields that are None."""

    @model_serializer(mode="wrap")
    def _known_fields(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {name: value for name, value in serialise(self).items() if value is not None}


def number(value: float | None, digits: int = 4) -> str:
    """A figure for reading; a dash if there is none."""
    return "-" if value is None else f"{value:.{digits}g}"
