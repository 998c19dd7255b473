"""Running a command line, and turning its errors into messages and exit codes."""

import json
import os
import sys
from collections.abc import Sequence

from identifier.cli.arguments import build_parser
from identifier.cli.exit_codes import BAD_INPUT, DONE, INTERRUPTED
from identifier.errors import InputError


def _report_bad_input(error: InputError, as_json: bool) -> None:
    for problem in error.problems:
        print(f"error: {problem}", file=sys.stderr)
    if as_json:
        problems = [problem._asdict() for problem in error.problems]
        print(json.dumps({"error": str(error), "problems": problems}))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    try:
        options = build_parser().parse_args(arguments)
        from identifier.cli.commands import COMMANDS  # after parsing, so that --help and a bad flag need not wait

        code = COMMANDS[options.command](options)
        sys.stdout.flush()
        return code
    except InputError as error:
        _report_bad_input(error, as_json="--json" in arguments)
        return BAD_INPUT
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python's last flush would fail again, so it goes nowhere.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except KeyboardInterrupt:
        return INTERRUPTED
