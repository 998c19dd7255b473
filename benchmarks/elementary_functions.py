"""Real runs with our own sine, cosine and cube root, and with the C library's in place of each in turn.

Compiled formulas are cached, so each variant has a process of its own. The variants take turns, and the best process
time of each counts, since a shared machine only ever adds time. Compilation and the certificate are left out.
"""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial, partialmethod
from typing import Any

from identifier import Scenario, Simulation, fit, simulated_record
from identifier.expressions.instructions import Emitter
from identifier.threads import single_threaded
from identifier.warmup import warm_up

FUNCTIONS = ("sin", "cos", "cbrt")
REPEATS = 9  # the first also compiles, so it is never the best
SINES = 20  # in the input with many of them

Job = Callable[[], object]


def _paper() -> Job:
    return Simulation(Scenario.load("paper").updated({"run.duration": 1000})).advance


def _many_tones(function: str) -> Job:
    """The quick start's linear plant, driven by a sum of sines or of cosines."""
    u = " + ".join(f"0.5*{function}({0.37 * k:.2f}*t + {k**2})" for k in range(1, SINES + 1))
    return Simulation(Scenario.load("quick-start").updated({"input.u": u, "run.duration": 10_000})).advance


def _pendulum_fit() -> Job:
    """The model holds a sine, and so its sensitivities hold a cosine."""
    scenario = Scenario.load("pendulum").updated({"run.duration": 100, "noise": {"std": 0.01}})
    record = simulated_record(scenario, sample_time=0.02)
    return partial(fit, record, scenario=scenario)


CASES: dict[str, Callable[[], Job]] = {
    "The paper's example, 1,000 s": _paper,
    f"An input of {SINES} sines, 10,000 s": partial(_many_tones, "sin"),
    f"An input of {SINES} cosines, 10,000 s": partial(_many_tones, "cos"),
    "A fit of the pendulum, 5,000 samples": _pendulum_fit,
}


def _start_process(from_library: str | None) -> None:
    """Have this process compile one function as a call into the C library; with None, it compiles as usual."""
    if from_library is not None:
        call: Any = partialmethod(Emitter.call, from_library)
        setattr(Emitter, from_library, call)
    warm_up()


@single_threaded
def _process_time(case: str) -> float:
    job = CASES[case]()
    started = time.process_time()
    job()
    return time.process_time() - started


def _best_times(case: str, processes: dict[str | None, ProcessPoolExecutor]) -> dict[str | None, float]:
    times: dict[str | None, list[float]] = {variant: [] for variant in processes}
    for _ in range(REPEATS):
        for variant, process in processes.items():
            times[variant].append(process.submit(_process_time, case).result())
    return {variant: min(each) for variant, each in times.items()}


def main() -> None:
    """Where a case does not use a function, its figure for that function shows the noise of the measurement."""
    warm_up()
    context = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        processes: dict[str | None, ProcessPoolExecutor] = {}
        for variant in (None, *FUNCTIONS):
            process = ProcessPoolExecutor(1, mp_context=context, initializer=_start_process, initargs=(variant,))
            processes[variant] = stack.enter_context(process)
        for case in CASES:
            best = _best_times(case, processes)
            ours = best[None]
            print(f"{case}: {ours:.3f} s")
            for function in FUNCTIONS:
                extra = best[function] / ours - 1
                print(f"  with the C library's {function}: {best[function]:.3f} s, {extra:+.0%}", flush=True)


if __name__ == "__main__":
    main()
