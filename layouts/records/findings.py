"""What a fit found, in plain HTML that both the page and a report can hold."""

from typing import Any

from dash import html

from identifier.adaptive.parameters import parameter_table, terms_among
from identifier.fits.files import model_code
from identifier.fits.results import Fit
from identifier.fits.summary import bindings, channel_table, main_figures, order_table
from layouts.figures.records import check_figures, free_run_figures
from layouts.figures.responses import response_figures
from layouts.formulas import identified_terms, transfer_function, typed_equations
from layouts.mathml import typeset
from layouts.results import summaries
from layouts.widgets import figures, plot, table
from layouts.wording import reworded


def answer(fit: Fit) -> list[Any]:
    """The figures of the model, and its scores."""
    scores = figures(main_figures(fit))
    if fit.kind == "equations":
        estimates = table(*parameter_table(fit.parameters)) if fit.parameters else None
        return [html.Div([estimates, scores], className="answer"), html.P(bindings(fit), className="hint")]
    if len(fit.channels) > 1:
        return [table(*channel_table(fit), words=2), scores]
    return [scores]


def _responses(fit: Fit) -> list[Any]:
    if not fit.responses:
        return []
    parts = [html.Div(list(map(plot, response_figures(fit))), className="plots")]
    if fit.kind == "linear":
        return parts
    about = "These responses are for small changes about the record's mean state. Jumps such as friction are left out."
    return [*parts, html.P(about, className="hint")]


def evidence(fit: Fit) -> list[Any]:
    """The plots, and the details of the kind of model."""
    parts = [
        *map(plot, free_run_figures(fit)),
        *_responses(fit),
        html.Div(list(map(plot, check_figures(fit))), className="plots"),
    ]
    if fit.parameters is not None and fit.certificate is not None:
        proof = html.Div(summaries.certificate_details(fit.certificate), className="stack")
        return [
            *parts,
            reworded(table(*parameter_table(fit.parameters)), fit.to_scenario() if fit.scenario_toml else None),
            summaries.verdict_line(fit.certificate),
            html.Details([html.Summary("The certificate in full"), proof]),
        ]
    if fit.kind == "linear" and len(fit.channels) <= 1:
        parts += [html.H3("The orders tried"), table(*order_table(fit))]
    return [*parts, html.Details([html.Summary("Show the code"), html.Pre("\n".join(model_code(fit).values()))])]


def typeset_model(fit: Fit) -> list[Any]:
    """The fitted equations, or the transfer functions."""
    if fit.kind == "equations":
        return [typeset(typed_equations(fit.equation, fit.known | fit.values))]
    if fit.parameters is None:
        return [typeset(transfer_function(fit))]
    if not fit.scenario_toml:
        return [html.Pre(fit.equation)]
    largest = max((abs(each.estimate) for each in fit.parameters), default=0.0)
    clear = [each for each in terms_among(fit.parameters) if abs(each.estimate) > 3 * (each.stderr or largest / 300)]
    parts: list[Any] = [typeset(identified_terms(fit.to_scenario().system.model, clear))]
    if len(clear) < len(fit.parameters):
        note = "Terms within three standard errors of zero are left out here; the table has them all."
        parts.append(html.P(note, className="hint"))
    return parts
