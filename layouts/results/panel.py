"""The tabs of results, and the callbacks that fill them."""

from contextlib import suppress
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, dcc, html, set_props

from identifier.certificates.certificate import Certificate
from identifier.errors import InputError
from identifier.runs.lab import stages, stored_result
from identifier.scenarios.files import Scenario
from identifier.scenarios.result import Result
from layouts.figures.analysis import delay_map, excitation_figures, root_figure
from layouts.figures.curves import ESTIMATES
from layouts.results import history, summaries
from layouts.results.answer import certificate_of
from layouts.web.access import own_job
from layouts.widgets import KEPT, attributes, encode, plot, script, tabs
from layouts.wording import reworded

_CAPTIONS = {
    "errors": "How far the worst estimate and the worst state are from the truth, on logarithmic axes.",
    "signals": (
        "All that the identifier sees, and its estimate of y, which under least squares is y itself. "
        "A signal too fast to draw shows as a band."
    ),
    "map": "A delay is real where its coefficients stay away from zero.",
}


def _curves(*names: str) -> html.Div:
    """Places for the figures that assets/stage.js keeps."""
    return html.Div([plot(**attributes(data_curve=name)) for name in names], className="plots")


def layout() -> html.Div:
    """A tab for each way of looking at a run."""
    contents: dict[str, tuple[str, list[Any]]] = {
        "estimates": ("Estimates", [_curves(*ESTIMATES)]),
        "errors": ("Errors", [_curves("parameter-error", "state-error-size")]),
        "signals": ("Signals", [_curves("output", "input", "state-error")]),
        "map": ("Delay map", [plot(id="delay-map", size="tall")]),
        "excitation": (
            "Excitation",
            [
                html.Div(id="excitation", className="stack"),
                html.Div([plot(id="eigenvalues"), plot(id="least")], className="plots"),
            ],
        ),
        "certificate": (
            "Certificate",
            [
                html.Div(id="certificate", className="stack"),
                html.Div([plot(id="roots"), *_curves("functional").children], className="plots"),
            ],
        ),
        "design": ("Design", [html.Div(id="design", className="stack")]),
        "table": ("Table", [html.Div(id="table", className="stack")]),
    }
    empty = "Press Run, and the results appear here as they are computed."
    panels = {
        name: (
            label,
            html.Div(
                [
                    html.P(empty, id=f"{name}-empty", className="empty"),
                    *content,
                    html.P(_CAPTIONS.get(name), className="hint caption"),
                ],
                className="stack",
            ),
        )
        for name, (label, content) in contents.items()
    }
    log_time = dmc.Checkbox(id="log-time", label="Log time", checked=False, size="xs", **KEPT)
    stores = [dcc.Store(id=name) for name in ("run-milestone", "run-detail", "continued-to")]
    children = [
        tabs("results", panels | {"history": ("History", history.layout())}),
        html.Div(log_time, className="corner"),
        html.Div(id="sliders", role="group", **attributes(aria_label="Sliders")),
        *stores,
    ]
    return html.Div(children, id="results-card", className="card results")


def _design(result: Result | None) -> list[Any]:
    """What the law chose for itself, with a button that copies it."""
    if result is None:
        return []
    if result.design is None:
        nothing = 'This run chose nothing for itself. With the gain set to "auto", the gradient law designs its own.'
        return [html.P(result.assessment if result._is_listening else nothing)]
    copy = dmc.CopyButton(
        "Copy the settings", value=result.design.settings(), copiedChildren="Copied", variant="default"
    )
    return summaries.design_details(result.design, copy)


def _show_certificate(certificate: Certificate | None, scenario: Scenario | None) -> None:
    details = certificate and reworded(summaries.certificate_details(certificate), scenario)
    set_props("certificate", {"children": details})
    set_props("roots", {"data-figure": encode(root_figure(certificate) if certificate else None)})


def _show_excitation(result: Result | None) -> None:
    details = result and reworded(summaries.excitation_details(result.excitation), result.scenario)
    set_props("excitation", {"children": details})
    figures = excitation_figures(result.excitation) if result else (None, None)
    for name, figure in zip(("eigenvalues", "least"), figures, strict=True):
        set_props(name, {"data-figure": encode(figure)})


def _show_details(tab: str, job_id: str | None) -> None:
    result = certificate = scenario = None
    with suppress(InputError):  # the summary says why
        if job_id:
            job = own_job(job_id)
            result = stored_result(job, with_curves=False)
            certificate = result.certificate if result else certificate_of(job)
            scenario = stages(job)[-1].scenario
    match tab:
        case "certificate":
            _show_certificate(certificate, scenario)
        case "excitation":
            _show_excitation(result)
        case "map":
            figure = delay_map(result.parameters, result.scenario, result.time) if result else None
            set_props("delay-map", {"data-figure": encode(figure)})
        case "design":
            set_props("design", {"children": _design(result)})
        case "table":
            set_props("table", {"children": result and reworded(summaries.parameter_details(result), scenario)})


def register(app: Dash) -> None:
    """Add the results' callbacks. Only the tab in view is kept up to date."""
    app.clientside_callback(
        script("runProgress"),
        Output("run-milestone", "data"),
        Output("run-detail", "data"),
        Output("results-card", "data-shows"),
        Input("run-status", "data"),
        Input("results", "value"),
        State("run-milestone", "data"),
        State("run-detail", "data"),
    )
    app.clientside_callback(
        script("continuedTo"), Input("continued-to", "data"), State("toml", "value"), prevent_initial_call=True
    )

    @app.callback(Input("run-detail", "data"), prevent_initial_call=True)
    def draw_details(detail: dict[str, Any]) -> None:
        _show_details(detail.get("tab", ""), detail.get("id"))
