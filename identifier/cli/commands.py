"""What each command does. The heavy modules are imported once the input has been accepted."""

import json
import logging
import secrets
import signal
import tempfile
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from pathlib import Path

import identifier
from identifier.cli import display, fit_arguments
from identifier.cli.main import DIVERGED, DONE
from identifier.errors import InputError, excerpt
from identifier.scenarios.files import Scenario, gallery_names, load_data, read_value, with_settings
from identifier.settings import Settings


def _pairs(items: list[str], flag: str) -> list[tuple[str, str]]:
    for item in items:
        if "=" not in item:
            raise InputError(flag, f"{excerpt(item)} has no =; write KEY=VALUE, such as run.duration=50")
    return [(key.strip(), text) for key, _, text in (item.partition("=") for item in items)]


def _scenario(options: Namespace) -> Scenario:
    data = load_data(options.scenario)
    for key, text in _pairs(options.set, "--set"):
        data = with_settings(data, {key: read_value(text, key)})
    return Scenario(data)


def _prepare_folder(out: str | None) -> None:
    """Find out now, not after a long run, if the results cannot be written."""
    if out:
        from identifier.tables import write_files

        write_files(Path(out), {})


@contextmanager
def _interruption() -> Iterator[threading.Event]:
    """The first Ctrl-C sets the event, so that the work ends in good order; a second one interrupts."""
    pressed = threading.Event()

    def note(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, before)


def run_command(options: Namespace) -> int:
    """delaylab run"""
    scenario = _scenario(options)
    _prepare_folder(options.out)
    with display.progress() as show, _interruption() as interrupted:
        simulation = identifier.Simulation(scenario)
        for result in simulation:
            error = "" if result.max_error is None else f", largest error {result.max_error:.3g}"
            show(result.time / result.duration, f"t = {result.time:,.0f} s{error}")
            if interrupted.is_set():
                simulation.stop()
    display.emit(result, options.json, display.run_text)
    if options.out:
        result.save(options.out)
    return DIVERGED if result.outcome == "diverged" else DONE


def certify_command(options: Namespace) -> int:
    """delaylab certify"""
    scenario = _scenario(options)
    display.emit(identifier.certify(scenario), options.json, display.certificate_text)
    return DONE


def convert_command(options: Namespace) -> int:
    """delaylab convert"""
    converted = _scenario(options).to_equations()
    print(json.dumps(converted.to_dict()) + "\n" if options.json else converted.to_toml(), end="")
    return DONE


def fit_command(options: Namespace) -> int:
    """delaylab fit"""
    if options.set and not options.scenario:
        raise InputError("--set", "changes a scenario, and there is none; add --scenario or leave it out")
    scenario = _scenario(options) if options.scenario else None
    model = fit_arguments.model_of(options)
    is_typed = options.equations is not None or bool(scenario and scenario.equations)
    has_equations = is_typed or bool(scenario and scenario.sampled)
    columns = fit_arguments.columns_of(options, by_name=is_typed)
    records = [identifier.read_record(path, **columns) for path in options.records]
    second = identifier.read_record(options.validation, **columns) if options.validation else None
    _prepare_folder(options.out)
    settings = fit_arguments.settings_of(options)
    with (
        display.progress() as show,
        _interruption() if has_equations else nullcontext(threading.Event()) as interrupted,
    ):

        def follow(progress: "identifier.FitProgress") -> bool:
            best = ", ".join(f"{name} {value:.4g}" for name, value in list(progress.parameters.items())[:6])
            show(progress.share, f"{progress.phase}: {best}" if best else progress.phase)
            return not interrupted.is_set()

        show(0, f"Fitting {sum(len(record.time) for record in records):,} samples")
        found = identifier.fit(records, scenario=scenario, validation=second, progress=follow, **model, **settings)
        show(1, "Done")
    display.emit(found, options.json, display.fit_text)
    if options.out:
        found.save(options.out)
    return DIVERGED if found.outcome == "diverged" else DONE


def sweep_command(options: Namespace) -> int:
    """delaylab sweep"""
    scenario = _scenario(options)
    from identifier.runs.lab import Lab
    from identifier.runs.pool import Pool
    from identifier.runs.sweeps import Sweep, read_values, start_sweep
    from identifier.tables import json_text, write_files

    axes = {key: read_values(text, key) for key, text in _pairs(options.vary, "--vary")}
    if len(axes) < len(options.vary):
        raise InputError("--vary", "names a key twice; give one or two different keys")
    _prepare_folder(options.out)
    settings = Settings.from_environment(workers=options.workers)
    with ExitStack() as stack:
        if settings.redis_url:
            settings = settings.model_copy(update={"workers": options.workers or 0})
        elif settings.workers:  # a queue of its own, which leaves nothing behind
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
            settings = settings.model_copy(
                update={"data": folder, "sweep_lanes": 2 * settings.workers, "quick_worker": False}
            )
        lab, owner = Lab(settings), secrets.token_hex(16)
        job = start_sweep(lab, owner, scenario, axes)
        stack.callback(lab.store.delete, job)
        stack.enter_context(closing(Pool(settings)))
        with display.progress() as show, _interruption() as interrupted:
            while (status := job.status()).active:
                show(status.time / (status.duration or 1), status.message or "Waiting for a worker")
                if interrupted.is_set():
                    lab.stop(job)
                time.sleep(0.05)
        if status.state == "failed":
            raise InputError("sweep", status.message)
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


def worker_command(options: Namespace) -> int:
    """delaylab worker"""
    settings = Settings.from_environment()
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.WARNING)
    if options.follow_parent:
        from identifier.runs.worker import run_worker

        run_worker(settings)
        return DONE
    from identifier.runs.pool import Pool
    from identifier.runs.store import Store

    Store(settings)  # refuses a data folder that cannot be used
    ending = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: ending.set())
    with closing(Pool(settings.model_copy(update={"workers": 1}))) as pool:  # which replaces a worker that has to end
        pool.wait_until_ready()
        print("A worker is ready.", flush=True)
        while not ending.wait(0.2):
            pass
    return DONE


def gallery_command(options: Namespace) -> int:
    """delaylab gallery"""
    if options.name:
        print(Scenario.load(options.name).to_toml(), end="")
    else:
        print("\n".join(f"{name:22}{Scenario.load(name).title}" for name in gallery_names()))
    return DONE


def sample_command(options: Namespace) -> int:
    """delaylab sample"""
    from identifier.scenarios.logs import log_csv
    from identifier.scenarios.samples import SAMPLES, sample_log

    if options.scenario in SAMPLES and not options.set and options.sample_time is None:
        print(sample_log(options.scenario), end="")
    else:
        print(log_csv(_scenario(options), options.sample_time), end="")
    return DONE
