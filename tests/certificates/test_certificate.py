import numpy as np
import picos
import pytest

from identifier import Scenario, certify, run
from identifier.certificates.proof import Proof, verified_margin
from tests.helpers import scalar


def steep(scenario, slope, **settings):
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return scenario.updated({"model.phi": [f"tanh({slope}*x1)", f"tanh({slope}*x2)"]} | changes)


def status(certificate, name):
    return next(line.status for line in certificate.hypotheses if line.name == name)


@pytest.mark.parametrize(("slope", "verdict"), [(2.0, "certified"), (2.03, "not-certified")])
def test_the_reference_lipschitz_limit(smooth_paper, slope, verdict):
    certificate = certify(steep(smooth_paper, slope))
    assert certificate.verdict == verdict
    assert certificate.max_lipschitz == pytest.approx(2.014, abs=5e-4)
    assert (verdict == "certified") or "too steep" in certificate.reasons[0]


def test_the_reported_limit_is_itself_certified(smooth_paper):
    assert certify(steep(smooth_paper, certify(smooth_paper).max_lipschitz)).verdict == "certified"


@pytest.mark.parametrize(
    ("phi", "declared", "found"),
    [
        ("cbrt(x1)", 1, "fails"),
        ("cbrt(x1)", None, "unknown"),
        ("tanh(1.5*x1)", 1, "fails"),
        ("tan(sin(x1)/9)", 1, "unknown"),
    ],
)
def test_an_unsure_lipschitz_constant_is_conditional(paper, phi, declared, found):
    certificate = certify(paper.updated({"model.phi": [phi, "0"], "model.lipschitz": declared}))
    assert (certificate.verdict, status(certificate, "lipschitz")) == ("conditional", found)
    assert "Lipschitz" in certificate.reasons[0]


@pytest.mark.parametrize(
    "settings", [{"identifier.K": K} for K in ([0, 0], [-3, 40], "auto")] + [{"identifier.law": "least-squares"}]
)
def test_an_unstable_zero_is_named(smooth_paper, settings):
    certificate = certify(smooth_paper.updated({"model.C": [-1, 3]} | settings))
    assert certificate.verdict == "not-certified"
    assert "unstable zero at s = 0.3333" in certificate.reasons[0]


def test_the_counter_example_to_the_printed_lmi():
    """A0 = -1, Y0 = -1.5, P = 1 makes the printed Psi = 2 A0 - Y0 negative, yet eps' = +0.5 eps."""
    scenario = scalar([{"A": -1}], x0=1, duration=4, model__terms=[{"A": -1}], identifier__K=[-1.5])
    result = run(scenario)
    assert result.certificate.verdict == "not-certified"
    assert result.certificate.error_roots == [[0.5, 0]]
    assert result.curves["eps1"][-1] == pytest.approx(np.exp(2), rel=1e-6)
    assert "no certificate" in result.warnings[0]


@pytest.mark.parametrize(("b", "verdict"), [(0.99, "certified"), (1.01, "not-certified")])
def test_the_scalar_closed_form(b, verdict):
    """x' = -x + b x(t - 1) is stable for every delay exactly when |b| < 1."""
    scenario = scalar([{"A": -1}, {"delay": 1, "A": -b}], identifier__delays=[0, 1])
    assert certify(scenario).verdict == verdict


@pytest.mark.parametrize(("K", "verdict"), [(6.05, "certified"), (5.95, "not-certified")])
def test_the_bounded_closed_form(quick, K, verdict):
    """Three scalar unknowns of size up to 2 need a gain over 6."""
    settings = {"identifier.delays": [0, 1, 2], "identifier.bound": 2, "identifier.K": [K]}
    assert certify(quick.updated(settings)).verdict == verdict


def test_the_bounded_form_uses_no_true_value(smooth_paper):
    scenario = smooth_paper.updated({"identifier.bound": 5, "identifier.K": [0.25, 25]})
    known, blind = certify(scenario), certify(scenario.updated({"plant": None}))
    outside = certify(scenario.updated({"plant.terms[1].A": [[0, 1], [-2, -40]]}))
    assert (known.verdict, known.form, known.warnings) == ("certified", "bounded", [])
    assert known.proofs == blind.proofs == outside.proofs
    assert "outside identifier.bound in A2 @ 0" in outside.warnings[0]


def test_without_plant_or_bound_the_remedy_is_given(quick):
    assert "identifier.bound" in certify(quick.updated({"plant": None})).reasons[0]


def test_the_designed_gain_is_modest_and_is_used(smooth_paper):
    scenario = smooth_paper.updated({"identifier.bound": 5, "identifier.K": "auto", "run.duration": 2})
    result = run(scenario)
    assert result.certificate.verdict == "certified"
    assert np.linalg.norm(result.certificate.K) < 26
    assert run(scenario.updated({"identifier.K": result.certificate.K})).parameters == result.parameters
    assert certify(smooth_paper.updated({"identifier.K": "auto"})).K == [0, 0]


def test_a_gain_is_suggested_when_one_would_help(smooth_paper):
    assert '"auto", which gives' in certify(smooth_paper.updated({"identifier.bound": 5})).reasons[-1]


def test_the_export_meets_the_lmi_as_the_method_states_it(smooth_paper):
    settings = {"identifier.K": [0.1, 2], "identifier.delayed_K": [{"delay": 1, "K": [0, 0.3]}], "model.C": [-1, -3]}
    proof = certify(smooth_paper.updated(settings | {"identifier.K": [-0.1, -2]})).to_dict()["proofs"][0]
    P, C, L, terms = np.array(proof["P"]), np.array(proof["C"]), proof["lipschitz"], proof["terms"]
    assert pytest.approx(-C) == P @ [0, 1]
    random = np.random.default_rng(0)
    for _ in range(2000):
        errors, rate = random.normal(size=(len(terms), 2)), 0
        for term, error in zip(terms, errors, strict=True):
            delta, S = random.normal(size=len(term["D"][0])), np.array(term["S"])
            drive = (np.array(term["A"]) - np.outer(term["K"], C)) @ error + np.array(term["D"]) @ delta
            rate += 2 * errors[0] @ P @ drive + errors[0] @ S @ errors[0] - error @ S @ error
            rate += term["lambda"] * (L**2 * error @ error - delta @ delta)
        assert rate < 0


def test_only_the_numpy_check_certifies(smooth_paper):
    proof = certify(smooth_paper).proofs[0]
    assert verified_margin(Proof.model_validate(proof.to_dict())) > 0
    assert verified_margin(proof.model_copy(update={"lipschitz": 3.0})) is None
    assert verified_margin(proof.model_copy(update={"P": (1.001 * np.array(proof.P)).tolist()})) is None


def test_solver_failure_is_not_infeasibility(quick, monkeypatch):
    assert certify(quick, time_limit=0).verdict == "solver-failed"

    def broken(*_, **__):
        raise ZeroDivisionError

    monkeypatch.setattr(picos.Problem, "solve", broken)
    result = run(quick)
    assert (result.certificate.verdict, result.outcome) == ("solver-failed", "finished")


def test_every_regime_of_a_jumping_plant_must_be_certified(quick):
    def verdict(after):
        return certify(quick.updated({"plant.jumps": [{"time": 90, "terms": [{"delay": 1, "A": after}]}]})).verdict

    assert (verdict(-1.9), verdict(-2.1)) == ("certified", "not-certified")


@pytest.mark.parametrize(("b", "verdict"), [(0.9, "certified"), (1.1, "not-certified")])
def test_the_least_squares_lmi_is_that_of_the_zero_dynamics(b, verdict):
    """With y = x2, the error of z obeys eps1' = -eps1 - b eps1(t - 0.5), whatever the unknowns."""
    terms = [{"A": [[-1, 1], [0, 0]]}, {"delay": 0.5, "A": [[-b, 0], [0, 0]]}]
    certificate = certify(
        Scenario({"model": {"C": [0, 1], "T0": [0, 1], "terms": terms}, "identifier": {"law": "least-squares"}})
    )
    assert (certificate.verdict, certificate.form) == (verdict, "least-squares")


@pytest.mark.parametrize(
    ("u", "found"),
    [
        ("sin(t) + sin(1.5*t)", "holds"),
        ("sin(pi*t)*pulse(t, 3, 0.1)", "holds"),
        ("1", "holds"),
        ("sin(t) + square(t, 1)", "fails"),
        ("prbs(t, 1)", "fails"),
        ("exp(-t/1000)*sin(t)", "fails"),
        ("step(t, 1)", "fails"),
    ],
)
def test_periodicity_is_reported_beside_the_verdict(quick, u, found):
    certificate = certify(quick.updated({"input.u": u}))
    assert (status(certificate, "periodic-input"), certificate.verdict) == (found, "certified")


def test_boundedness(quick):
    assert status(certify(quick), "bounded-plant") == "holds"
    assert status(certify(Scenario.load("paper-as-printed")), "bounded-plant") == "fails"


def test_a_linear_plant_whose_roots_are_not_found_is_still_certified():
    """Two fast lags with a long delay between them have only the roots -300 and -400, too far left for the search."""
    terms = [{"A": [[-300, 0], [0, -400]], "B": [0, 1]}, {"delay": 1, "A": [[0, 1], [0, 0]]}]
    data = {
        "model": {"C": [0, 1], "T0": [0, 1], "terms": terms},
        "plant": {"terms": terms},
        "input": {"u": "sin(t)"},
        "run": {"duration": 2},
    }
    certificate = certify(Scenario(data))
    assert (certificate.verdict, status(certificate, "bounded-plant")) == ("certified", "unknown")


@pytest.mark.parametrize("seed", range(24))
def test_v_never_rises_along_a_certified_run(seed):
    random, n = np.random.default_rng(seed), 1 + seed % 3
    T0, delays, bound = np.eye(n)[-1], [0, *random.uniform(0.1, 2, 2).round(3)], random.uniform(0.1, 0.5)
    C = np.atleast_1d(np.poly(-random.uniform(0.5, 2, n - 1)))[::-1] * random.choice([-2, 1])
    known = np.eye(n, k=1) - np.outer(T0, np.poly(-random.uniform(1.5, 3, n))[:0:-1])
    kappa = bound * (random.choice([-1, 1], (3, n + 2)) if seed % 2 else random.uniform(-1, 1, (3, n + 2)))
    terms = [
        {"delay": delay, "A": known * (delay == 0) + np.outer(T0, row[:n]), "D": T0 * row[n], "B": T0 * row[-1]}
        for delay, row in zip(delays, kappa, strict=True)
    ]
    root = random.normal(size=(3 * n + 6,) * 2)
    identifier = {"delays": delays, "gain": np.eye(len(root)) + root @ root.T, "K": "auto", "x0": random.normal(size=n)}
    identifier |= {
        "delayed_K": [{"delay": delays[1], "K": 0.1 * random.normal(size=n)}],
        "bound": bound if seed % 4 < 3 else None,
    }
    data = {
        "model": {"C": C, "T0": T0, "phi": ["sin(0.5*x1)"], "terms": [{"A": known}]},
        "plant": {"x0": random.normal(size=n), "terms": terms},
        "input": {"u": "sin(t) + square(t, 1.3)"},
    }
    result = run(Scenario(data | {"identifier": identifier, "run": {"duration": 15}}))
    assert result.certificate.verdict == "certified"
    V = result.curves["V"]
    assert np.diff(V).max() <= 1e-8 * V[0]
    assert 0 <= V[-1] < V[0]


def test_v_has_its_closed_form():
    """With nothing unknown and x = exp(-t), V = P x^2 + S times the integral of x^2 over the last second."""
    terms = [{"A": -2}, {"delay": 1, "A": np.exp(-1)}]
    result = run(scalar(terms, x0=1, duration=3, plant__history=["exp(-t)"], model__terms=terms))
    S, squares = result.certificate.proofs[0].terms[1].S[0][0], np.exp(-2 * result.curves.time)
    assert result.curves["V"] == pytest.approx(squares * (1 + S * (np.exp(2) - 1) / 2), rel=1e-6)
