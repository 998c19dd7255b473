"""Self-contained HTML reports, made of the same pieces and scripts as the page."""

import base64
import json
from html import escape
from typing import Any

import numpy as np
from dash import html

from identifier.fits.results import Fit
from identifier.fits.summary import lesser_warnings, refusals
from identifier.laws import spoken_name
from identifier.runs.job import Job, Status
from identifier.runs.lab import stages
from identifier.scenarios.result import Result
from identifier.tables import json_text
from layouts.figures.analysis import delay_map, excitation_figures, root_figure
from layouts.figures.curves import PlottedRun, curve_figures
from layouts.formulas import identified_equations, true_equations
from layouts.markup import markup
from layouts.mathml import typeset
from layouts.records import findings
from layouts.resources import ASSETS, MATH_FONT, PLOTLY, font_face
from layouts.results import summaries
from layouts.widgets import Figure, notice, plot
from layouts.wording import reworded

_SCRIPTS = (PLOTLY.path, *(ASSETS / name for name in ("live.js", "points.js", "plot-theme.js", "plots.js")))


def _plots(*figures: Figure | None) -> html.Div:
    return html.Div([plot(figure) for figure in figures if figure], className="plots")


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _document(title: str, body: list[Any], last_script: str) -> str:
    """An HTML file with its font, its style and its scripts inside it."""
    font = font_face(f"data:{MATH_FONT.mimetype};base64,{_base64(MATH_FONT.path.read_bytes())}")
    style = (ASSETS / "base.css").read_text("utf-8")
    sources = [path.read_text("utf-8") for path in _SCRIPTS]
    scripts = "".join(f"<script>{source}</script>" for source in [*sources, last_script])
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8"><link rel="icon" href="data:,">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><title>{escape(title)}</title>'
        f"<style>{font}{style}</style></head>"
        f'<body><main class="report stack">{markup(body)}</main>{scripts}</body></html>'
    )


def _has_points(figure: Figure, result: Result) -> bool:
    """A run with no certificate has no functional, and one that never adapted may have no estimates."""
    channels: list[int] = []
    for trace in figure["data"]:
        meta = trace["meta"]
        if "job" in meta:
            channels += meta.get("channels") or [meta["channel"]]
    names = [result.curves.names[channel] for channel in channels]
    return any(np.isfinite(result.curves[name]).any() for name in names)


def _equations(result: Result) -> html.Div:
    equations = [html.Span("True plant"), typeset(true_equations(result.scenario, result.time))]
    if identified := identified_equations(result):
        equations += [html.Span("Identified"), typeset(identified)]
    return html.Div(equations, className="pair")


def _settings(job: Job, result: Result) -> list[Any]:
    """The designed gain, if there is one, and the scenario of each stage."""
    parts: list[Any] = []
    if result.design:
        parts += [html.H2("Design"), *summaries.design_details(result.design)]
    parts.append(html.H2("Scenario"))
    for stage in stages(job):
        parts += [html.P(f"Until t = {stage.until:.6g} s:"), html.Pre(stage.scenario.to_toml())]
    return parts


def _embedded_points(job: Job, status: Status) -> str:
    """The script that hands a job's points to assets/live.js."""
    points = _base64(job.points(status).tobytes())
    arguments = json.dumps([job.id, status.model_dump(exclude={"message"}), points])
    return f"Live.embed(...{arguments});"


def run_report(job: Job, result: Result) -> str:
    """Everything about a run, in a file that needs no network."""
    scenario = result.scenario
    status = job.status()
    figures = curve_figures([PlottedRun(job.id, scenario, result.law)], log_time=False)
    curves = {name: figure for name, figure in figures.items() if figure and _has_points(figure, result)}
    functional = curves.pop("functional", None)
    proofs = json_text(result.certificate.to_dict()["proofs"])
    body = [
        html.H1(scenario.title),
        html.P(f"Delay Lab, {spoken_name(result.law)}: {result.outcome} at t = {result.time:.6g} s."),
        _equations(result),
        *summaries.run_summary(result, is_folded=False),
        html.H2("Estimates"),
        *reworded(summaries.parameter_details(result), scenario),
        _plots(*curves.values(), delay_map(result.parameters, scenario, result.time)),
        html.H2("Excitation"),
        *reworded(summaries.excitation_details(result.excitation), scenario),
        _plots(*excitation_figures(result.excitation)),
        html.H2("Certificate"),
        *reworded(summaries.certificate_details(result.certificate), scenario),
        _plots(root_figure(result.certificate), functional),
        html.Details([html.Summary("The proof, to check again"), html.Pre(proofs)]),
        *_settings(job, result),
    ]
    return _document(scenario.title, body, _embedded_points(job, status))


def fit_report(title: str, fit: Fit) -> str:
    """Everything about a fit, in a file that needs no network."""
    kinds = {"linear": "a linear model", "equations": "your equations", "scenario": "a scenario's model"}
    body = [
        html.H1(f"Model of {title}"),
        html.P(f"Delay Lab, the fit of {kinds[fit.kind]}: {fit.outcome}."),
        notice(refusals(fit), "bad"),
        *findings.typeset_model(fit),
        *findings.answer(fit),
        notice(lesser_warnings(fit)),
        *findings.evidence(fit),
    ]
    if fit.scenario_toml:
        body.append(html.Details([html.Summary("As a scenario"), html.Pre(fit.scenario_toml)]))
    return _document(f"Model of {title}", body, "Plots.refresh();")
