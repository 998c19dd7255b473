"""What an exported model.m means: it is run by a small interpreter, and compared with closed forms."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.study.reference import solve
from identifier import Record, fit
from identifier.exports.functions import matlab_functions
from identifier.expressions.formula import FUNCTIONS
from identifier.expressions.syntax import read_statements
from identifier.models.equations import read_model
from tests.exports.matlab import matrix, run_file

STEP = 0.25
FREQUENCIES = np.geomspace(0.01, 10, 13)


class Problem(NamedTuple):
    """What model.m hands to its solver. With ode45 there are no lags."""

    rates: object
    lags: list[float]
    history: list[float]
    options: dict


class Exported:
    """A model.m, with stand-ins for MATLAB's solvers that keep their calling conventions and note their `problem`."""

    def __init__(self, text):
        solvers = {"dde23": self._dde23, "deval": self._deval, "ode45": self._ode45}
        self._model = run_file(text, ddeset=self._options, odeset=self._options, **solvers)["model"]
        self.problem = None
        self._holds_still = False

    def simulate(self, times, *inputs, history=None):
        """The outputs and the states. Arguments that are not needed are left out, as a user would leave them."""
        arguments = [matrix(times)]
        if inputs or history:
            arguments.append([[lambda t, u=u: matrix(u(t.item())) for u in inputs]])
        if history:
            arguments.append(matrix(history).T)
        return self._model(*arguments)

    def rates(self, t, state, *inputs, past=None):
        """The right-hand side that the solver is given, where `past(time)` is the state at an earlier time."""
        self._holds_still = True
        self.simulate([0, 1], *inputs)
        return self._derivative(t, state, past)

    def _derivative(self, t, state, past):
        arguments = [matrix(t), matrix(state).T]
        if self.problem.lags:
            arguments.append(np.column_stack([past(t - lag) for lag in self.problem.lags]))
        column = self.problem.rates(*arguments)
        assert column.shape == (len(state), 1)
        return column.ravel()

    def _options(self, *pairs):
        return {name: value.item() for name, value in zip(pairs[::2], pairs[1::2], strict=True)}

    def _solution(self, times):
        """The state as a function of time, which like MATLAB's is defined only from the first time to the last."""
        first = times.ravel()[0]
        duration = times.ravel()[-1] - first

        def derivative(elapsed, state, past):
            return self._derivative(first + elapsed, state, lambda time: past(time - first))

        if not self._holds_still:
            trajectory = solve(derivative, self.problem.history, duration, delays=self.problem.lags)

        def state_at(time):
            assert 0 <= time - first <= duration
            return self.problem.history if self._holds_still else trajectory(time - first)

        return state_at

    def _dde23(self, rates, lags, history, span, options):
        lags = lags.ravel().tolist()
        assert min(lags) > 0
        assert len(set(lags)) == len(lags)
        assert span.size == 2
        assert history.shape[1] == 1
        self.problem = Problem(rates, lags, history.ravel().tolist(), options)
        return self._solution(span)

    def _deval(self, solution, times):
        return np.column_stack([solution(time) for time in times.ravel()])

    def _ode45(self, rates, times, start, options):
        self.problem = Problem(rates, [], start.ravel().tolist(), options)
        solution = self._solution(times)
        if times.size == 2:  # then ode45 gives each of its own steps
            times = np.linspace(*times.ravel(), 7)
        return matrix(times).T, self._deval(solution, times).T


def exported(equations, first_state, values=None, inputs=None, outputs=None):
    model = read_model(equations, inputs, outputs)
    in_order = [values[name] for name in model.parameters]
    return Exported(matlab_functions(model, in_order, first_state, STEP))


def test_the_interpreter_keeps_to_matlabs_rules():
    found = run_file("a = -2^2; b = 2^3^2; c = 12 / 3 * 2 - 1 - 1; m = [1, 2; 3, 4]; d = m(end, :)';  % done")
    assert [found[name].tolist() for name in "abcd"] == [[[-4]], [[64]], [[6]], [[3], [4]]]
    with pytest.raises(AssertionError, match="keyword"):
        run_file("case = 1;")
    with pytest.raises(IndexError):
        run_file("sin = 1; a = sin(2);")


def test_each_signal_is_read_at_its_own_delay():
    equations = """
        m*x'' + c*x'(t - h) + k*sin(x(t - 2*h)) = b*heat(t - L) - flow*z(t - 0.1)
        z' = x(t - h - L)*flow(t - 1) + t
    """
    values = {"m": 2, "c": 3, "h": 0.4, "k": 5, "b": -7, "L": 0.25}
    model = exported(equations, [0.5, -1.5, 2], values, inputs=("flow", "heat"))

    def past(time):
        return [time, time**2, math.exp(time)]

    found = model.rates(3, [11, 13, 17], math.cos, math.sqrt, past=past)
    acceleration = (-7 * math.sqrt(2.75) - math.cos(3) * math.exp(2.9) - 3 * 2.6**2 - 5 * math.sin(2.2)) / 2
    assert found == pytest.approx([13, acceleration, 2.35 * math.cos(2) + 3], rel=1e-12)
    assert model.problem.lags == pytest.approx([0.1, 0.4, 0.65, 0.8])
    assert model.problem.history == [0.5, -1.5, 2]
    assert model.problem.options["MaxStep"] == STEP


def test_delays_that_are_equal_or_zero_are_made_fit_for_dde23():
    model = exported("x' = x(t - a) + 10*x(t - b) + 100*x(t - c)", [1], {"a": 2, "b": 0, "c": 2})
    assert model.rates(5, [5], past=lambda time: [time]) == pytest.approx([3 + 10 * 5 + 100 * 3], abs=1e-4)
    assert len(model.problem.lags) == 2


@pytest.mark.parametrize(("first_time", "history"), [(0, None), (10, [-3])])
def test_a_delay_equation_follows_the_method_of_steps(first_time, history):
    """From a constant x0, x' = -a x(t - 1) gives x0 (1 - a t), and adds x0 a^2 (t - 1)^2 / 2 from t = 1 to 2."""
    model = exported("x' = -a*x(t - 1); late = x(t - 1.5); y = 2*x + 1", [4], {"a": 0.8}, outputs=("y", "late"))
    elapsed = np.linspace(0, 2, 9)
    outputs, states = model.simulate(first_time + elapsed, history=history)
    x0 = history[0] if history else 4

    def x(t):
        return x0 * (1 - 0.8 * np.maximum(t, 0) + 0.32 * np.maximum(t - 1, 0) ** 2)

    assert states == pytest.approx(np.array([x(elapsed)]), abs=1e-7)
    assert outputs == pytest.approx(np.array([2 * x(elapsed) + 1, x(elapsed - 1.5)]), abs=1e-7)


@pytest.mark.parametrize("times", [[0, 2], [0, 0.5, 1.1, 2]])
def test_with_no_delayed_state_the_model_is_an_ordinary_equation(times):
    """x'' = -4 x + 3 sin(t - L) has the solution sin(t - L)."""
    start = [math.sin(-0.3), math.cos(-0.3)]
    model = exported("x'' = -k*x + 3*u(t - L); y = x + u", start, {"k": 4, "L": 0.3})
    outputs, states = model.simulate(times, math.sin)
    t = np.array(times)
    assert model.problem.lags == []
    assert states == pytest.approx(np.array([np.sin(t - 0.3), np.cos(t - 0.3)]), abs=1e-7)
    assert outputs == pytest.approx(np.array([np.sin(t - 0.3) + np.sin(t)]), abs=1e-7)


CLOSED_FORMS = {
    "sin(x) + 2*cos(x) + 3*tan(x)": lambda x: math.sin(x) + 2 * math.cos(x) + 3 * math.tan(x),
    "asin(x) + 2*acos(x) + 4*atan(x)": lambda x: math.asin(x) + 2 * math.acos(x) + 4 * math.atan(x),
    "sinh(x) + 2*cosh(x) + 3*tanh(x)": lambda x: math.sinh(x) + 2 * math.cosh(x) + 3 * math.tanh(x),
    "asinh(x) + 2*exp(x)": lambda x: math.asinh(x) + 2 * math.exp(x),
    "log(x + 1) + log10(x + 2) + log2(x + 3)": lambda x: math.log(x + 1) + math.log10(x + 2) + math.log2(x + 3),
    "sqrt(x) + 2*cbrt(x) + 3*abs(x)": lambda x: math.sqrt(max(x, 0)) + 2 * math.cbrt(x) + 3 * abs(x),
    "min(x, 0.2) + 2*max(x, 0.1)": lambda x: min(x, 0.2) + 2 * max(x, 0.1),
    "clip(x, -0.5, 0.25)": lambda x: sorted([-0.5, x, 0.25])[1],
    "sign(x) + 3*heaviside(x)": lambda x: {-0.7: -1, 0: 3, 0.4: 4}[x],
    "step(x, 0.1)": lambda x: 1 if x >= 0.1 else 0,
    "floor(3*x) + 10*ceil(3*x) + mod(x, 0.3)": lambda x: math.floor(3 * x) + 10 * math.ceil(3 * x) + x % 0.3,
    "pulse(x, 1, 0.35) + 2*square(x, 0.6)": lambda x: {-0.7: 1 - 2, 0: 1 + 2, 0.4: 0 - 2}[x],
    "chirp(x + 1, 1, 3, 4)": lambda x: math.sin(2 * math.pi * ((x + 1) + (x + 1) ** 2 / 4)),
    "x^1.5 + x^n + n^x": lambda x: max(x, 0) ** 1.5 + x**3 + 3**x,
    "-x^2 + (-x)^3 + (x + 1)^-2": lambda x: -(x**2) - x**3 + 1 / (x + 1) ** 2,
    "(x^2)^3 + 2^x^2": lambda x: x**6 + 2 ** (x * x),
    "1 - (x - (n - x)) - n/(2*(x + 1))/(n/(x + 2))": lambda x: 4 - 2 * x - (x + 2) / (2 * x + 2),
    "-2*(x*-1e-3) - -(x + n)*pi": lambda x: 0.002 * x + (x + 3) * math.pi,
    "sin(x*x*n + x*n + n*n + 1)/(x*x*n + x*n + n*n + 1)": lambda x: np.sinc((3 * x * x + 3 * x + 10) / math.pi),
}


@pytest.mark.parametrize("formula", CLOSED_FORMS)
def test_functions_and_operators_keep_their_meaning(formula):
    model = exported(f"x' = {formula}", [0], {"n": 3})
    for x in (-0.7, 0, 0.4):
        assert model.rates(0, [x]) == pytest.approx([CLOSED_FORMS[formula](x)], rel=1e-12)


def test_every_function_is_checked_or_has_no_export():
    checked = {part.text for formula in CLOSED_FORMS for part in read_statements(f"y = {formula}")[0].right.names()}
    assert set(FUNCTIONS) - checked == {"coin", "prbs"}
    assert matlab_functions(read_model("x' = prbs(t, 1)"), [], [0], STEP) is None


def test_names_that_clash_in_matlab_stay_apart():
    keywords = ["end", "end_", "if", "function", "case"]
    of_the_file = ["p", "Z", "state", "inputs", "derivative", "measured", "x_dot", "x_delayed", "part1"]
    functions = ["double", "nthroot", "real_power"]
    not_identifiers = ["\N{GREEK SMALL LETTER TAU}", "tau", "_a", "v_a", "n" * 70, "n" * 71]
    values = {name: k + 1.5 for k, name in enumerate(keywords + of_the_file + functions + not_identifiers)}
    weighted = " + ".join(f"{name}*x^{k}" for k, name in enumerate(values))
    equations = f"while = {weighted}; x'' = while + cbrt(x') + heaviside(x)*x(t - end)^1.5 + for(t - if)"
    model = exported(equations, [0, 0], values, inputs=("for",))
    found = model.rates(9, [0.9, 8], math.sqrt, past=lambda time: [time, 0])
    polynomial = sum((k + 1.5) * 0.9**k for k in range(len(values)))
    assert found == pytest.approx([8, polynomial + 2 + 7.5**1.5 + math.sqrt(5.5)], rel=1e-12)


def test_a_long_delay_is_written_out_whole():
    """Its repeated part first gets the variable part1, which is also within the names of two parameters."""
    repeated = "(first + second + third + fourth)"
    values = {"first": 0.1, "second": 0.2, "third": 0.3, "fourth": 0.4, "counterpart1": 0.25, "part12": 2}
    model = exported(f"x' = x(t - {repeated}*{repeated}/part12 - counterpart1)", [0], values)
    assert model.rates(3, [0], past=lambda time: [time]) == pytest.approx([2.25])


def saved_model(found, folder):
    found.save(folder)
    return (folder / "model.m").read_text()


def lag_response(u, gain, lag, delay, sample_time=0.1):
    """The exact samples of gain exp(-delay s) / (lag s + 1), for a held input and a delay of whole samples."""
    pole = math.exp(-sample_time / lag)
    waiting = np.zeros(round(delay / sample_time) + 1)
    return lfilter([*waiting, gain * (1 - pole)], [1, -pole], u)


def steps(seed):
    levels = np.random.default_rng(seed).choice([-1.0, 1.0], 12)
    return np.repeat([0, *levels], 15)


def noisy(y):
    return y + np.random.default_rng(0).normal(0, 1e-4, len(y))


def test_fitted_equations_are_exported_with_their_values_and_their_start(tmp_path):
    time = 0.1 * np.arange(60)
    record = Record(time, None, noisy(2 + 3 * np.exp(-time / 1.5)))
    found = fit(record, equations="T*y' = level - y", known={"level": 2})
    outputs, _ = Exported(saved_model(found, tmp_path)).simulate([0, 1, 4])
    assert outputs.ravel() == pytest.approx(2 + 3 * np.exp(-np.array([0, 1, 4]) / 1.5), abs=1e-3)


def frequency_response(numerators, denominators, option, delays):
    """MATLAB's tf at s = j FREQUENCIES, of shape (outputs, inputs, frequencies). The highest powers come first."""
    if not isinstance(numerators, list):
        numerators = [[numerators]]
        denominators = [[denominators]]
    shape = (len(numerators), len(numerators[0]))
    assert delays.shape == {"IODelay": shape, "InputDelay": (shape[1], 1)}[option]
    delays = delays if option == "IODelay" else np.tile(delays.T, (shape[0], 1))
    s = 1j * FREQUENCIES
    response = np.zeros((*shape, len(s)), dtype=complex)
    for i, j in np.ndindex(shape):
        (numerator,) = numerators[i][j]
        (denominator,) = denominators[i][j]
        response[i, j] = np.polyval(numerator, s) / np.polyval(denominator, s) * np.exp(-delays[i, j] * s)
    return response


def test_one_channel_has_the_plants_frequency_response(tmp_path):
    """Two lags in parallel make a plant with two poles and a zero."""
    u = steps(1)
    y = lag_response(u, gain=3, lag=2, delay=0.5) + lag_response(u, gain=-1, lag=0.4, delay=0.5)
    found = fit(Record(0.1 * np.arange(len(u)), u, noisy(y)), order=2)
    response = run_file(saved_model(found, tmp_path), tf=frequency_response)["G"]
    s = 1j * FREQUENCIES
    plant = (3 / (2 * s + 1) - 1 / (0.4 * s + 1)) * np.exp(-0.5 * s)
    assert response == pytest.approx(np.array([[plant]]), rel=0.01)


def test_several_channels_have_a_row_for_each_output_and_a_column_for_each_input(tmp_path):
    gains = np.array([[2, -1], [0.5, 3]])
    lags = np.array([[1, 2], [0.6, 1.5]])
    delays = np.array([[0.3, 0.8], [1.2, 0.5]])
    inputs = {"heat": steps(1), "flow": steps(2)}
    outputs = {}
    for i, name in enumerate(["temperature", "level"]):
        parts = [lag_response(u, gains[i, j], lags[i, j], delays[i, j]) for j, u in enumerate(inputs.values())]
        outputs[name] = noisy(sum(parts))
    found = fit(Record(0.1 * np.arange(len(steps(1))), inputs, outputs), order=1)
    response = run_file(saved_model(found, tmp_path), tf=frequency_response)["G"]
    s = 1j * FREQUENCIES
    plant = gains[..., None] * np.exp(-delays[..., None] * s) / (lags[..., None] * s + 1)
    assert response == pytest.approx(plant, rel=0.01)
