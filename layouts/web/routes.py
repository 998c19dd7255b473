"""Routes for the page's scripts. Live curves come this way, as raw numbers, since a callback would cost far more."""

import io
import json
from collections.abc import Callable
from http import HTTPStatus

from flask import Blueprint, Response, abort, jsonify, make_response, request, send_file

from identifier import limits
from identifier.adaptive.parameters import parameters_csv
from identifier.errors import InputError
from identifier.exports.script import python_script
from identifier.fits.files import fit_file
from identifier.runs.fits import stored_fit
from identifier.runs.job import Job
from identifier.runs.lab import law_of, stages, stored_result
from identifier.runs.sweeps import Sweep
from identifier.scenarios.logs import log_csv
from identifier.scenarios.result import Result, curves_csv, result_mat
from identifier.tables import json_text
from identifier.text import check_size
from layouts.resources import MATH_FONT, PLOTLY
from layouts.results.report import fit_report, run_report
from layouts.web.access import helpers, lab, own_job
from layouts.web.uploads import keep_upload

blueprint = Blueprint("api", __name__)
_POLL_NUMBERS = 500_000  # 4 MB in one answer; a page that is further behind asks again at once
_NUMBERS_PER_CHANNEL = 3  # in a row of points: the value, and the least and the greatest since the row before
_LIGHT_BYTES = 5_000_000  # of stored arrays; exporting more would hold up the server, so a helper does it


def _result(job: Job) -> Result:
    if (result := stored_result(job)) is None:
        raise InputError("run", "has no results yet; wait for its first points")
    return result


def _script(job: Job) -> str:
    """The Python script that repeats a run. It names the law that ran, if the scenario alone would choose another."""
    run_stages = stages(job)
    first_scenario = run_stages[0].scenario
    law = law_of(job, first_scenario)
    if law != first_scenario.law:
        change = {"identifier.law": law}
        run_stages = [stage._replace(scenario=stage.scenario.updated(change)) for stage in run_stages]
    return python_script(run_stages)


EXPORTS: dict[str, Callable[[Job], str | bytes]] = {
    "curves.csv": lambda job: curves_csv(_result(job)),
    "parameters.csv": lambda job: parameters_csv(_result(job).parameters),
    "log.csv": lambda job: log_csv(stages(job)[-1].scenario),
    "result.mat": lambda job: result_mat(_result(job)),
    "result.json": lambda job: json_text(_result(job).to_dict()),
    "certificate.json": lambda job: json_text(job.read("certificate.json") or _result(job).certificate.to_dict()),
    "report.html": lambda job: run_report(job, _result(job)),
    "reproduce.py": _script,
}


def _exported(job: Job, name: str) -> str | bytes | None:
    """The content of an export; None if this job has none of that name."""
    if job.request.kind == "fit":
        fit = stored_fit(job)
        if fit and name == "report.html":
            return fit_report(job.request.title, fit)
        return fit_file(fit, name) if fit else None
    if job.request.kind == "sweep":
        return job.read_as("sweep.json", Sweep).to_csv() if name == "sweep.csv" else None
    return EXPORTS[name](job) if name in EXPORTS else None


def _is_heavy(job: Job, name: str) -> bool:
    """A log is simulated on request, and any other file takes the longer the more the job has stored."""
    if name == "log.csv":
        return True
    stored_bytes = sum(path.stat().st_size for path in job.folder.glob("*.np[yz]"))
    return stored_bytes > _LIGHT_BYTES


@blueprint.errorhandler(InputError)
def refuse(error: InputError) -> tuple[Response, int]:
    """A job that is not the caller's is not found; anything else is a bad request."""
    code = HTTPStatus.NOT_FOUND if error.problems[0].field == "run" else HTTPStatus.BAD_REQUEST
    return jsonify(error=str(error)), code


@blueprint.get("/health")
def health() -> Response:
    """The server is up, its queue answers and its disk has room; or else 503, with what is wrong."""
    if problems := lab().problems():
        return make_response(jsonify(status="degraded", problems=problems), HTTPStatus.SERVICE_UNAVAILABLE)
    return jsonify(status="ok")


@blueprint.get("/vendor/<name>")
def vendored(name: str) -> Response:
    """Plotly's library or the font for mathematics, from the installed packages."""
    for file in (PLOTLY, MATH_FONT):
        if file.path.name == name:
            return send_file(file.path, file.mimetype)
    abort(HTTPStatus.NOT_FOUND)


@blueprint.get("/api/jobs/<job_id>")
def poll(job_id: str) -> Response:
    """The status in a header, and in the body the points from row `since` on, as little-endian doubles."""
    since = max(request.args.get("since", 0, type=int), 0)
    body = b""
    try:
        job = own_job(job_id)
        status = job.status()
        row_length = max(_NUMBERS_PER_CHANNEL * status.channels, 1)
        most_rows = _POLL_NUMBERS // row_length + 1
        body = job.points(status, since, most_rows).tobytes()
        fields = status.model_dump() | {
            "phase": job.phase() if status.active else "",
            "notice": lab().notice(status),
            "is_begun": job.is_begun,
        }
    except InputError as error:  # the page asks after runs that it remembers, which may have gone since
        fields = {"state": "failed", "message": str(error), "rows": 0, "version": 0}
    headers = {"X-Status": json.dumps(fields), "Cache-Control": "no-store"}
    return Response(body, mimetype="application/octet-stream", headers=headers)


@blueprint.get("/api/jobs/<job_id>/<name>")
def export(job_id: str, name: str) -> Response:
    """A file to take away."""
    job = own_job(job_id)
    content = helpers().call(_exported, job, name) if _is_heavy(job, name) else _exported(job, name)
    if content is None:
        raise InputError("run", "has no such file; use the links on the page")
    if isinstance(content, str):
        content = content.encode()
    return send_file(io.BytesIO(content), as_attachment=True, download_name=name)


@blueprint.post("/api/uploads")
def upload() -> Response:
    """Keep the request's body as a file."""
    check_size(request.content_length or 0, "file", limits.UPLOAD_BYTES)
    return jsonify(id=keep_upload(request.stream))
