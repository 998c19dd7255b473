"""The commands and their flags. Nothing slow is imported here."""

from argparse import SUPPRESS, Action, ArgumentParser, Namespace
from typing import Any, NoReturn

from identifier.errors import InputError


class _StoreOnce(Action):
    """Stores a flag's value. A second, different value is refused, since one of the two would be dropped."""

    def __call__(self, parser: ArgumentParser, options: Namespace, value: Any, flag: str | None = None) -> None:
        earlier = getattr(options, self.dest)
        if earlier is not None and earlier != value:
            raise InputError(flag or "", "is given twice, with different values; keep one")
        setattr(options, self.dest, value)


class _Parser(ArgumentParser):
    """Reports a bad argument like any other bad input. Abbreviations are off, so that a new flag breaks no script."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self.register("action", None, _StoreOnce)  # for every flag that names no action

    def error(self, message: str) -> NoReturn:
        raise InputError("", f"{message}; see {self.prog} --help")


def _add_repeatable(parser: ArgumentParser, flag: str, metavar: str, help: str, required: bool = False) -> None:
    """A flag that may be given several times. Its value is a list."""
    parser.add_argument(flag, action="append", default=[], required=required, metavar=metavar, help=help)


def _add_set(parser: ArgumentParser) -> None:
    _add_repeatable(parser, "--set", "KEY=TOML_VALUE", help="change a key of the scenario")


def _add_common(parser: ArgumentParser, takes_scenario: bool, writes_files: bool) -> None:
    if takes_scenario:
        parser.add_argument("scenario", metavar="SCENARIO", help="a TOML file, or a name from `delaylab gallery`")
    _add_set(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    if writes_files:
        parser.add_argument("--out", metavar="DIR", help="write the results into this folder")


def _add_fit_signals(fit: ArgumentParser) -> None:
    """The logs, the equations, and what is said of their names."""
    fit.add_argument(
        "records",
        nargs="+",
        metavar="RECORD",
        help="a CSV, TSV, whitespace table, xlsx or MAT file; with equations, several of one rig",
    )
    fit.add_argument("--equations", metavar="TEXT_OR_FILE", help='the model, such as "T*y\' = K*u(t - L) - y"')
    _add_repeatable(
        fit, "--input", "[NAME=]COL", help="a column's name, or its number from 1; NAME is what the equations call it"
    )
    _add_repeatable(fit, "--output", "[NAME=]COL", help="the same for a measured signal", required=True)
    _add_repeatable(
        fit, "--range", "NAME=LOW:HIGH", help="where a parameter of the equations lies; either end may be left open"
    )
    _add_repeatable(fit, "--guess", "NAME=VALUE", help="a value to start from; none is needed")
    _add_repeatable(fit, "--known", "NAME=VALUE", help="a parameter that is not to be fitted")


def _add_fit_settings(fit: ArgumentParser) -> None:
    """How to read the logs, fit and validate."""
    fit.add_argument("--no-search", dest="search", action="store_false", help="only descend from the guesses")
    fit.add_argument("--time", metavar="COL", help="guessed if neither this nor --sample-time is given")
    fit.add_argument("--sample-time", type=float, metavar="S")
    fit.add_argument(
        "--time-unit", metavar="UNIT", help="such as ms, min or days: that of the answer, and of times with no unit"
    )
    fit.add_argument("--order", type=int, metavar="N", help="1 to 4, counting integrators; chosen if left out")
    fit.add_argument("--integrators", type=int, metavar="N", help="0, 1 or 2; chosen if left out")
    _add_repeatable(
        fit,
        "--input-before",
        "[NAME=]VALUE",
        help="what the input was before the log: once for all inputs, or once for each",
    )
    fit.add_argument("--keep-bad-samples", action="store_true", help="fit spikes and dropouts too")
    fit.add_argument("--scenario", metavar="FILE", help="fit this scenario's model instead of a linear one")
    fit.add_argument("--max-delay", type=float, metavar="S", help="the longest dead time to consider")
    for flag, verb in (("--fit-range", "fit"), ("--validate-range", "hold out")):
        help = f"{verb} this stretch, in time from the first sample"
        fit.add_argument(flag, type=float, nargs=2, metavar=("FROM", "TO"), help=help)
    fit.add_argument("--validation", metavar="RECORD", help="a second log with the same columns, to validate on")
    fit.add_argument(
        "--warm-up", type=int, metavar="SAMPLES", help="the first held-out samples, which set the starting state"
    )
    fit.add_argument("--between-samples", choices=("held", "smooth"), help="what the input does between samples")
    fit.add_argument(
        "--subtract", choices=("first", "mean"), help="take an operating point off, for a scenario's model"
    )


def build_parser() -> ArgumentParser:
    """The parser of `delaylab`. It puts the command's name in `command`, and raises `InputError` for bad arguments."""
    parser = _Parser(prog="delaylab", description="Identify nonlinear time-delay systems from input and output.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, takes_scenario: bool = True, writes_files: bool = True) -> ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary)
        _add_common(subparser, takes_scenario, writes_files)
        return subparser

    command("run", "certify a scenario and run it; Ctrl-C stops it and keeps the result")
    command("certify", "solve a scenario's LMI and check its hypotheses", writes_files=False)
    command(
        "convert", "print a scenario in matrix form as equations, with a parameter for each entry", writes_files=False
    )

    fit = command("fit", "identify a rig from its log", takes_scenario=False)
    _add_fit_signals(fit)
    _add_fit_settings(fit)

    sweep = command("sweep", "run a scenario over a grid of one or two settings")
    _add_repeatable(sweep, "--vary", "KEY=VALUES", help="1,2,5 or start:step:stop or 1:x2:64", required=True)
    sweep.add_argument("--workers", type=int, metavar="N", help="workers to start; by default none if Redis is set")

    worker = commands.add_parser("worker", help="compute queued runs until ended")
    worker.add_argument("--follow-parent", action="store_true", help=SUPPRESS)

    gallery = commands.add_parser("gallery", help="list the built-in scenarios, or print one")
    gallery.add_argument("name", nargs="?", metavar="NAME")

    sample = commands.add_parser("sample", help="print a simulated log to try `delaylab fit` on")
    sample.add_argument("scenario", metavar="NAME", help="heater, reactor, or any scenario's file or gallery name")
    _add_set(sample)
    sample.add_argument("--sample-time", type=float, metavar="S")
    return parser
