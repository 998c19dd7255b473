"""`delaylab sweep` on one worker and on two, from the command's start to its end."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import environment
from benchmarks.timing import timed
from identifier.warmup import warm_up

ARGUMENTS = ["sweep", "paper", "--set", "run.duration=30000", "--vary", "identifier.gain=50:50:600", "--json"]


def main() -> None:
    """Twelve gains of the paper's example, 30,000 s each."""
    warm_up()
    with tempfile.TemporaryDirectory() as data:
        commands = [[sys.executable, "-m", "identifier.cli", *ARGUMENTS, "--workers", count] for count in "12"]
        options = {"env": environment(Path(data)), "stderr": subprocess.DEVNULL}
        (one, first), (two, second) = (timed(subprocess.check_output, each, **options) for each in commands)
    print(f"One worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times as fast. Same results: {first == second}")


if __name__ == "__main__":
    main()
