"""The `delaylab` process. `python -m identifier.cli` is the same."""

from identifier.cli.main import main
from identifier.collector import collect_sparingly


def start() -> int:
    """Run the command line in a process that does nothing else, and return its exit code."""
    collect_sparingly()
    return main()


if __name__ == "__main__":
    raise SystemExit(start())
