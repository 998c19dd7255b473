"""What each command does. The heavy modules are imported once the input has been accepted."""

from __future__ import annotations

import json
import logging
import secrets
import signal
import tempfile
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import identifier
from identifier.cli import display, fit_arguments
from identifier.cli.exit_codes import DIVERGED, DONE
from identifier.errors import InputError, excerpt
from identifier.scenarios.files import Scenario, gallery_names, load_data, read_value, with_settings
from identifier.settings import Settings

if TYPE_CHECKING:
    from identifier.runs.job import Job
    from identifier.runs.lab import Lab

_PARAMETERS_IN_PROGRESS = 6  # about what fits on the line of the progress bar
_LANES_PER_WORKER = 2  # cases of a sweep that are queued at once, so that a worker never waits for its next
_OWNER_BYTES = 16  # of the random name under which a sweep's job is stored
_SWEEP_POLL_SECONDS = 0.05  # keeps the progress bar smooth, and notices the end soon
_SIGNAL_POLL_SECONDS = 0.2  # a wait with no timeout cannot be interrupted on every system


def _keys_and_values(items: list[str], flag: str) -> list[tuple[str, str]]:
    """Split each KEY=VALUE at its first =."""
    pairs = []
    for item in items:
        if "=" not in item:
            raise InputError(flag, f"{excerpt(item)} has no =; write KEY=VALUE, such as run.duration=50")
        key, value = item.split("=", maxsplit=1)
        pairs.append((key.strip(), value))
    return pairs


def _scenario(options: Namespace) -> Scenario:
    """The named scenario, with every --set applied in order."""
    data = load_data(options.scenario)
    for key, text in _keys_and_values(options.set, "--set"):
        data = with_settings(data, {key: read_value(text, key)})
    return Scenario(data)


def _prepare_folder(out: str | None) -> None:
    """Find out now, not after a long run, if the results cannot be written."""
    if out:
        from identifier.tables import write_files

        write_files(Path(out), {})


@contextmanager
def _catching_ctrl_c() -> Iterator[threading.Event]:
    """The first Ctrl-C sets the event, so that the work ends in good order; a second one interrupts."""
    pressed = threading.Event()

    def on_first_press(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    earlier_handler = signal.signal(signal.SIGINT, on_first_press)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, earlier_handler)


def run_command(options: Namespace) -> int:
    """Certify a scenario and run it."""
    scenario = _scenario(options)
    _prepare_folder(options.out)
    with display.progress() as show, _catching_ctrl_c() as interrupted:
        simulation = identifier.Simulation(scenario)
        for result in simulation:
            words = f"t = {result.time:,.0f} s"
            if result.max_error is not None:
                words += f", largest error {result.max_error:.3g}"
            show(result.time / result.duration, words)
            if interrupted.is_set():
                simulation.stop()
    display.emit(result, options.json, display.run_text)
    if options.out:
        result.save(options.out)
    return DIVERGED if result.outcome == "diverged" else DONE


def certify_command(options: Namespace) -> int:
    """Print a scenario's certificate."""
    scenario = _scenario(options)
    display.emit(identifier.certify(scenario), options.json, display.certificate_text)
    return DONE


def convert_command(options: Namespace) -> int:
    """Print a matrix scenario as equations."""
    converted = _scenario(options).to_equations()
    if options.json:
        print(json.dumps(converted.to_dict()))
    else:
        print(converted.to_toml(), end="")
    return DONE


def _progress_words(progress: identifier.FitProgress) -> str:
    """A fit's phase, and the first of its best values so far."""
    if not progress.parameters:
        return progress.phase
    shown = islice(progress.parameters.items(), _PARAMETERS_IN_PROGRESS)
    return f"{progress.phase}: " + ", ".join(f"{name} {value:.4g}" for name, value in shown)


def fit_command(options: Namespace) -> int:
    """Fit a linear model, equations or a scenario's model to logs."""
    if options.set and not options.scenario:
        raise InputError("--set", "changes a scenario, and there is none; add --scenario or leave it out")
    scenario = _scenario(options) if options.scenario else None
    model = fit_arguments.model_of(options)
    has_equations = options.equations is not None or bool(scenario and scenario.equations)
    # Only a fit by way of equations can stop early and keep its best model. Ctrl-C interrupts any other at once.
    can_stop_early = has_equations or bool(scenario and scenario.sampled)

    columns = fit_arguments.columns_of(options, by_name=has_equations)
    records = [identifier.read_record(path, **columns) for path in options.records]
    validation = identifier.read_record(options.validation, **columns) if options.validation else None
    _prepare_folder(options.out)
    settings = fit_arguments.settings_of(options)

    ctrl_c = _catching_ctrl_c() if can_stop_early else nullcontext(threading.Event())
    with display.progress() as show, ctrl_c as interrupted:

        def on_progress(progress: identifier.FitProgress) -> bool:
            show(progress.share, _progress_words(progress))
            return not interrupted.is_set()

        sample_count = sum(len(record.time) for record in records)
        show(0, f"Fitting {sample_count:,} samples")
        fit = identifier.fit(
            records, scenario=scenario, validation=validation, progress=on_progress, **model, **settings
        )
        show(1, "Done")
    display.emit(fit, options.json, display.fit_text)
    if options.out:
        fit.save(options.out)
    return DIVERGED if fit.outcome == "diverged" else DONE


@contextmanager
def _sweep_settings(workers: int | None) -> Iterator[Settings]:
    """Use the shared queue if Redis is set. Otherwise any workers get a temporary one, which leaves nothing behind."""
    settings = Settings.from_environment(workers=workers)
    if settings.redis_url:
        yield settings.model_copy(update={"workers": workers or 0})
    elif settings.workers:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            lanes = _LANES_PER_WORKER * settings.workers
            yield settings.model_copy(update={"data": Path(folder), "sweep_lanes": lanes, "quick_worker": False})
    else:
        yield settings


def _wait_for_sweep(lab: Lab, job: Job) -> None:
    """Show its progress until it ends; Ctrl-C stops it. Raises `InputError` if it has failed."""
    with display.progress() as show, _catching_ctrl_c() as interrupted:
        status = job.status()
        while status.active:
            show(status.time / (status.duration or 1), status.message or "Waiting for a worker")
            if interrupted.is_set():
                lab.stop(job)
            time.sleep(_SWEEP_POLL_SECONDS)
            status = job.status()
    if status.state == "failed":
        raise InputError("sweep", status.message)


def sweep_command(options: Namespace) -> int:
    """Run a scenario over a grid of settings, on a queue with workers."""
    scenario = _scenario(options)
    from identifier.runs.lab import Lab
    from identifier.runs.pool import Pool
    from identifier.runs.sweeps import Sweep, read_values, start_sweep
    from identifier.tables import json_text, write_files

    axes = {key: read_values(text, key) for key, text in _keys_and_values(options.vary, "--vary")}
    if len(axes) < len(options.vary):
        raise InputError("--vary", "names a key twice; give one or two different keys")
    _prepare_folder(options.out)
    with _sweep_settings(options.workers) as settings, ExitStack() as cleanup:
        lab = Lab(settings)
        owner = secrets.token_hex(_OWNER_BYTES)
        job = start_sweep(lab, owner, scenario, axes)
        cleanup.callback(lab.store.delete, job)
        cleanup.enter_context(closing(Pool(settings)))
        _wait_for_sweep(lab, job)
        sweep = job.read_as("sweep.json", Sweep)
    display.emit(sweep, options.json, display.sweep_text)
    if options.out:
        files = {
            "sweep.json": json_text(sweep.to_dict()),
            "sweep.csv": sweep.to_csv(),
            "scenario.toml": scenario.to_toml(),
        }
        write_files(Path(options.out), files)
    return DONE


def _supervise_worker(settings: Settings) -> None:
    """Keep one worker running until SIGINT or SIGTERM. A pool of one replaces it whenever it has to end."""
    from identifier.runs.pool import Pool
    from identifier.runs.store import Store

    Store(settings)  # refuses a data folder that cannot be used
    is_ending = threading.Event()
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, lambda *_: is_ending.set())
    with closing(Pool(settings.model_copy(update={"workers": 1}))) as pool:
        pool.wait_until_ready()
        print("A worker is ready.", flush=True)
        while not is_ending.wait(_SIGNAL_POLL_SECONDS):
            pass


def worker_command(options: Namespace) -> int:
    """Compute queued runs. A pool starts its own workers with --follow-parent."""
    settings = Settings.from_environment()
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.WARNING)
    if options.follow_parent:
        from identifier.runs.worker import run_worker

        run_worker(settings)
    else:
        _supervise_worker(settings)
    return DONE


def gallery_command(options: Namespace) -> int:
    """Print one built-in scenario, or list them all."""
    if options.name:
        print(Scenario.load(options.name).to_toml(), end="")
    else:
        print("\n".join(f"{name:22}{Scenario.load(name).title}" for name in gallery_names()))
    return DONE


def sample_command(options: Namespace) -> int:
    """Print a practice log, or the log of a scenario's plant."""
    from identifier.scenarios.logs import log_csv
    from identifier.scenarios.samples import SAMPLES, sample_log

    is_practice_log = options.scenario in SAMPLES and not options.set and options.sample_time is None
    if is_practice_log:
        print(sample_log(options.scenario), end="")
    else:
        print(log_csv(_scenario(options), options.sample_time), end="")
    return DONE


# Each takes the parsed arguments, and returns the exit code.
COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "run": run_command,
    "certify": certify_command,
    "convert": convert_command,
    "fit": fit_command,
    "sweep": sweep_command,
    "worker": worker_command,
    "gallery": gallery_command,
    "sample": sample_command,
}
