"""Self-contained HTML reports, made of the same pieces and scripts as the page."""

import base64
import json
from html import escape
from pathlib import Path
from typing import Any

import plotly
from dash import html

from identifier.adaptive.parameters import equation, terms_among
from identifier.fits.results import Fit
from identifier.runs.job import Job
from identifier.runs.lab import stages
from identifier.scenarios.result import Result
from identifier.tables import json_text
from layouts.figures.analysis import delay_map, excitation_figures, root_figure
from layouts.figures.curves import LAW_NAMES, Shown, curve_figures
from layouts.records import findings
from layouts.resources import ASSETS
from layouts.results import summaries
from layouts.widgets import Figure, notice, plot

PLOTLY = Path(plotly.__file__).parent / "package_data" / "plotly.min.js"


def markup(node: Any) -> str:
    """Dash's plain HTML components as text, with every string escaped."""
    if node is None or isinstance(node, str):
        return escape(node or "")
    if isinstance(node, list):
        return "".join(map(markup, node))
    properties, tag = dict(node.to_plotly_json()["props"]), type(node).__name__.lower()
    inner = markup(properties.pop("children", None))
    settings = "".join(
        f' {name.replace("className", "class")}="{escape(str(value))}"' for name, value in properties.items()
    )
    return f"<{tag}{settings}>{inner}</{tag}>"


def _plots(*figures: Figure | None) -> html.Div:
    return html.Div([plot(figure) for figure in figures if figure], className="plots")


def _document(title: str, body: list[Any], last_script: str) -> str:
    scripts = [path.read_text("utf-8") for path in (PLOTLY, ASSETS / "live.js", ASSETS / "plots.js")]
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8"><link rel="icon" href="data:,">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><title>{escape(title)}</title>'
        f"<style>{(ASSETS / 'base.css').read_text('utf-8')}</style></head>"
        f'<body><main class="report stack">{markup(body)}</main>'
        + "".join(f"<script>{text}</script>" for text in [*scripts, last_script])
        + "</body></html>"
    )


def run_report(job: Job, result: Result) -> str:
    """Everything about a run, in a file that needs no network."""
    scenario, status = result.scenario, job.status()
    curves = curve_figures([Shown(job.id, scenario, result.law)], log_time=False)
    functional = curves.pop("functional", None)
    settings = [
        each
        for stage in stages(job)
        for each in (html.P(f"Until t = {stage.until:.6g} s:"), html.Pre(stage.scenario.to_toml()))
    ]
    body = [
        html.H1(scenario.title),
        html.P(f"Delay Lab, {LAW_NAMES[result.law]}: {result.outcome} at t = {result.time:.6g} s."),
        *summaries.run_summary(result),
        html.H2("Estimates"),
        html.P(html.Code(scenario.equations.text if scenario.equations else equation(terms_among(result.parameters)))),
        *summaries.parameter_details(result),
        _plots(*curves.values(), delay_map(result.parameters, scenario, result.time)),
        html.H2("Excitation"),
        *summaries.excitation_details(result.excitation),
        _plots(*excitation_figures(result.excitation)),
        html.H2("Certificate"),
        *summaries.certificate_details(result.certificate),
        _plots(root_figure(result.certificate), functional),
        html.Details(
            [html.Summary("The proof, to check again"), html.Pre(json_text(result.certificate.to_dict()["proofs"]))]
        ),
        *([html.H2("Design"), *summaries.design_details(result.design)] if result.design else []),
        html.H2("Scenario"),
        *settings,
    ]
    points = json.dumps(
        [job.id, status.channels, base64.b64encode(job.points(status).tobytes()).decode(), status.listened]
    )
    return _document(scenario.title, body, f"Live.embed(...{points});")


def fit_report(title: str, fit: Fit) -> str:
    """Everything about a fit, in a file that needs no network."""
    kinds = {"linear": "a linear model", "equations": "your equations", "scenario": "a scenario's model"}
    body = [
        html.H1(f"Model of {title}"),
        html.P(f"Delay Lab, the fit of {kinds[fit.kind]}: {fit.outcome}."),
        notice(fit.warnings[: fit._refusals()], "bad"),
        html.Pre(fit.equation),
        *findings.answer(fit),
        notice(fit.warnings[fit._refusals() :]),
        *findings.evidence(fit),
    ]
    if fit.scenario_toml:
        body.append(html.Details([html.Summary("As a scenario"), html.Pre(fit.scenario_toml)]))
    return _document(f"Model of {title}", body, "Plots.refresh();")
