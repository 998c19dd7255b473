"""`run` and `Simulation`: a scenario's run, whole or a little at a time."""

import math
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from identifier.scenarios import checkpoints
from identifier.scenarios.certifying import certify
from identifier.scenarios.files import Scenario
from identifier.scenarios.planning import check_plant, plan_noise
from identifier.scenarios.result import Outcome, Result
from identifier.scenarios.runner import Runner

_SECONDS_BETWEEN_RESULTS = 0.25  # often enough for a progress bar, and too seldom to slow the run


class Simulation:
    """A run in progress, which can be stopped, changed, saved and continued.

    Iterating gives a `Result` about four times a second, and the final one last.

    Args:
        scenario: What to run. It is certified first.

    Raises:
        InputError: If the scenario has no plant to simulate, or would pass a limit.

    Example:
        >>> simulation = Simulation(Scenario.load("paper").updated({"run.duration": 10}))
        >>> simulation.advance(until=4).outcome
        'running'
        >>> [result.outcome for result in simulation][-1]
        'finished'
    """

    def __init__(self, scenario: Scenario) -> None:
        check_plant(scenario)
        self._runner = Runner(scenario, certify(scenario), plan_noise(scenario))

    @property
    def time(self) -> float:
        """The plant time reached, in seconds."""
        return self._runner.time

    @property
    def outcome(self) -> Outcome:
        """`running` until the run has `finished`, been `stopped` or `diverged`."""
        return self._runner.outcome

    def advance(self, *, until: float = math.inf, seconds: float = math.inf) -> Result:
        """Compute some more of the run; with no argument, all of it. Where it pauses changes no number.

        Args:
            until: Pause once the plant time has passed this.
            seconds: Pause after about this much real time.

        Returns:
            The run as it stands.

        Example:
            >>> Simulation(Scenario.load("quick-start")).advance(until=20).time >= 20
            True
        """
        return self._runner.advance(until=until, seconds=seconds)

    def __iter__(self) -> Iterator[Result]:
        while True:
            result = self.advance(seconds=_SECONDS_BETWEEN_RESULTS)
            yield result
            if result.outcome != "running":
                return

    def stop(self) -> Result:
        """End the run here, and sum it up. `resume` takes it up again.

        Example:
            >>> Simulation(Scenario.load("quick-start")).stop().outcome
            'stopped'
        """
        return self._runner.stop()

    def resume(self, scenario: Scenario | None = None) -> None:
        """Let a stopped or finished run go on.

        Args:
            scenario: The run's own with another duration, gain or input. It is certified again. A run of equations can
                change only its duration.

        Raises:
            InputError: If the run has diverged, or something else has changed.

        Example:
            >>> scenario = Scenario.load("quick-start")
            >>> simulation = Simulation(scenario)
            >>> simulation.advance().time
            100.0
            >>> simulation.resume(scenario.updated({"run.duration": 120}))
            >>> simulation.advance().time
            120.0
        """
        self._runner.resume(scenario)

    def result(self) -> Result:
        """The run as it stands, without computing any more of it.

        Example:
            >>> Simulation(Scenario.load("quick-start")).result().time
            0.0
        """
        return self._runner.result()

    def save(self, path: str | PathLike[str]) -> None:
        """Write a checkpoint, from which `load` goes on to the same numbers as an undisturbed run.

        Args:
            path: The file to write. It is a NumPy archive, so `.npz` suits it.

        Example:
            >>> from tempfile import TemporaryDirectory
            >>> with TemporaryDirectory() as folder:
            ...     Simulation(Scenario.load("quick-start")).save(f"{folder}/run.npz")
            ...     Simulation.load(f"{folder}/run.npz").advance().converged
            True
        """
        runner = self._runner
        with Path(path).open("wb") as file:
            checkpoints.write(file, runner.header(), runner.arrays() | {"points": runner.points()})

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Simulation":
        """Read a checkpoint; `save` has an example.

        Args:
            path: A file that `save` wrote, in this release or an earlier one.
        """
        simulation: Simulation = cls.__new__(cls)
        simulation._runner = Runner.restored(*checkpoints.read(Path(path)))
        return simulation


def run(scenario: Scenario) -> Result:
    """Certify a scenario and run it to its end.

    Args:
        scenario: The plant, its input and the identifier's settings.

    Returns:
        The estimates, the certificate and the curves. A run that diverges ends early and says so in its `outcome`.

    Raises:
        InputError: If the scenario has no plant to simulate, or would pass a limit.

    Example:
        >>> result = run(Scenario.load("spring"))
        >>> result.converged
        True
        >>> [each.name for each in result.parameters]
        ['k', 'c', 'b', 'tau']
    """
    return Simulation(scenario).advance()
