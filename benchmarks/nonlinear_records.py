"""Physical models of the public nonlinear records, fitted with no guess, beside SysIdentPy's polynomial NARX models.

Each tool's model is chosen on the training file alone. The test file is then run freely after its warm-up.
"""

import math
import warnings
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from sysidentpy.basis_function import Polynomial
from sysidentpy.model_structure_selection import FROLS
from sysidentpy.parameter_estimation import LeastSquares

from benchmarks.real_records import NONLINEAR, Benchmark, fit_blowflies
from benchmarks.timing import in_fresh_process, timed
from identifier import Fit, Record, fit
from identifier.arrays import Floats
from identifier.estimation.residuals import colour
from identifier.warmup import warm_up

NARX_LAGS = (2, 5, 8)
NARX_DEGREES = (1, 2, 3)
NARX_TERMS = (10, 20, 40, 80)
NARX_SAMPLES = 12_000  # of the training file; while a model is being chosen, the last quarter is held out


class Outcome(NamedTuple):
    """One model's fit."""

    seconds: float
    criterion: float
    training: float
    test: float
    values: dict[str, float]


def _criterion(found: Fit, training: Record) -> float:
    """Schwarz's criterion on the training data, with coloured errors counted as fewer samples."""
    errors = (training.y - found.simulated)[:, None]
    independent = len(errors) / colour(errors)
    return 2 * math.log(found.rmse or math.inf) + len(found.values) * math.log(independent) / independent


def _fit(benchmark: Benchmark, equations: str) -> Outcome:
    warm_up()
    training, test = benchmark.read()
    seconds, found = timed(fit, training, equations=equations, validation=test, warm_up=benchmark.warm_up)
    errors = (found.rmse or math.nan, found.validation_rmse or math.nan)
    return Outcome(seconds, _criterion(found, training), *errors, found.values)


def _narx_error(model: Any, u: Floats, y: Floats, skipped: int) -> float:
    simulated = model.predict(X=u[:, None], y=y[: model.max_lag, None])[:, 0]
    return float(np.nan_to_num(np.sqrt(np.mean((y - simulated)[skipped:] ** 2)), nan=np.inf))


def _narx(settings: tuple[int, int, int], u: Floats, y: Floats) -> Any:
    lags, degree, terms = settings
    terms = min(terms, math.comb(2 * lags + degree, degree))
    model = FROLS(
        order_selection=False,
        n_terms=terms,
        ylag=lags,
        xlag=lags,
        basis_function=Polynomial(degree),
        estimator=LeastSquares(),
    )
    return model.fit(X=u[:, None], y=y[:, None])


def sysidentpy(benchmark: Benchmark) -> str:
    """The best of a grid of models, by their free runs on the last quarter of the data that they may see."""
    training, test = benchmark.read()
    # Its models read earlier inputs only. Advanced by a sample, the present input is among them, as it is for ours.
    u = np.roll(training.u, -1)[:NARX_SAMPLES]
    y = training.y[:NARX_SAMPLES]
    split = 3 * len(y) // 4
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        scores = {
            settings: _narx_error(_narx(settings, u[:split], y[:split]), u[split:], y[split:], 0)
            for settings in product(NARX_LAGS, NARX_DEGREES, NARX_TERMS)
        }
        best = min(scores, key=lambda settings: scores[settings])
        error = _narx_error(_narx(best, u, y), np.roll(test.u, -1), test.y, benchmark.warm_up)
    return f"test RMSE {benchmark.factor * error:.3g} {benchmark.unit} with (lags, degree, terms) = {best}"


def main() -> None:
    """Print each model's errors, time and memory."""
    for benchmark in NONLINEAR:
        outcomes = {}
        for name, equations in benchmark.models.items():
            outcomes[name], memory = in_fresh_process(_fit, benchmark, equations)
            seconds, criterion, training, test, values = outcomes[name]
            errors = f"training {benchmark.factor * training:.4g}, test {benchmark.factor * test:.4g} {benchmark.unit}"
            print(f"{benchmark.name}, {name}: {errors}, criterion {criterion:.3f}, {seconds:.1f} s, {memory:.0f} MB")
            print("    " + ", ".join(f"{key} {value:.5g}" for key, value in values.items()), flush=True)
        print(
            f"{benchmark.name}: chosen on the training data: {min(outcomes, key=lambda name: outcomes[name].criterion)}"
        )
        print(f"{benchmark.name}, SysIdentPy: {sysidentpy(benchmark)}\n", flush=True)
    seconds, found = timed(fit_blowflies)
    print(f"blowflies: {found.parameters}, {found.method}, fit {found.fit:.1f}%, {seconds:.1f} s")


if __name__ == "__main__":
    main()
