"""Routes for the parts of the Lab that must keep up with a key or a slider, which a callback is too slow for."""

from typing import Any

from flask import Blueprint, Response, jsonify, request
from pydantic import BaseModel, Field, ValidationError

from identifier.errors import InputError
from identifier.scenarios.planning import is_short
from identifier.scenarios.schema import Number
from layouts.editor.description import describe
from layouts.editor.draft import Draft
from layouts.editor.sliders import moved
from layouts.markup import markup
from layouts.results.answer import answer, figures
from layouts.results.controls import start_trial
from layouts.web.access import own_job
from layouts.widgets import refusal

blueprint = Blueprint("stage", __name__)
_MOST_RUNS = 8  # on show at once


class _Move(BaseModel):
    """A slider's new value. `keep` lists the runs whose curves are on show."""

    draft: Draft
    key: str
    value: Number
    keep: list[str] = Field(default_factory=list, max_length=_MOST_RUNS)
    log_time: bool = False


@blueprint.errorhandler(ValidationError)
def refuse(_error: ValidationError) -> tuple[Response, int]:
    """The page's own scripts never send such a request."""
    return jsonify(error="The request is not one that this release knows; reload the page."), 400


@blueprint.post("/api/description")
def description() -> Response:
    """Of the draft in the request."""
    return jsonify(describe(Draft.model_validate(request.get_json())))


@blueprint.post("/api/trials")
def trial() -> Response:
    """Move a slider; and if the run is short, start it."""
    move = _Move.model_validate(request.get_json())
    found: dict[str, Any] = {}
    try:
        draft = moved(move.draft, move.key, move.value)
        found["draft"] = draft.model_dump()
        scenario = draft.scenario()
        if is_short(scenario):  # first, so that a worker is at it meanwhile
            found["run"] = start_trial(scenario, move.keep)
            found["figures"] = figures([found["run"]["id"]], move.log_time)
        found["description"] = describe(draft, scenario)
    except InputError as error:
        found["refusal"] = markup(refusal(error))
    return jsonify(found)


@blueprint.get("/api/answers/<job_id>")
def answer_of(job_id: str) -> Response:
    """The equations and the verdict of a run as it stands."""
    try:
        return jsonify(answer(own_job(job_id)))
    except InputError as error:  # the page asks after runs that it remembers, which may have gone since
        return jsonify(summary=markup(refusal(error)))


@blueprint.get("/api/figures")
def figures_of() -> Response:
    """For each `run` in the query."""
    return jsonify(figures(request.args.getlist("run")[:_MOST_RUNS], "log" in request.args))
