from dataclasses import replace

import numpy as np
import picos
import pytest

from identifier import Scenario, certify, run
from identifier.certificates import lmi
from identifier.certificates.certificate import TIME_LIMIT, certify_system
from identifier.certificates.proof import Proof, verified_margin, whole_matrix
from tests.helpers import scalar


def steep(scenario, slope):
    return scenario.updated({"model.phi": [f"tanh({slope}*x1)", f"tanh({slope}*x2)"]})


def status(certificate, name):
    return next(line.status for line in certificate.hypotheses if line.name == name)


@pytest.mark.parametrize(("slope", "verdict"), [(2.0, "certified"), (2.03, "not-certified")])
def test_the_reference_lipschitz_limit(smooth_paper, slope, verdict):
    certificate = certify(steep(smooth_paper, slope))
    assert certificate.verdict == verdict
    assert certificate.max_lipschitz == pytest.approx(2.014, abs=5e-4)
    if verdict == "not-certified":
        assert "too steep" in certificate.reasons[0]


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
    known = certify(scenario)
    blind = certify(scenario.updated({"plant": None}))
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


def lmi_matrix(proof):
    """The LMI's matrix for an exported proof, built block by block and with none of the lab's code.

    It is in (eps, eps(t - tau_1), ..., delta_0, delta_1, ...), and with W_i = P K_i its blocks are

        eps, eps                 (P A_0 - W_0 C) + (P A_0 - W_0 C)' + sum of S_i for i >= 1 + lambda_0 L^2 I
        eps, eps(t - tau_i)      P A_i - W_i C
        eps(t - tau_i), same     -S_i + lambda_i L^2 I
        eps, delta_i             P D_i
        delta_i, same            -lambda_i I
    """
    P = np.array(proof["P"])
    C = np.array([proof["C"]])
    L = proof["lipschitz"]
    terms = proof["terms"]
    identity = np.eye(len(P))
    sizes = [len(P) for _ in terms] + [len(term["D"][0]) for term in terms]
    blocks = [[np.zeros((rows, columns)) for columns in sizes] for rows in sizes]
    for i, term in enumerate(terms):
        W = P @ np.array([term["K"]]).T
        coupling = P @ np.array(term["A"]) - W @ C
        if i == 0:
            sum_of_S = sum(np.array(delayed["S"]) for delayed in terms[1:])
            blocks[0][0] = coupling + coupling.T + sum_of_S + term["lambda"] * L**2 * identity
        else:
            blocks[0][i] = coupling
            blocks[i][0] = coupling.T
            blocks[i][i] = -np.array(term["S"]) + term["lambda"] * L**2 * identity
        delta = len(terms) + i
        blocks[0][delta] = P @ np.array(term["D"])
        blocks[delta][0] = blocks[0][delta].T
        blocks[delta][delta] = -term["lambda"] * np.eye(sizes[delta])
    return np.block(blocks)


def broken_conditions(proof):
    """Those of the theorem that an exported proof does not meet."""
    P = np.array(proof["P"])
    C = np.array(proof["C"])
    T0 = np.array(proof["T0"])
    terms = proof["terms"]
    conditions = {
        "P > 0": np.array_equal(P, P.T) and np.linalg.eigvalsh(P).min() > 0,
        "P T0 = s C'": np.allclose(P @ T0, np.sign(C @ T0) * C, rtol=1e-9, atol=0),
        "S > 0": all(np.linalg.eigvalsh(term["S"]).min() > 0 for term in terms[1:]),
        "lambda >= 0": all(term["lambda"] >= 0 for term in terms),
        "LMI < 0": np.linalg.eigvalsh(lmi_matrix(proof)).max() < 0,
    }
    return [name for name, holds in conditions.items() if not holds]


@pytest.fixture(scope="module")
def tight_certificate(smooth_paper):
    """It has C T0 < 0, an injection at two delays, and a Lipschitz constant close to the largest that works."""
    settings = {
        "model.C": [-1, -3],
        "model.lipschitz": 5,
        "identifier.K": [-0.1, -2],
        "identifier.delayed_K": [{"delay": 1, "K": [0, 0.3]}],
    }
    return certify(smooth_paper.updated(settings))


def test_the_export_meets_the_lmi_as_the_method_states_it(tight_certificate):
    proof = tight_certificate.to_dict()["proofs"][0]
    assert (proof["C"], proof["T0"], proof["lipschitz"]) == ([-1, -3], [0, 1], 5)
    assert [(term["delay"], term["K"]) for term in proof["terms"]] == [(0, [-0.1, -2]), (1, [0, 0.3]), (1.7, [0, 0])]
    assert broken_conditions(proof) == []
    own_matrix = whole_matrix(Proof.model_validate(proof))
    assert np.linalg.eigvalsh(own_matrix) == pytest.approx(np.linalg.eigvalsh(lmi_matrix(proof)), rel=1e-9)
    assert verified_margin(Proof.model_validate(proof)) == tight_certificate.margin > 0


def test_a_proof_fails_for_a_lipschitz_constant_30_percent_higher(tight_certificate):
    proof = tight_certificate.to_dict()["proofs"][0]
    proof["lipschitz"] *= 1.3
    assert proof["lipschitz"] > tight_certificate.max_lipschitz
    assert broken_conditions(proof) == ["LMI < 0"]
    assert verified_margin(Proof.model_validate(proof)) is None


@pytest.mark.parametrize(
    ("factors", "broken"),
    [
        ([[2, 1], [1, 1]], "LMI < 0"),  # with T0 = (0, 1), this entry leaves P T0 as it is
        ([[1.001, 1.001], [1.001, 1.001]], "P T0 = s C'"),
    ],
)
def test_a_proof_fails_with_a_spoiled_p(tight_certificate, factors, broken):
    proof = tight_certificate.to_dict()["proofs"][0]
    proof["P"] = np.multiply(proof["P"], factors).tolist()
    assert broken_conditions(proof) == [broken]
    assert verified_margin(Proof.model_validate(proof)) is None


def test_only_the_numpy_check_certifies(quick, monkeypatch):
    monkeypatch.setattr(lmi, "verified_margin", lambda proof: None)
    certificate = certify(quick)
    assert (certificate.verdict, certificate.proofs) == ("solver-failed", [])


def test_another_law_does_not_borrow_the_gradient_laws_proof(quick):
    system = quick.updated({"identifier.K": [3]}).system
    with_another_law = system._replace(design=replace(system.design, law="another"))
    certificate = certify_system(with_another_law, pilot=pytest.fail, time_limit=TIME_LIMIT)
    assert (certificate.verdict, certificate.form, certificate.K) == ("not-covered", "none", [3])
    assert "another law has no proof" in certificate.reasons[0]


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


def random_scenario(seed):
    """A stable plant of order 1 to 3 with stable zeros, two delays and a full Gamma.

    Odd seeds put the unknowns at a corner of their box, and every fourth does not tell the identifier of the box.
    """
    random = np.random.default_rng(seed)
    n = 1 + seed % 3
    T0 = np.eye(n)[-1]
    delays = [0, *random.uniform(0.1, 2, 2).round(3)]
    bound = random.uniform(0.1, 0.5)
    numerator = np.atleast_1d(np.poly(-random.uniform(0.5, 2, n - 1)))
    C = numerator[::-1] * random.choice([-2, 1])
    denominator = np.poly(-random.uniform(1.5, 3, n))
    known_A = np.eye(n, k=1) - np.outer(T0, denominator[:0:-1])

    shape = (len(delays), n + 2)  # at each delay, n unknowns of A and one each of D and B
    kappa = bound * (random.choice([-1, 1], shape) if seed % 2 else random.uniform(-1, 1, shape))
    terms = [
        {"delay": delay, "A": np.outer(T0, row[:n]), "D": T0 * row[n], "B": T0 * row[n + 1]}
        for delay, row in zip(delays, kappa, strict=True)
    ]
    terms[0]["A"] += known_A

    gain_factor = random.normal(size=(kappa.size, kappa.size))
    identifier = {
        "delays": delays,
        "gain": np.eye(kappa.size) + gain_factor @ gain_factor.T,
        "K": "auto",
        "x0": random.normal(size=n),
        "delayed_K": [{"delay": delays[1], "K": 0.1 * random.normal(size=n)}],
        "bound": bound if seed % 4 < 3 else None,
    }
    return Scenario(
        {
            "model": {"C": C, "T0": T0, "phi": ["sin(0.5*x1)"], "terms": [{"A": known_A}]},
            "plant": {"x0": random.normal(size=n), "terms": terms},
            "input": {"u": "sin(t) + square(t, 1.3)"},
            "identifier": identifier,
            "run": {"duration": 15},
        }
    )


@pytest.mark.slow_after(8)
@pytest.mark.parametrize("seed", range(24))
def test_v_never_rises_along_a_certified_run(seed):
    result = run(random_scenario(seed))
    assert result.certificate.verdict == "certified"
    V = result.curves["V"]
    assert np.diff(V).max() <= 1e-8 * V[0]
    assert 0 <= V[-1] < V[0]


def test_v_has_its_closed_form():
    """With nothing unknown and x = exp(-t), V = P x^2 + S times the integral of x^2 over the last second."""
    terms = [{"A": -2}, {"delay": 1, "A": np.exp(-1)}]
    result = run(scalar(terms, x0=1, duration=3, plant__history=["exp(-t)"], model__terms=terms))
    S = result.certificate.proofs[0].terms[1].S[0][0]
    squares = np.exp(-2 * result.curves.time)
    assert result.curves["V"] == pytest.approx(squares * (1 + S * (np.exp(2) - 1) / 2), rel=1e-6)
