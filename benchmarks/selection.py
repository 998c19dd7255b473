"""The time of a run with selection on the paper's plant, 200 s at 1% noise, as the candidates grow tenfold."""

from benchmarks.selection_study import judge
from benchmarks.timing import timed
from identifier import Scenario, run
from identifier.warmup import warm_up


def main() -> None:
    """The times include the certificate and the online law."""
    warm_up()
    for step, seeds in ((1.0, 1), (0.1, 5), (0.01, 1)):
        for seed in range(seeds):
            scenario = Scenario.load("unknown-delays").updated({"identifier.delays.step": step, "noise.seed": seed})
            seconds, result = timed(run, scenario)
            count = len(scenario.system.design.unknowns)
            kept = len(result.parameters)
            print(f"{count} unknowns, seed {seed}: {seconds:.1f} s, {kept} terms, {judge(result).outcome}", flush=True)


if __name__ == "__main__":
    main()
