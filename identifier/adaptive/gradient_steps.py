"""The gradient law with one state, stepped over samples by the implicit midpoint rule.

    e' = -K e + target - thetahat . Phi,        thetahat' = Gamma Phi e

Where target = theta . Phi, each step lowers V = e^2 + (theta - thetahat)' inv(Gamma) (theta - thetahat) by exactly
2 K spacing times the square of the step's mean error. So no gain is too high for the spacing.
"""

from identifier.arrays import Floats
from identifier.solver.jit import kernel


@kernel
def adapt(
    regressors: Floats, directions: Floats, targets: Floats, K: float, spacing: float, error: float, estimates: Floats
) -> float:
    """Move `estimates` in place, and return the new error e.

    `regressors` has a row Phi for each step, `directions` the row Gamma Phi, and `targets` a number.
    """
    for step in range(len(targets)):
        residual = targets[step]
        stiffness = 0.0  # Phi' Gamma Phi
        for j in range(len(estimates)):
            residual -= estimates[j] * regressors[step, j]
            stiffness += directions[step, j] * regressors[step, j]
        forcing = 2 * error + spacing * residual
        mean_error = forcing / (2 + spacing * K + spacing * spacing * stiffness / 2)
        for j in range(len(estimates)):
            estimates[j] += spacing * mean_error * directions[step, j]
        error = 2 * mean_error - error
    return error
