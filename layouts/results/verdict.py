"""A run's verdict in one sentence, and the advice that follows it, the real cause first."""

from typing import NamedTuple

from identifier.laws import GRADIENT
from identifier.scenarios.result import Result, is_listening, structural_fault

_NOT_PROVED = ("not-certified", "solver-failed")


class Verdict(NamedTuple):
    """The `word` goes on a badge before the `sentence`, and the two always agree."""

    word: str
    sentence: str
    advice: list[str]


def _selects(result: Result) -> bool:
    return not result.scenario.equations and result.scenario.system.design.select


def _pace_advice(result: Result) -> str:
    """Advice for a run in which nothing is wrong but its speed."""
    if result.outcome == "stopped":
        return "Press Continue to go on."
    has_designed_gain = result.design and result.design.gain
    if result.law == GRADIENT and not has_designed_gain:
        return 'Press Continue to give it longer, or set identifier.gain to "auto".'
    noise = result.scenario.document.noise
    if noise.relative or noise.std:
        return "Press Continue: a longer run averages out more of the noise."
    return "Press Continue to give it longer."


def _causes(result: Result) -> list[str]:
    """Why the estimates are not to be trusted: the model's structure, else the certificate, else the excitation."""
    certificate = result.certificate
    if result.divergence and result.divergence.blame != "identifier":
        return []
    if fault := structural_fault(certificate, _selects(result)):
        return [fault]
    if certificate.verdict in _NOT_PROVED and not result.converged:
        ends_with_advice_on_K = "identifier.K" in certificate.reasons[-1]  # which the user can act on, so it leads
        return certificate.reasons[::-1] if ends_with_advice_on_K else certificate.reasons
    has_ended = result.outcome in ("finished", "stopped")
    if has_ended and result.parameters and result.excitation.verdict != "sufficient":
        return [result.excitation.summary]
    return []


def _has_estimates(result: Result) -> bool:
    return bool(result.parameters) and not is_listening(result)


def _word_short_of_convergence(result: Result) -> str:
    if result.outcome == "running":
        return "listening" if is_listening(result) else "running"
    return "stopped" if result.outcome == "stopped" else "not converged"


def _judgement(result: Result) -> tuple[str, str]:
    """The verdict's word and its sentence."""
    if result.divergence:
        return "diverged", result.divergence.message
    word = _word_short_of_convergence(result)
    if not _has_estimates(result):
        equations = result.scenario.equations
        if equations and not equations.model.parameters:
            return "simulated", result.assessment
        return word, result.assessment
    if not result.certificate.holds_plant(_selects(result)):
        return word, "The plant has terms that the identifier cannot hold."
    if result.max_error is None:
        return result.outcome, "There are no true values to compare with."
    tolerance = result.scenario.document.run.tolerance
    if result.max_error > tolerance:
        return word, f"The largest error is {result.max_error:.3g}, and the tolerance {tolerance:g}."
    since = "" if result.settling_time is None else f" since t = {result.settling_time:.4g} s"
    within_tolerance = f"Every error is under {tolerance:g}{since}."
    if result.outcome == "running":
        return "running", within_tolerance
    if result.converged:
        return "converged", within_tolerance
    return "unconfirmed", f"The errors are under {tolerance:g}{since}, but the data alone would not show that."


def _further_warnings(result: Result, sentence: str) -> list[str]:
    """The run's warnings, without those that the page says elsewhere or that selection makes moot."""
    # The certificate has a line of its own, and selection is there to look between the candidates.
    on_delays = [each.sentence for each in result.certificate.hypotheses if each.name == "delays"]
    left_out = [sentence, *on_delays]
    return [each for each in result.warnings if each not in left_out and "has no certificate" not in each]


def verdict_of(result: Result) -> Verdict:
    """A run's verdict. Its text still has the library's words for fields and terms; see `reworded`."""
    word, sentence = _judgement(result)
    advice = _causes(result)
    if result.outcome != "running":
        advice = list(dict.fromkeys(advice + _further_warnings(result, sentence)))
    if not advice and word in ("not converged", "stopped") and _has_estimates(result):
        advice = [_pace_advice(result)]
    return Verdict(word, sentence, advice)
