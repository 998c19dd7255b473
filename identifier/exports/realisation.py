"""A transfer function as a scenario."""

import numpy as np
from numpy.polynomial import Polynomial

from identifier.arrays import Floats, significant
from identifier.scenarios.files import Scenario


def as_scenario(numerator: Floats, denominator: Floats, delay: float) -> Scenario:
    """A plant whose first state is y, and whose others are y and the delayed u through chains of known lags.

    The companion form has C T0 = 0 above relative degree one. Here every coefficient of the transfer function
    stands in the equation for y', so C T0 = 1 and the zero dynamics are the stable lags.
    """
    n, rates = len(denominator) - 1, np.abs(np.roots(denominator))
    corner, size = significant(float(np.exp(np.log(rates).mean())), 3), 2 * n - 1

    def in_lags(polynomial: Polynomial) -> Floats:
        """polynomial / (s + corner)^(n - 1), as weights of corner / (s + corner) to the powers 0 to n - 1."""
        shifted = np.r_[polynomial(Polynomial([-corner, 1])).coef, np.zeros(n)][:n]
        return shifted[::-1] / corner ** np.arange(n)

    lags = Polynomial([corner, 1]) ** (n - 1)
    of_y = in_lags(Polynomial([0, 1]) * lags - Polynomial(denominator[::-1] / denominator[0]))
    of_u = in_lags(Polynomial(numerator[::-1] / denominator[0]))
    known, drive = corner * (np.eye(size, k=-1) - np.diag(np.arange(size) > 0)), np.zeros(size)
    if n > 1:
        known[n, n - 1], drive[n] = 0, corner
    A, B, first = known.copy(), drive.copy(), np.eye(size)[0]
    A[0], B[0] = [significant(each, 8) for each in np.r_[of_y, of_u[1:]]], significant(of_u[0], 8)
    delay, slowest = significant(delay, 6), 1 / rates.min()
    bit = significant(max(1 / corner, slowest / 50))
    return Scenario(
        {
            "title": "Fitted model",
            "notes": "The model fitted to your record, about its operating point. x1 is y"
            + ("; the other states are y and the delayed u through known lags." if n > 1 else "."),
            "model": {
                "C": first,
                "T0": first,
                "terms": [{"delay": 0, "A": known + 0.0}, {"delay": delay, "B": drive}] * (n > 1),
            },
            "plant": {"terms": [{"delay": 0, "A": A + 0.0}, {"delay": delay, "B": B}]},
            "input": {"u": f"prbs(t, {bit:g}, 1)"},
            "identifier": {"law": "least-squares", "delays": {"A": [0], "B": [delay]}},
            "run": {
                "duration": significant(100 * bit + 10 * delay),
                "tolerance": significant(0.02 * np.abs(np.r_[A[0], B[0]]).max(), 1),
            },
        }
    )
