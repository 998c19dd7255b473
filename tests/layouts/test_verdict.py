from identifier import Scenario, Simulation, run
from layouts.markup import markup
from layouts.results.summaries import run_summary
from layouts.results.verdict import verdict_of


def tried(name, **settings):
    return run(Scenario.load(name).updated({key.replace("__", "."): value for key, value in settings.items()}))


def test_small_errors_under_poor_excitation_are_unconfirmed():
    start = [{"kind": "A", "value": -2}, {"kind": "A", "delay": 1, "value": 0.8}, {"kind": "B", "value": 1.5}]
    word, sentence, advice = verdict_of(tried("quick-start", input__u="sin(t)", identifier__estimates=start))
    assert word == "unconfirmed"
    assert sentence.startswith("The errors are under 0.05 ")
    assert "Add frequencies" in advice[0]


def test_a_matching_failure_comes_before_excitation():
    result = tried("unstable-zero", model__C=[1, 3], model__terms=[{"A": [[0, 2], [0, 0]]}], input__u="sin(t)")
    assert result.excitation.verdict != "sufficient"
    assert verdict_of(result).word == "not converged"
    assert verdict_of(result).advice[0].startswith("The matching condition fails")
    assert "Add frequencies" not in result.assessment + markup(run_summary(result))
    assert "off T0 in x2(t). Put that part in Known parts" in markup(run_summary(result))


def test_K_is_not_told_to_be_what_it_is():
    result = tried("unstable-zero")
    assert verdict_of(result).advice[0].startswith("There is an unstable zero")
    assert "auto" not in markup(run_summary(result))


def test_a_slow_run_is_told_how_to_speed_up():
    result = tried("quick-start", identifier__gain=0.01)
    assert verdict_of(result).word == "not converged"
    assert "Adaptation gain to &quot;auto&quot;" in markup(run_summary(result))


def test_a_converged_run_gets_no_advice():
    verdict = verdict_of(tried("quick-start", identifier__gain=2))
    assert verdict.word == "converged"
    assert verdict.advice == []


def test_a_run_that_is_going_has_no_final_word():
    simulation = Simulation(Scenario.load("spring"))
    assert verdict_of(simulation.advance(until=5)).word == "listening"
    assert verdict_of(simulation.advance(until=60)).word == "running"
