"""Selection in simulated runs."""

import math

import pytest

from benchmarks.plants import random_plant
from benchmarks.selection_study import judge
from identifier import Scenario, Simulation, run
from identifier.adaptive.selection.structure import Rules
from identifier.models.unknowns import Unknown


@pytest.fixture(scope="module")
def reactor():
    return Scenario.load("reactor")


@pytest.mark.parametrize(("candidates", "counted"), [(21, 50), (186, 186), (1000, 400)])
def test_what_a_structure_costs(candidates, counted):
    rules = Rules([Unknown("A", 0.1 * step, 0) for step in range(candidates)], bound=None, spacing=0.01)
    undelayed = Unknown("A", 0.0, 0)
    short = Unknown("A", 0.15, 0)
    long = Unknown("A", 1.23, 0)
    with_its_delay = 2 * math.log(counted) + 5 + 6
    assert rules.cost((undelayed,)) == 11
    assert rules.cost((long,)) == pytest.approx(with_its_delay)
    assert rules.cost((undelayed, short)) == pytest.approx(11 + with_its_delay)
    assert rules.cost((short,)) == pytest.approx(with_its_delay + 6)  # it stands in for the undelayed term


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", range(15, 21))
def test_random_plants_are_recovered(seed):
    result = run(random_plant(seed))
    assert judge(result).outcome == "exact"
    assert result.selection.fit > 98


@pytest.mark.slow_after(6)
@pytest.mark.parametrize(
    "settings",
    [
        {"noise": None},
        {"identifier.law": "gradient"},
        {"plant.x0": [2]},
        {"identifier.bound": 3},
        {"noise.relative": 0.05},
        {"plant.history": ["1 + sin(3*t)"]},
        {"run.duration": 6000},
    ],
    ids=str,
)
def test_selection_under_other_conditions(reactor, settings):
    assert judge(run(reactor.updated(settings))).outcome == "exact"


def test_an_unknown_start_of_the_unmeasured_states():
    assert judge(run(random_plant(4).updated({"plant.x0": [1, -1]}))).outcome == "exact"


@pytest.mark.slow
def test_the_plant_after_a_jump_is_the_one_selected(reactor):
    jump = [{"time": 150, "terms": [{"delay": 4.3, "A": 0}, {"delay": 2.7, "A": -0.6}]}]
    result = run(reactor.updated({"plant.jumps": jump, "plant.terms[2].delay": 1.5, "run.duration": 400}))
    assert [round(each.delay, 1) for each in result.parameters] == [0, 2.7, 0, 1.5]
    assert result.selection.window[0] > 150


def test_a_delay_at_the_end_of_the_range_is_flagged(reactor):
    result = run(reactor.updated({"identifier.delays.stop": 4}))
    assert any("presses on the end" in warning for warning in result.warnings)
    assert not result.converged


def test_a_structure_that_fits_as_well_is_named(reactor):
    """Under a period of 3 s, the delays 1.6 and 4.6 are the same to u."""
    u = "1 + square(t, 3, 0.3)"
    result = run(reactor.updated({"input": {"u": u, "history": u}}))
    rival = result.selection.alternatives[0]
    assert rival.equation != result.selection.equation
    assert rival.fit == pytest.approx(result.selection.fit, abs=0.1)
    assert any(f"about as well: {rival.equation}" in warning for warning in result.warnings)


def test_a_chaotic_plant_falls_back_on_the_equation_error():
    settings = {
        "identifier.select": True,
        "identifier.delays": {"start": 0, "stop": 30, "step": 2},
        "run.duration": 6000,  # over a shorter run, a fitted free run can still follow y
        "input.u": "0.002*prbs(t, 3)",
        "noise.relative": 0.001,
    }
    result = run(Scenario.load("mackey-glass").updated(settings))
    assert any("rest on the equation error alone" in warning for warning in result.warnings)
    assert [each.delay for each in result.parameters if each.kind == "G"] == pytest.approx([17], abs=0.05)


def test_too_little_data_and_no_input_are_said_plainly(reactor):
    simulation = Simulation(reactor)
    simulation.advance(until=3)
    assert "too little data" in simulation.stop().warnings[-1]
    assert "no term" in run(reactor.updated({"input.u": "0", "noise": {"std": 0.1}})).warnings[-1]


@pytest.mark.slow
def test_an_unknown_start_of_the_papers_plant():
    assert judge(run(Scenario.load("unknown-delays").updated({"plant.x0": [0.2, 0]}))).outcome == "exact"
