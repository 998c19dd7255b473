"""A result in words and tables, for the page and the report alike."""

from typing import Any

from dash import html

from identifier.adaptive.design_report import LawDesign
from identifier.adaptive.excitation import Excitation
from identifier.adaptive.parameters import Selection, parameter_table
from identifier.certificates.certificate import Certificate
from identifier.certificates.derivation import Derivation
from identifier.certificates.hypotheses import TITLES
from identifier.reports import number
from identifier.scenarios.result import Result
from layouts.results.verdict import verdict_of
from layouts.widgets import badge, figures, notice, table
from layouts.wording import reworded

_MOST_CHANGES = 8  # the latest times at which the law detected a change; more would not read as a sentence


def verdict_line(certificate: Certificate) -> html.P:
    """The certificate's verdict with its scope, or with the reason why no theorem covers the model."""
    sentence = certificate.summary
    if certificate.verdict == "not-covered":
        sentence += f" {certificate.reasons[0]}"
    return html.P([badge(certificate.verdict), " ", sentence])


def run_summary(result: Result, is_folded: bool = True) -> list[Any]:
    """The verdict, the first advice, and the certificate's line. The rest of the advice may be folded away."""
    verdict = verdict_of(result)
    shown_advice = verdict.advice[:1] if is_folded else verdict.advice
    folded_advice = verdict.advice[len(shown_advice) :]
    parts: list[Any] = [
        html.P([badge(verdict.word), " ", verdict.sentence], className="sentence"),
        notice(shown_advice),
    ]
    if verdict.word != "simulated":
        parts.append(verdict_line(result.certificate))
    if folded_advice:
        noun = "note" if len(folded_advice) == 1 else "notes"
        parts.append(html.Details([html.Summary(f"{len(folded_advice)} more {noun}"), notice(folded_advice)]))
    return reworded(parts, result.scenario)


def _derivation(derivation: Derivation) -> html.Div:
    header, rows = derivation.table()
    cells = [[index, html.Code(coefficient), html.Code(regressor)] for index, coefficient, regressor in rows]
    parts = [
        html.H3("The derived form"),
        html.Pre(derivation.equation),
        table(header, cells, words=len(header)),
        html.P(derivation.explanation),
    ]
    return html.Div(parts, className="stack")


def design_details(design: LawDesign, copy_button: Any = None) -> list[Any]:
    """The main figures, and the settings that fix them."""
    hint = "Put these lines under [identifier] to run with this design as fixed numbers."
    settings = [
        html.Div([copy_button, html.P(hint, className="hint")], className="row"),
        html.Pre(design.settings(), className="settings", tabIndex=0),
    ]
    return [figures(design.figures()), notice(design.notes), *settings]


def _hypotheses(certificate: Certificate) -> html.Div | None:
    if not certificate.hypotheses:
        return None
    header = ("Hypothesis", "Status", "Finding")
    rows = [(TITLES[each.name], badge(each.status), each.sentence) for each in certificate.hypotheses]
    return html.Div(table(header, rows, words=len(header)), className="hypotheses")


def certificate_details(certificate: Certificate) -> list[Any]:
    """The reasons, any derived form, the hypotheses and the figures."""
    reasons = [] if certificate.verdict == "not-covered" else certificate.reasons  # the verdict's line has that one
    return [
        verdict_line(certificate),
        notice(reasons + certificate.warnings),
        *map(_derivation, certificate.derivation),
        _hypotheses(certificate),
        figures(certificate.figures()),
    ]


def excitation_details(excitation: Excitation) -> list[Any]:
    """The verdict, and the combinations that the input cannot separate."""
    start, end = excitation.window
    parts = [html.P([badge(excitation.verdict), f" {excitation.summary} Measured from {start:.4g} to {end:.4g} s."])]
    if not excitation.inseparable:
        return parts
    combinations = html.Ul([html.Li(html.Code(each)) for each in excitation.inseparable])
    return [
        *parts,
        html.P("Changing the unknowns in any of these proportions barely changes the output:"),
        combinations,
    ]


def selection_details(selection: Selection | None) -> list[Any]:
    """The free-run fit, and the structures that fit about as well."""
    if selection is None:
        return []
    start, end = selection.window
    fit = html.P(
        "Selected terms. Run freely from the input alone, "
        f"they fit {number(selection.fit)}% of y from {start:.4g} to {end:.4g} s."
    )
    if not selection.alternatives:
        return [fit]
    items = [html.Li([html.Code(each.equation), f" fits {number(each.fit)}%"]) for each in selection.alternatives]
    return [fit, html.P("About as good:"), html.Ul(items)]


def parameter_details(result: Result) -> list[Any]:
    """The table of estimates, after any word on selection and on detected changes."""
    parts = selection_details(result.selection)
    if result.detected_changes:
        times = ", ".join(f"{time:.4g}" for time in result.detected_changes[-_MOST_CHANGES:])
        parts.append(html.P(f"The law detected a change of the plant, and started afresh, at t = {times} s."))
    return [*parts, table(*parameter_table(result.parameters))]
