"""Compile the kernels, or load them from the cache: `python -m identifier.warmup`."""

from identifier.scenario.files import Scenario
from identifier.simulation.simulation import run


def warm_up() -> None:
    """Run a tiny scenario that touches every kernel and the solver."""
    run(Scenario.load("quick-start").updated({"input.u": "square(t, 0.1)", "run.duration": 0.2}))


if __name__ == "__main__":
    warm_up()
