"""Arguments and exit codes."""

import argparse
import json
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from identifier.errors import InputError

DONE, BAD_INPUT, DIVERGED = 0, 2, 3


class _Once(argparse.Action):
    """Stores a flag's value. A second, different value is refused, since one of the two would be dropped."""

    def __call__(
        self, parser: argparse.ArgumentParser, options: argparse.Namespace, value: Any, flag: str | None = None
    ) -> None:
        earlier = getattr(options, self.dest)
        if earlier is not None and earlier != value:
            raise InputError(flag or "", "is given twice, with different values; keep one")
        setattr(options, self.dest, value)


class _Parser(argparse.ArgumentParser):
    """Reports a bad argument like any other bad input. Abbreviations are off, so that a new flag breaks no script."""

    def __init__(self, **options: object) -> None:
        super().__init__(allow_abbrev=False, **options)  # type: ignore[arg-type]
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise InputError("", f"{message}; see {self.prog} --help")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="delaylab", description="Identify nonlinear time-delay systems from input and output.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, scenario: bool = True, out: bool = True) -> argparse.ArgumentParser:
        each = commands.add_parser(name, help=text, description=text)
        if scenario:
            each.add_argument("scenario", metavar="SCENARIO", help="a TOML file, or a name from `delaylab gallery`")
        each.add_argument(
            "--set", action="append", default=[], metavar="KEY=TOML_VALUE", help="change a key of the scenario"
        )
        each.add_argument("--json", action="store_true", help="print one JSON object")
        if out:
            each.add_argument("--out", metavar="DIR", help="write the results into this folder")
        return each

    command("run", "certify a scenario and run it; Ctrl-C stops it and keeps the result")
    command("certify", "solve a scenario's LMI and check its hypotheses", out=False)
    command("convert", "print a scenario in matrix form as equations, with a parameter for each entry", out=False)

    fit = command("fit", "identify a rig from its log", scenario=False)
    fit.add_argument(
        "records",
        nargs="+",
        metavar="RECORD",
        help="a CSV, TSV, whitespace table, xlsx or MAT file; with equations, several of one rig",
    )
    fit.add_argument("--equations", metavar="TEXT_OR_FILE", help='the model, such as "T*y\' = K*u(t - L) - y"')
    for name, form, text in (
        ("input", "[NAME=]COL", "a column's name, or its number from 1; NAME is what the equations call it"),
        ("output", "[NAME=]COL", "the same for a measured signal"),
        ("range", "NAME=LOW:HIGH", "where a parameter of the equations lies; either end may be left open"),
        ("guess", "NAME=VALUE", "a value to start from; none is needed"),
        ("known", "NAME=VALUE", "a parameter that is not to be fitted"),
    ):
        fit.add_argument(f"--{name}", action="append", default=[], required=name == "output", metavar=form, help=text)
    fit.add_argument("--no-search", dest="search", action="store_false", help="only descend from the guesses")
    fit.add_argument("--time", metavar="COL", help="guessed if neither this nor --sample-time is given")
    fit.add_argument("--sample-time", type=float, metavar="S")
    fit.add_argument(
        "--time-unit", metavar="UNIT", help="such as ms, min or days: that of the answer, and of times with no unit"
    )
    fit.add_argument("--order", type=int, metavar="N", help="1 to 4, counting integrators; chosen if left out")
    fit.add_argument("--integrators", type=int, metavar="N", help="0, 1 or 2; chosen if left out")
    fit.add_argument(
        "--input-before",
        action="append",
        default=[],
        metavar="[NAME=]VALUE",
        help="what the input was before the log: once for all inputs, or once for each",
    )
    fit.add_argument("--keep-bad-samples", action="store_true", help="fit spikes and dropouts too")
    fit.add_argument("--scenario", metavar="FILE", help="fit this scenario's model instead of a linear one")
    fit.add_argument("--max-delay", type=float, metavar="S", help="the longest dead time to consider")
    for name, words in (("fit", "fit"), ("validate", "hold out")):
        text = f"{words} this stretch, in time from the first sample"
        fit.add_argument(f"--{name}-range", type=float, nargs=2, metavar=("FROM", "TO"), help=text)
    fit.add_argument("--validation", metavar="RECORD", help="a second log with the same columns, to validate on")
    fit.add_argument(
        "--warm-up", type=int, metavar="SAMPLES", help="the first held-out samples, which set the starting state"
    )
    fit.add_argument("--between-samples", choices=("held", "smooth"), help="what the input does between samples")
    fit.add_argument(
        "--subtract", choices=("first", "mean"), help="take an operating point off, for a scenario's model"
    )

    sweep = command("sweep", "run a scenario over a grid of one or two settings")
    sweep.add_argument(
        "--vary", action="append", required=True, metavar="KEY=VALUES", help="1,2,5 or start:step:stop or 1:x2:64"
    )
    sweep.add_argument("--workers", type=int, metavar="N", help="workers to start; by default none if Redis is set")

    worker = commands.add_parser("worker", help="compute queued runs until ended")
    worker.add_argument("--follow-parent", action="store_true", help=argparse.SUPPRESS)
    gallery = commands.add_parser("gallery", help="list the built-in scenarios, or print one")
    gallery.add_argument("name", nargs="?", metavar="NAME")
    sample = commands.add_parser("sample", help="print a simulated log to try `delaylab fit` on")
    sample.add_argument("scenario", metavar="NAME", help="heater, reactor, or any scenario's file or gallery name")
    sample.add_argument(
        "--set", action="append", default=[], metavar="KEY=TOML_VALUE", help="change a key of the scenario"
    )
    sample.add_argument("--sample-time", type=float, metavar="S")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    try:
        options = _parser().parse_args(arguments)
        code: int = getattr(import_module("identifier.cli.commands"), f"{options.command}_command")(options)
        sys.stdout.flush()
        return code
    except InputError as error:
        print("\n".join(f"error: {problem}" for problem in error.problems), file=sys.stderr)
        if "--json" in arguments:
            print(json.dumps({"error": str(error), "problems": [problem._asdict() for problem in error.problems]}))
        return BAD_INPUT
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except KeyboardInterrupt:
        return 130
