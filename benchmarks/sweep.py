"""`delaylab sweep` on one worker and on two, from the command's start to its end."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import environment
from benchmarks.timing import timed
from identifier.warmup import warm_up

ARGUMENTS = ["sweep", "paper", "--set", "run.duration=30000", "--vary", "identifier.gain=50:50:600", "--json"]


def _sweep(workers: int) -> tuple[float, bytes]:
    """The seconds that the command takes, and what it prints."""
    command = [sys.executable, "-m", "identifier.cli", *ARGUMENTS, "--workers", str(workers)]
    with tempfile.TemporaryDirectory() as data:
        return timed(subprocess.check_output, command, env=environment(Path(data)), stderr=subprocess.DEVNULL)


def main() -> None:
    """Twelve gains of the paper's example, 30,000 s each."""
    warm_up()
    one, first = _sweep(workers=1)
    two, second = _sweep(workers=2)
    print(f"One worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times as fast. Same results: {first == second}")


if __name__ == "__main__":
    main()
