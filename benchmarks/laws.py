"""Both laws on the paper's example: how soon they settle, and how time and memory follow the duration."""

from benchmarks.timing import in_fresh_process, timed
from identifier import Scenario, Simulation, run
from identifier.warmup import warm_up


def _measure(law: str, duration: float) -> tuple[float, str]:
    warm_up()
    seconds, result = timed(
        Simulation(Scenario.load("paper").updated({"identifier.law": law, "run.duration": duration})).advance
    )
    return seconds, result.assessment + f" Final error {result.max_error:.2g}."


def main() -> None:
    """Each long run has a process of its own, so that its peak memory is its own."""
    warm_up()
    for law in ("gradient", "least-squares"):
        for duration in (10_000, 100_000):
            (seconds, words), megabytes = in_fresh_process(_measure, law, duration)
            print(f"{law}, {duration:,} s: {seconds:.2f} s, {megabytes:.0f} MB. {words}", flush=True)
    fast = Scenario.load("paper-least-squares").updated({"run.duration": 200})
    print("least squares from (0.2, 0):", run(fast.updated({"plant.x0": [0.2, 0]})).assessment)
    errors = [run(fast.updated({"noise": {"relative": 0.01, "seed": seed}})).max_error or 0.0 for seed in range(20)]
    print(f"least squares with 1% noise, at 200 s, over 20 seeds: errors from {min(errors):.3f} to {max(errors):.3f}")


if __name__ == "__main__":
    main()
