"""What leads the page: the identified equation beside the true one, the verdict, and the live figures."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from dash import html

from identifier.certificates.certificate import Certificate
from identifier.errors import InputError
from identifier.laws import spoken_name
from identifier.runs.job import Job
from identifier.runs.lab import law_of, stages, stored_result
from identifier.scenarios.files import Scenario
from layouts.figures.curves import PlottedRun, curve_figures
from layouts.formulas import identified_equations, true_equations
from layouts.markup import markup
from layouts.mathml import mathml
from layouts.results import summaries
from layouts.results.history import short_name
from layouts.web.access import own_job
from layouts.widgets import badge, encode, notice
from layouts.wording import in_form_words


def certificate_of(job: Job) -> Certificate | None:
    """The certificate of a job that only certifies, once it has finished."""
    is_ready = job.request.kind == "certify" and job.status().state == "finished"
    return job.read_as("certificate.json", Certificate) if is_ready else None


def answer(job: Job) -> dict[str, str | bool]:
    """HTML for assets/stage.js. Whatever is left out is not known yet."""
    status = job.status()
    if status.state in ("failed", "expired"):
        failure = notice([in_form_words(status.message)], "bad")
        return {"summary": markup(failure)}
    if result := stored_result(job, with_curves=False):
        return {
            "plant": mathml(true_equations(result.scenario, result.time)),
            "identified": mathml(identified_equations(result)),
            "hasEnded": not status.active,
            "summary": markup(summaries.run_summary(result)),
        }
    if certificate := certificate_of(job):
        return {"summary": markup(summaries.verdict_line(certificate))}
    if status.state == "stopped":
        return {"summary": markup(html.P([badge("stopped"), " There were no results yet."]))}
    return {}


class _Run(NamedTuple):
    job: Job
    scenario: Scenario  # of its last stage
    law: str


def _runs_among(job_ids: Sequence[str]) -> list[_Run]:
    """Those of the jobs that are runs and are still there, each once."""
    runs = []
    for job_id in dict.fromkeys(job_ids):
        with suppress(InputError):
            job = own_job(job_id)
            if job.request.kind == "run":
                scenario = stages(job)[-1].scenario
                runs.append(_Run(job, scenario, law_of(job, scenario)))
    return runs


def _plotted(runs: Sequence[_Run]) -> list[PlottedRun]:
    """Each run is named by its law, and by its id too if the laws do not tell them apart."""
    laws_differ = len({run.law for run in runs}) == len(runs)
    plotted = []
    for job, scenario, law in runs:
        name = spoken_name(law) if laws_differ else f"{spoken_name(law)}, {short_name(job)}"
        plotted.append(PlottedRun(job.id, scenario, law, name=name, duration=job.status().duration))
    return plotted


def figures(job_ids: Sequence[str], log_time: bool) -> dict[str, str]:
    """The live figures of the main run, which comes first, and of those laid over it."""
    runs = _plotted(_runs_among(job_ids))
    if not runs:
        return {}
    return {name: encode(figure) for name, figure in curve_figures(runs, log_time).items()}
