"""Both laws on a derived form, with samples from the reference solver and in whole runs."""

import math
from typing import NamedTuple

import numpy as np
import pytest

from benchmarks.bias_study import scores
from benchmarks.study import reference
from identifier import InputError, Scenario, Simulation, certify, fit, run, simulated_record
from identifier.adaptive.derived.law import Given
from identifier.adaptive.derived.regression import FilteredRegression
from identifier.adaptive.derived.samples import Measurements
from identifier.adaptive.derived.tuning import Tuning
from identifier.adaptive.design_report import LawDesign
from identifier.certificates.proof import whole_matrix
from identifier.expressions import graph
from identifier.expressions.formula import parse
from identifier.laws import GRADIENT, LEAST_SQUARES
from identifier.solver.sources import FormulaSource
from tests.helpers import estimates

LAWS = [GRADIENT, LEAST_SQUARES]
SINES = "sin(0.7*t) + sin(1.9*t) + sin(4.3*t)"
SPACING = 0.02
DURATION = 70
TRUTH = {"k": 4.0, "c": 0.6, "b": 2.0, "tau": 0.373}


def typed(equations, truth, law=None, outputs=None, initial=None, **inputs):
    parameters = {name: {"true": value} for name, value in truth.items()}
    if "tau" in parameters:
        parameters["tau"]["range"] = [0, 1]
    return Scenario(
        {
            "model": {"equations": equations, "outputs": outputs, "inputs": list(inputs)},
            "parameters": parameters,
            "plant": {"initial": initial or {}},
            "input": inputs,
            "identifier": {"law": law},
        }
    )


@pytest.fixture(scope="module")
def pendulum_log():
    """The input's edges, and their arrivals, lie between samples."""
    half_period = 1.234

    def derivative(time, state, past):
        then = time - TRUTH["tau"]
        u = (-1) ** math.floor(then / half_period) + math.sin(0.9 * then) if then >= 0 else 0.0
        return [state[1], -TRUTH["k"] * math.sin(state[0]) - TRUTH["c"] * state[1] + TRUTH["b"] * u]

    edges = TRUTH["tau"] + np.arange(0, DURATION, half_period)
    angles = reference.solve(derivative, [0.5, -1], DURATION, edges=edges).sample(np.arange(0, DURATION, SPACING))
    return angles[:, :1], f"square(t, {2 * half_period}) + sin(0.9*t)"


def pendulum_plan(law, u):
    scenario = typed("x'' = -k*sin(x) - c*x' + b*u(t - tau)", TRUTH, law, u=u)
    return scenario.updated({"run.duration": DURATION}).sampled


def measurements_of(outputs, u):
    source = FormulaSource({"u": parse(u, ("t",))}, [graph.ZERO], DURATION)
    return Measurements(SPACING, outputs, source)


class Update(NamedTuple):
    design: LawDesign | None
    estimates: list[float]


def pendulum_updates(law, outputs, u):
    """The law's design and estimates after each of its updates, by the number of samples seen."""
    plan = pendulum_plan(law, u)
    identifier = plan.implementation(Given(plan.form, measurements_of(outputs, u), plan.knowledge, plan.settings), {})
    updates = {}
    while identifier.samples_due <= len(outputs):
        identifier.update(identifier.samples_due)
        updates[identifier.seen] = Update(identifier.design(), np.nan_to_num(identifier.estimates).tolist())
    return updates


def last_estimates(updates):
    return updates[max(updates)].estimates


def test_the_regression_holds_in_every_row_however_they_are_taken(pendulum_log):
    outputs, u = pendulum_log
    arguments = (pendulum_plan(LEAST_SQUARES, u).form, measurements_of(outputs, u), Tuning(corner=2.0, noise=(0.0,)))
    regression = FilteredRegression(*arguments, adds_noise=False)
    rows = np.concatenate(list(regression.take(len(outputs))))
    theta = regression.coefficients.at(np.array(list(TRUTH.values())))
    regressors = rows[:, :-1, 0]
    targets = rows[:, -1, 0]
    assert regressors @ theta == pytest.approx(targets, abs=0.01 * np.abs(targets).max())

    paused = FilteredRegression(*arguments, adds_noise=False)
    early_rows = list(paused.take(1500))
    resumed = FilteredRegression(*arguments, adds_noise=False)
    resumed.restore(paused.save())
    assert np.array_equal(np.concatenate([*early_rows, *resumed.take(len(outputs))]), rows)


@pytest.mark.parametrize(("law", "accuracy"), [("gradient", 1e-2), ("least-squares", 1e-3)])
def test_a_log_from_another_solver_gives_its_parameters(pendulum_log, law, accuracy):
    """A fixed gain follows the error of interpolating between candidates, which least squares averages out."""
    found = last_estimates(pendulum_updates(law, *pendulum_log))
    assert found == pytest.approx(list(TRUTH.values()), abs=accuracy)


@pytest.mark.parametrize("law", LAWS)
def test_later_samples_change_neither_the_tuning_nor_earlier_estimates(pendulum_log, law):
    outputs, u = pendulum_log
    outputs = outputs + 0.01 * np.random.default_rng(0).standard_normal(outputs.shape)
    cut = 1500
    changed = outputs.copy()
    changed[cut:] = 5 * np.sin(0.4 * np.arange(len(outputs) - cut))[:, None]
    first = pendulum_updates(law, outputs, u)
    second = pendulum_updates(law, changed, f"{u} + 9*step(t, {cut * SPACING})*sin(20*t)")
    earlier = [seen for seen in first if seen <= cut]
    at_the_cut = first[earlier[-1]]
    assert at_the_cut.design.filter
    assert any(at_the_cut.estimates)
    assert [second[seen] for seen in earlier] == [first[seen] for seen in earlier]
    assert last_estimates(second) != last_estimates(first)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("u", ["prbs(t, 0.7)", "sin(t) + sin(2.7*t)"])
def test_a_spring_with_an_unknown_delay(law, u):
    result = run(typed("x'' = -k*x - c*x' + b*u(t - tau)", TRUTH, law, u=u))
    assert (result.law, result.certificate.verdict, result.converged) == (law, "conditional", True)
    assert result.max_error < 2e-3
    assert [result.curves[name][-1] for name in TRUTH] == estimates(result).tolist()


PLANTS = {
    "two inputs and a product": (
        ("x' = -a*x + b*u1*x + c*u2(t - 0.3)", {"a": 2, "b": 0.5, "c": -1.5}),
        {"u1": "sin(1.3*t)", "u2": "prbs(t, 0.9)"},
    ),
    "two measured states": (
        ("x' = a*x - b*x*z; z' = d*x*z - c*z", {"a": 1.1, "b": 0.4, "d": 0.1, "c": 0.4}),
        {"outputs": ["x", "z"], "initial": {"x": 10, "z": 5}},
    ),
    "the derivative of a function": (("x'' = mu*(1 - x^2)*x' - w^2*x", {"mu": 1.5, "w": 2}), {"initial": {"x": 0.1}}),
    "a hidden linear state": (
        ("v' = v - v^3/3 - w + u; w' = eps*(v + a - b*w)", {"eps": 0.4, "a": 0.7, "b": 0.8}),
        {"u": "0.5 + sin(0.6*t) + sin(1.7*t)"},
    ),
    "a jump inside the equation": (("x' = -a*x + b*square(t, 2.77)", {"a": 1.5, "b": 3}), {}),
}


@pytest.mark.parametrize("name", PLANTS)
def test_certified_plants_converge_and_v_never_rises(name):
    arguments, options = PLANTS[name]
    gradient = run(typed(*arguments, GRADIENT, **options))
    least_squares = run(typed(*arguments, LEAST_SQUARES, **options))
    for result in (gradient, least_squares):
        assert (result.certificate.verdict, result.converged) == ("certified", True)
        assert all(np.linalg.eigvalsh(whole_matrix(proof))[-1] < 0 for proof in result.certificate.proofs)
    assert gradient.certificate.K == gradient.design.K == [proof.terms[0].K[0] for proof in gradient.certificate.proofs]
    V = gradient.curves["V"][gradient.curves.time > 1.01 * gradient.design.adapts_from]
    assert np.diff(V).max() <= 1e-7 * V[0]


@pytest.mark.parametrize("friction", [0.1, 1.5], ids=["slides", "sticks"])
def test_an_estimated_derivative_makes_the_verdict_conditional(friction):
    result = run(typed("x'' = -k*x - F*sign(x') + u", {"k": 1, "F": friction}, u=SINES))
    assert (result.certificate.verdict, result.converged) == ("conditional", True)
    assert "sign(x')" in result.certificate.reasons[0]


def test_one_step_at_the_start_is_enough_for_least_squares():
    assert run(typed("x'' = -k*x - c*x' + b*u(t - tau)", TRUTH, u="1").updated({"run.duration": 20})).converged


def test_the_size_of_the_parameters_does_not_matter():
    truth = {"k": 1e8, "c": 3e3, "b": 1e12}
    fast = typed("x'' = -k*x - c*x' + b*u", truth, u="prbs(t, 1e-4)").updated({"run.duration": 0.02})
    assert estimates(run(fast)) == pytest.approx(list(truth.values()), rel=1e-4)


def test_the_lab_picks_the_law():
    spring = typed("x'' = -k*x - c*x' + b*u(t - tau)", TRUTH, u=SINES)
    assert (spring.law, spring.updated({"identifier.gain": "auto"}).law) == ("least-squares", "gradient")
    no_range = spring.updated({"identifier.law": "gradient", "parameters.tau.range": None})
    assert (no_range.law, certify(no_range).verdict) == ("output-error", "not-covered")
    assert run(spring.updated({"identifier.K": 0})).certificate.verdict == "not-certified"


def test_values_that_fit_equally_are_reported_and_a_range_decides():
    tanks = typed("p' = -a*p + b*u; q' = a*p - c*q; y = q", {"a": 0.5, "b": 3, "c": 2}, u=SINES)
    assert "Other values fit the data as well" in run(tanks).warnings[0]
    decided = run(tanks.updated({"parameters.a.range": [0, 1]}))
    assert (decided.converged, decided.warnings) == (True, [])


def test_a_range_that_misses_the_truth_is_flagged():
    result = run(typed("x'' = -k*x - c*x' + b*u(t - tau)", TRUTH | {"tau": 1.2}, u="prbs(t, 0.7)"))
    assert not result.converged
    assert "tau is at the end of its range" in result.warnings[0]
    assert "leaves more than noise" in result.warnings[-1]


@pytest.mark.parametrize("law", LAWS)
def test_a_plant_at_rest_gives_no_estimate(law):
    result = run(typed("x'' = -k*x - c*x' + b*u(t - tau)", TRUTH, law, u="0"))
    assert (result.outcome, result.parameters, result.converged) == ("finished", [], False)


@pytest.mark.parametrize("law", LAWS)
def test_slices_and_checkpoints_change_nothing(tmp_path, law):
    scenario = Scenario.load("spring").updated({"identifier.law": law, "noise.relative": 0.02, "run.duration": 60})
    whole = run(scenario)
    sliced = Simulation(scenario)
    for until in np.sort(np.random.default_rng(0).uniform(0, 60, 10)):
        sliced.advance(until=until)
        sliced.save(tmp_path / "run.npz")
        sliced = Simulation.load(tmp_path / "run.npz")
    assert sliced.advance().to_dict() == whole.to_dict()
    sliced.resume(scenario.updated({"run.duration": 90}))
    longer = sliced.advance()
    assert (longer.time, longer.certificate, longer.converged) == (90, whole.certificate, True)


@pytest.fixture(scope="module")
def deep():
    """Relative degree 2 with a zero, so one state stays hidden; and a delayed state among the candidates."""
    shift = np.eye(3, k=1)
    plant = [
        {"A": shift - np.outer([0, 0, 1], [2, 5, 4]), "B": [0, 0, 3]},
        {"delay": 2, "A": np.outer([0, 0, 1], [-0.4, 0, 0])},
    ]
    return Scenario(
        {
            "model": {"C": [2, 1, 0], "T0": [0, 0, 1], "terms": [{"A": shift}]},
            "plant": {"x0": [1, 0, 0], "terms": plant},
            "input": {"u": "sin(0.4*t) + sin(1.1*t) + 2*sin(2.3*t) + 3*sin(4.1*t) + 4*sin(6.7*t)"},
            "identifier": {"delays": {"A": [0, 2], "B": [0]}},
            "run": {"duration": 200},
        }
    )


@pytest.mark.parametrize("law", LAWS)
def test_matrices_whose_unknowns_lie_deeper(deep, law):
    result = run(deep.updated({"identifier.law": law}))
    assert (result.certificate.verdict, result.settling_time < 200) == ("certified", True)
    assert [(each.label, each.true) for each in result.parameters][2:4] == [("A3 @ 0", -4), ("A1 @ 2", -0.4)]
    assert result.curves["B @ 0"][-1] == pytest.approx(3, abs=0.01)


def test_such_matrices_are_fitted_to_a_log_and_told_of_a_missing_delay(deep):
    short = deep.updated({"run.duration": 40, "identifier.law": "least-squares"})
    missing = run(short.updated({"identifier.delays.A": [0]}))
    assert (missing.certificate.verdict, missing.converged) == ("conditional", False)
    arm = Scenario.load("robot-arm-angle").updated({"run.duration": 20, "identifier.delays.B": [0.2]})
    assert fit(simulated_record(arm), scenario=arm).values == pytest.approx(
        {"a1": 0, "a2": -2, "d1": -4, "b_1": 2}, abs=1e-3
    )


def test_converted_matrices_are_the_same_plant(smooth_paper):
    matrices = smooth_paper.updated({"plant.x0": [0.3, -0.1]})
    equations = Scenario.from_toml(matrices.to_equations().to_toml())
    assert len(equations.equations.truth) == 9
    first = simulated_record(matrices, sample_time=0.01)
    second = simulated_record(equations, sample_time=0.01)
    assert second.y == pytest.approx(first.y, abs=1e-5)
    with pytest.raises(InputError, match=r"plant\.jumps"):
        Scenario.load("parameter-jump").to_equations()


def test_noise_in_the_regressors_leaves_no_bias():
    """A state delayed by 0.2 s imitates x'. With the noise left in the sums, the bias is two standard errors."""
    scenario = typed("x' = -a*x + c*x(t - 0.2) + b*u", {"a": 2, "c": 0.5, "b": 1}, u=SINES)
    bias, coverage = scores(scenario.updated({"noise.sample_time": 0.02, "run.duration": 60}), 16)
    assert bias < 0.8
    assert coverage >= 0.9
