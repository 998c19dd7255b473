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


def verdict_line(certificate: Certificate) -> html.P:
    """The verdict with its scope."""
    why = f" {certificate.reasons[0]}" if certificate.verdict == "not-covered" else ""
    return html.P([badge(certificate.verdict), " ", certificate.summary + why])


def run_summary(result: Result, is_folded: bool = True) -> list[Any]:
    """The verdict, the first advice, and the certificate's line. The rest of the advice may be folded away."""
    word, sentence, advice = verdict_of(result)
    parts: list[Any] = [
        html.P([badge(word), " ", sentence], className="sentence"),
        notice(advice[:1] if is_folded else advice),
    ]
    if word != "simulated":
        parts.append(verdict_line(result.certificate))
    if is_folded and advice[1:]:
        more = html.Summary(f"{len(advice) - 1} more note{'s' if advice[2:] else ''}")
        parts.append(html.Details([more, notice(advice[1:])]))
    return reworded(parts, result.scenario)


def _derivation(derivation: Derivation) -> html.Div:
    header, rows = derivation.table()
    terms = table(header, ([number, html.Code(theta), html.Code(g)] for number, theta, g in rows), words=3)
    parts = [html.H3("The derived form"), html.Pre(derivation.equation), terms, html.P(derivation.explanation)]
    return html.Div(parts, className="stack")


def design_details(design: LawDesign, copy_button: Any = None) -> list[Any]:
    """The main figures, and the settings that fix them."""
    hint = "Put these lines under [identifier] to run with this design as fixed numbers."
    settings = [
        html.Div([copy_button, html.P(hint, className="hint")], className="row"),
        html.Pre(design.settings(), className="settings", tabIndex=0),
    ]
    return [figures(design.figures()), notice(design.notes), *settings]


def certificate_details(certificate: Certificate) -> list[Any]:
    """The reasons, any derived form, the hypotheses and the figures."""
    lines = ((TITLES[line.name], badge(line.status), line.sentence) for line in certificate.hypotheses)
    return [
        verdict_line(certificate),
        notice((certificate.reasons if certificate.verdict != "not-covered" else []) + certificate.warnings),
        *map(_derivation, certificate.derivation),
        html.Div(table(("Hypothesis", "Status", "Finding"), lines, words=3), className="hypotheses")
        if certificate.hypotheses
        else None,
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
    rivals = [html.Li([html.Code(each.equation), f" fits {number(each.fit)}%"]) for each in selection.alternatives]
    return [fit, *([html.P("About as good:"), html.Ul(rivals)] if rivals else [])]


def parameter_details(result: Result) -> list[Any]:
    """The table of estimates."""
    changes = ", ".join(f"{time:.4g}" for time in result.detected_changes[-8:])
    detected = [html.P(f"The law detected a change of the plant, and started afresh, at t = {changes} s.")] * bool(
        changes
    )
    return [*selection_details(result.selection), *detected, table(*parameter_table(result.parameters))]
