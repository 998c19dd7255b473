"""Plant plus gradient law for 200 s, beside JiTCDDE at equal accuracy, in one process. Needs a C compiler.

Compilation and the certificate are left out. Our time includes the curves, V(t) and the excitation integral.
The two take turns, and the best time of each counts, since a shared machine only ever adds time.
"""

import numpy as np

from benchmarks import jitcdde_model
from benchmarks.timing import timed
from identifier import Result, Scenario, Simulation, run
from identifier.arrays import Floats

DURATION = 200  # seconds of plant time
REPEATS = 15
TOLERANCES = (3e-5, 1.5e-5, 1e-5, 9e-6, 8e-6, 7e-6, 5e-6, 3e-6, 2e-6, 1e-6)


def _estimates(result: Result) -> Floats:
    return np.array([each.estimate for each in result.parameters])


def main() -> None:
    """JiTCDDE gets the tightest tolerance at which it is still less accurate than we are, which favours it."""
    u = " + ".join(f"sin({omega}*t)" for omega in jitcdde_model.FREQUENCIES)
    scenario = Scenario.load("paper").updated({"input.u": u, "run.duration": DURATION})
    solver = jitcdde_model.build()
    reference = jitcdde_model.integrate(solver, DURATION, 1e-9)
    fine = _estimates(run(scenario.updated({"run.step": 2e-5})))
    print(f"The reference, JiTCDDE at rtol 1e-9, is within {np.abs(fine - reference).max():.1e} of our step 2e-5.")
    errors = {each: np.abs(jitcdde_model.integrate(solver, DURATION, each) - reference).max() for each in TOLERANCES}
    error = np.abs(_estimates(run(scenario)) - reference).max()
    tolerance = min(each for each in TOLERANCES if errors[each] >= error)
    ours = []
    theirs = []
    for _ in range(REPEATS):
        ours.append(timed(Simulation(scenario).advance)[0])
        theirs.append(timed(jitcdde_model.integrate, solver, DURATION, tolerance)[0])
    print(f"Delay Lab, default step: {min(ours):.3f} s, largest error of the estimates {error:.1e}")
    print(f"JiTCDDE, rtol {tolerance:g}: {min(theirs):.3f} s, largest error {errors[tolerance]:.1e}")
    print(f"Ratio: {min(theirs) / min(ours):.1f}")


if __name__ == "__main__":
    main()
