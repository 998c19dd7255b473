"""A Python script that repeats a run."""

from collections.abc import Sequence
from pprint import pformat
from typing import NamedTuple

from identifier.scenarios.files import Scenario

_LINE_WIDTH = 110  # characters, for a scenario's settings; about as wide as an editor shows


class Stage(NamedTuple):
    """A scenario, and the plant time up to which it was in force."""

    scenario: Scenario
    until: float


def python_script(stages: Sequence[Stage]) -> str:
    """A script that runs the stages in turn. The users' text appears only inside string literals that `repr` wrote."""
    lines = [
        '"""Repeats a Delay Lab run. It needs the delaylab package."""',
        "",
        "from identifier import Scenario, Simulation",
    ]
    for position, (scenario, until) in enumerate(stages):
        settings = pformat(scenario.to_dict(), width=_LINE_WIDTH, sort_dicts=False)
        lines += ["", f"scenario = Scenario(\n{settings}\n)"]
        if position == 0:
            lines.append("simulation = Simulation(scenario)")
        else:
            lines.append("simulation.resume(scenario)")
        if until < scenario.document.run.duration:
            lines += [f"simulation.advance(until={until!r})", "result = simulation.stop()"]
        else:
            lines.append("result = simulation.advance()")
    lines += [
        "",
        "print(result.certificate.summary)",
        "print(result.assessment)",
        "for parameter in result.parameters:",
        '    print(f"{parameter.label:14} {parameter.estimate:.6g}")',
    ]
    return "\n".join(lines) + "\n"
