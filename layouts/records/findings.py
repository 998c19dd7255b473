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
from layouts.widgets import Figure, figures, plot, table
from layouts.wording import reworded

_CLEAR_ERRORS = 3  # a term is shown if it lies more than this many standard errors from zero
_ASSUMED_ERROR_RATIO = 300  # with no standard error, it is taken as the largest estimate over this, so 1% is shown


def answer(fit: Fit) -> list[Any]:
    """The model's numbers, and its scores."""
    scores = figures(main_figures(fit))
    if fit.kind == "equations":
        estimates = table(*parameter_table(fit.parameters)) if fit.parameters else None
        return [html.Div([estimates, scores], className="answer"), html.P(bindings(fit), className="hint")]
    if len(fit.channels) > 1:
        return [table(*channel_table(fit), words=2), scores]
    return [scores]


def _plot_grid(plotted: list[Figure]) -> html.Div:
    return html.Div([plot(figure) for figure in plotted], className="plots")


def _responses(fit: Fit) -> list[Any]:
    if not fit.responses:
        return []
    parts = [_plot_grid(response_figures(fit))]
    if fit.kind == "linear":
        return parts
    about = "These responses are for small changes about the record's mean state. Jumps such as friction are left out."
    return [*parts, html.P(about, className="hint")]


def evidence(fit: Fit) -> list[Any]:
    """The plots, and then the certificate of a scenario's model, or the code of any other."""
    parts = [*map(plot, free_run_figures(fit)), *_responses(fit), _plot_grid(check_figures(fit))]
    if fit.parameters is not None and fit.certificate is not None:
        scenario = fit.to_scenario() if fit.scenario_toml else None
        estimates = table(*parameter_table(fit.parameters))
        proof = html.Div(summaries.certificate_details(fit.certificate), className="stack")
        return [
            *parts,
            reworded(estimates, scenario),
            summaries.verdict_line(fit.certificate),
            html.Details([html.Summary("The certificate in full"), proof]),
        ]
    if fit.kind == "linear" and len(fit.channels) <= 1:
        parts += [html.H3("The orders tried"), table(*order_table(fit))]
    code = "\n".join(model_code(fit).values())
    return [*parts, html.Details([html.Summary("Show the code"), html.Pre(code)])]


def typeset_model(fit: Fit) -> list[Any]:
    """The fitted equations, or the transfer functions."""
    if fit.kind == "equations":
        return [typeset(typed_equations(fit.equation, fit.known | fit.values))]
    if fit.parameters is None:
        return [typeset(transfer_function(fit))]
    if not fit.scenario_toml:
        return [html.Pre(fit.equation)]
    largest = max((abs(each.estimate) for each in fit.parameters), default=0.0)
    clear_terms = []
    for term in terms_among(fit.parameters):
        stderr = term.stderr or largest / _ASSUMED_ERROR_RATIO
        if abs(term.estimate) > _CLEAR_ERRORS * stderr:
            clear_terms.append(term)
    parts: list[Any] = [typeset(identified_terms(fit.to_scenario().system.model, clear_terms))]
    if len(clear_terms) < len(fit.parameters):
        note = "Terms within three standard errors of zero are left out here; the table has them all."
        parts.append(html.P(note, className="hint"))
    return parts
