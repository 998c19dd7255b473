import ctypes

import numpy as np
import pytest

from identifier import run
from identifier.expressions.formula import FUNCTIONS, evaluate, parse
from identifier.expressions.native import compile_formulas
from identifier.solver.kernels import stepper

CALLS = {  # of the functions that take more than one argument
    "min": "min(t, 0.3)",
    "max": "max(t, 0.3)",
    "clip": "clip(t, -1, 2)",
    "mod": "mod(t, 0.7)",
    "coin": "coin(t, 5)",
    "pulse": "pulse(t, 2, 0.3)",
    "square": "square(t, 2)",
    "chirp": "chirp(t, 0.1, 1, 5)",
    "prbs": "prbs(t, 0.5, 3)",
}


def compiled(text, points):
    native = compile_formulas((parse(text, ("t",)),))
    function = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(native.addresses[0])
    values = np.zeros(len(points))
    for i in range(len(points)):
        function(points[i:].ctypes.data, values[i:].ctypes.data)
    return values


@pytest.mark.parametrize("text", [CALLS.get(name, f"{name}(t)") for name in FUNCTIONS] + ["t^7", "t^-2", "2^t", "-t/3"])
def test_machine_code_agrees_with_numpy(text):
    points = np.r_[0.0, np.random.default_rng(0).uniform(-9, 9, 500)]
    np.testing.assert_allclose(compiled(text, points), evaluate(parse(text, ("t",)), [points]), rtol=1e-13, atol=1e-13)


def test_the_cube_root_over_the_whole_range():
    points = np.geomspace(1e-290, 1e290, 3001) * (-1.0) ** np.arange(3001)
    np.testing.assert_allclose(compiled("cbrt(t)", points), np.cbrt(points), rtol=2e-15)


def test_the_cosine_is_as_accurate_as_its_argument():
    points = np.geomspace(1e-3, 1e9, 1000)
    assert (np.abs(compiled("cos(t)", points) - np.cos(points)) <= 1e-15 * np.maximum(points, 1)).all()


def test_the_sine_is_as_accurate_as_its_argument():
    points = np.geomspace(1e-200, 1e9, 3000)
    assert (np.abs(compiled("sin(t)", points) - np.sin(points)) <= 1e-15 * points).all()


def test_a_new_formula_does_not_recompile_the_stepper(quick):
    run(quick.updated({"run.duration": 1, "model.psi": ["atan(y)^3"], "input.u": "cos(t)/3"}))
    run(quick.updated({"run.duration": 1, "identifier.law": "least-squares", "noise.std": 1, "run.step": 1}))
    assert len(stepper.advance.signatures) == 1
