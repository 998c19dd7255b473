"""Pydantic's findings as problems that name the field and the remedy."""

import difflib
from collections.abc import Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from identifier.errors import Problem, excerpt


def field_name(location: tuple[int | str, ...]) -> str:
    """A dotted path that counts list entries from 1, as the states do: plant.terms[2].A."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")


def problems_of(error: ValidationError, schema: type[BaseModel]) -> list[Problem]:
    """What was found on checking against `schema`, worded for the person who wrote the input."""
    return [Problem(field_name(found["loc"]), _advice(found, schema)) for found in error.errors()[:20]]


def _advice(found: Mapping[str, Any], schema: type[BaseModel]) -> str:
    location, value = found["loc"], excerpt(found["input"])
    match found["type"]:
        case "extra_forbidden":
            keys = _keys_at(location[:-1], schema)
            close = difflib.get_close_matches(str(location[-1]), keys, n=1)
            return "unknown key; " + (f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(keys)}")
        case "missing":
            return "is missing; add it"
        case "float_type" | "finite_number":
            return f"{value} is not a number; write one such as -0.5 or 2e-3, without quotes"
        case "too_long":
            return f"has {found['ctx']['actual_length']} entries; the limit is {found['ctx']['max_length']}"
        case "model_type":
            return f"is {value}; make it a table of keys"
        case "literal_error" if location == ("format",):
            return f"is {value}, but this release reads format {found['ctx']['expected']}; upgrade Delay Lab"
    return f"is {value}, but " + found["msg"].replace("Input should", "it should").replace("String", "it")


def _schema_in(annotation: Any) -> Any:
    """The table that an annotation holds, through any lists, dicts and unions."""
    if hasattr(annotation, "model_fields"):
        return annotation
    return next(filter(None, map(_schema_in, get_args(annotation))), None)


def _keys_at(location: tuple[int | str, ...], schema: type[BaseModel]) -> list[str]:
    section: Any = schema
    for part in location:
        if isinstance(part, str) and part in section.model_fields:
            annotation = section.model_fields[part].annotation
            section = _schema_in(annotation)
    return list(section.model_fields)
