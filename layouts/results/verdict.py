"""A run's verdict in one sentence, and the advice that follows it, the real cause first."""

from typing import NamedTuple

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
    """For a run in which nothing is wrong but its speed."""
    scenario = result.scenario
    if result.outcome == "stopped":
        return "Press Continue to go on."
    if result.law == "gradient" and not (result.design and result.design.gain):
        return 'Press Continue to give it longer, or set identifier.gain to "auto".'
    noise = scenario.document.noise
    if noise.relative or noise.std:
        return "Press Continue: a longer run averages out more of the noise."
    return "Press Continue to give it longer."


def _causes(result: Result) -> list[str]:
    """Why the estimates are not to be trusted. Each would make the later ones beside the point."""
    certificate = result.certificate
    if result.divergence and result.divergence.blame != "identifier":
        return []
    if fault := structural_fault(certificate, _selects(result)):
        return [fault]
    if certificate.verdict in _NOT_PROVED and not result.converged:
        return certificate.reasons[::-1] if "identifier.K" in certificate.reasons[-1] else certificate.reasons
    if result.outcome in ("finished", "stopped") and result.parameters and result.excitation.verdict != "sufficient":
        return [result.excitation.summary]
    return []


def _judgement(result: Result) -> tuple[str, str]:
    tolerance = result.scenario.document.run.tolerance
    if result.divergence:
        return "diverged", result.divergence.message
    if result.outcome == "running":
        word = "listening" if is_listening(result) else "running"
    else:
        word = "stopped" if result.outcome == "stopped" else "not converged"
    if is_listening(result) or not result.parameters:
        is_simulation = result.scenario.equations and not result.scenario.equations.model.parameters
        return "simulated" if is_simulation else word, result.assessment
    if not result.certificate.holds_plant(_selects(result)):
        return word, "The plant has terms that the identifier cannot hold."
    if result.max_error is None:
        return result.outcome, "There are no true values to compare with."
    if result.max_error > tolerance:
        return word, f"The largest error is {result.max_error:.3g}, and the tolerance {tolerance:g}."
    since = "" if result.settling_time is None else f" since t = {result.settling_time:.4g} s"
    if result.outcome == "running" or result.converged:
        return "running" if result.outcome == "running" else "converged", f"Every error is under {tolerance:g}{since}."
    return "unconfirmed", f"The errors are under {tolerance:g}{since}, but the data alone would not show that."


def verdict_of(result: Result) -> Verdict:
    """Still in the library's words for fields and terms."""
    word, sentence = _judgement(result)
    causes = _causes(result)
    # The certificate has a line of its own, and selection is there to look between the candidates.
    said = [sentence, *(line.sentence for line in result.certificate.hypotheses if line.name == "delays")]
    warnings = [each for each in result.warnings if each not in said and "has no certificate" not in each]
    advice = causes if result.outcome == "running" else list(dict.fromkeys(causes + warnings))
    if not advice and word in ("not converged", "stopped") and result.parameters and not is_listening(result):
        advice = [_pace_advice(result)]
    return Verdict(word, sentence, advice)
