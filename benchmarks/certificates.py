"""The time of a whole `certify`: hypotheses, roots, the LMI, a designed K, and the largest Lipschitz constant."""

from statistics import median

from benchmarks.timing import timed
from identifier import Scenario, certify
from identifier.warmup import warm_up


def main() -> None:
    """Delays with the same bound share their variables, so the case in which all differ is timed too."""
    warm_up()
    paper = Scenario.load("paper")
    fresh = [paper.updated({"title": str(i)}) for i in range(7)]  # the same scenario would hit a cache
    print(f"The paper's example: {median(timed(certify, each)[0] for each in fresh):.2f} s")
    smooth = paper.updated({"model.phi": ["tanh(x1)", "tanh(x2)"], "identifier.K": "auto", "plant": None})
    for count in (8, 16, 31, 61, 121):
        grid = smooth.updated({"identifier.delays": {"start": 0, "stop": (count - 1) / 10, "step": 0.1}})
        for name, bound in (("one bound", 5), ("a range each", [[-5 - i / 100, 5] for i in range(6 * count)])):
            seconds, certificate = timed(certify, grid.updated({"identifier.bound": bound}))
            print(
                f"{count} delays, {name}: {seconds:.2f} s, {certificate.verdict}, largest L {certificate.max_lipschitz}"
            )


if __name__ == "__main__":
    main()
