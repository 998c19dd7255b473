"""Pydantic's validation errors, reworded as problems that name the field and the remedy."""

import difflib
from collections.abc import Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from identifier.errors import Problem, excerpt

_MOST_PROBLEMS = 20  # that one error lists: enough to correct a file in one go, and few enough to read


def field_name(location: tuple[int | str, ...]) -> str:
    """A dotted path that counts list entries from 1, as the states do.

    >>> field_name(("plant", "terms", 1, "A"))
    'plant.terms[2].A'
    """
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location]
    return "".join(parts).lstrip(".")


def problems_of(error: ValidationError, schema: type[BaseModel]) -> list[Problem]:
    """What was found on checking against `schema`, worded for the person who wrote the input."""
    findings = error.errors()[:_MOST_PROBLEMS]
    return [Problem(field_name(found["loc"]), _advice(found, schema)) for found in findings]


def _advice(found: Mapping[str, Any], schema: type[BaseModel]) -> str:
    """One of Pydantic's findings as a message that says what to do."""
    location = found["loc"]
    value = excerpt(found["input"])
    match found["type"]:
        case "extra_forbidden":
            keys = _keys_at(location[:-1], schema)
            similar = difflib.get_close_matches(str(location[-1]), keys, n=1)
            if similar:
                return f"unknown key; did you mean {similar[0]}?"
            return f"unknown key; the keys here are {', '.join(keys)}"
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
    requirement = found["msg"].replace("Input should", "it should").replace("String", "it")
    return f"is {value}, but {requirement}"


def _schema_in(annotation: Any) -> Any:
    """The Pydantic model inside an annotation, through any lists, dicts and unions; None if it has none."""
    if hasattr(annotation, "model_fields"):
        return annotation
    for argument in get_args(annotation):
        if schema := _schema_in(argument):
            return schema
    return None


def _keys_at(location: tuple[int | str, ...], schema: type[BaseModel]) -> list[str]:
    """The keys that the table at a location may have."""
    section: Any = schema
    for part in location:
        if isinstance(part, str) and part in section.model_fields:
            annotation = section.model_fields[part].annotation
            section = _schema_in(annotation)
    return list(section.model_fields)
