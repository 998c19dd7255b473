"""Routes for the parts of the Lab that must keep up with a key or a slider, which a callback is too slow for."""

from http import HTTPStatus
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
    return jsonify(error="The request is not one that this release knows; reload the page."), HTTPStatus.BAD_REQUEST


@blueprint.post("/api/description")
def description() -> Response:
    """What the page shows of the draft in the request, before it runs."""
    return jsonify(describe(Draft.model_validate(request.get_json())))


@blueprint.post("/api/trials")
def trial() -> Response:
    """Move a slider; and if the run is short, start it."""
    move = _Move.model_validate(request.get_json())
    reply: dict[str, Any] = {}
    try:
        draft = moved(move.draft, move.key, move.value)
        reply["draft"] = draft.model_dump()
        scenario = draft.scenario()
        if is_short(scenario):  # started first, so that a worker computes while the description is made
            run = start_trial(scenario, move.keep)
            reply["run"] = run
            reply["figures"] = figures([run["id"]], move.log_time)
        reply["description"] = describe(draft, scenario)
    except InputError as error:
        reply["refusal"] = markup(refusal(error))
    return jsonify(reply)


@blueprint.get("/api/answers/<job_id>")
def answer_of(job_id: str) -> Response:
    """The equations and the verdict of a run as it stands."""
    try:
        return jsonify(answer(own_job(job_id)))
    except InputError as error:  # the page asks after runs that it remembers, which may have gone since
        return jsonify(summary=markup(refusal(error)))


@blueprint.get("/api/figures")
def figures_of() -> Response:
    """The live figures of the runs that the query names, the main one first."""
    job_ids = request.args.getlist("run")[:_MOST_RUNS]
    return jsonify(figures(job_ids, log_time="log" in request.args))
