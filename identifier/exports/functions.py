"""A model with its values, as plain functions for Python and for MATLAB's dde23.

Users' text reaches the code only as identifiers that `Namer` made, and as strings that `repr` wrote.
"""

import re
from collections.abc import Mapping, Sequence

from identifier.expressions import graph
from identifier.expressions.formula import FUNCTIONS, GOLDEN, MIXERS, SEED_STRIDE, Node
from identifier.expressions.printing import MATLAB, PYTHON, Assignment, Language, Namer, source_lines
from identifier.models.model import TIME, Model, at_delay, input_signal, parameter, state

_OWN_VARIABLES = (
    "t",
    "state",
    "past",
    "inputs",
    "p",
    "Z",
    "lags",
    "sol",
    "k",
)  # the code around the formulas uses these
_SHORTEST_LAG = 1e-6  # of a step; dde23 refuses a delay of zero, and one this short makes no difference
_PYTHON_POWER = '''

def real_power(base, exponent):
    """A negative base counts as 0 unless the exponent is whole."""
    return (base if exponent == round(exponent) else max(base, 0.0)) ** exponent
'''
_PYTHON_COIN = f'''

def coin(index, seed):
    """The lab's reproducible +1 or -1 for each whole index."""
    mixed = (int(index) + int(seed) * {SEED_STRIDE:#x}) * {GOLDEN:#x} % 2**64
    for shift, factor in {MIXERS}:
        mixed = (mixed ^ (mixed >> shift)) * factor % 2**64
    return 1.0 if mixed >> 63 else -1.0
'''
_MATLAB_POWER = """
function value = real_power(base, exponent)
    % A negative base counts as 0 unless the exponent is whole.
    if exponent ~= round(exponent)
        base = max(base, 0);
    end
    value = base^exponent;
end
"""


class _Writer:
    """The identifiers of a model's parts in one language, and the assignments that compute some formulas.

    Attributes:
        variables: The variable of each leaf: the time, a state, an input, a parameter, or a delayed signal.
        signal_variables: The variable of each defined signal.
        lookups: How each parameter is read from the argument `p`.
    """

    def __init__(self, model: Model, language: Language, lookups: Sequence[str]) -> None:
        self.model = model
        self.language = language
        self.lookups = {parameter(i): lookup for i, lookup in enumerate(lookups)}
        self.namer = Namer([*_OWN_VARIABLES, *FUNCTIONS, *language.reserved])
        self.variables = {TIME: "t"}
        self.variables |= {state(i): self.namer(name) for i, name in enumerate(model.states)}
        self.variables |= {input_signal(i): self.namer(name) for i, name in enumerate(model.inputs)}
        self.variables |= {parameter(i): self.namer(name) for i, name in enumerate(model.parameters)}
        for signal in model.delayed_signals:
            present = self.variables[at_delay(signal, None)]
            self.variables[signal] = self.namer(f"{present}_delayed")
        self.signal_variables = {formula: self.namer(name) for name, formula in model.signals if formula.args}

    def read_parameters(self, formulas: Sequence[Node]) -> list[Assignment]:
        """Assignments that take from `p` the parameters which the formulas use."""
        return [Assignment(self.variables[node], self.lookups[node]) for node in graph.leaves(formulas, "parameter")]

    def compute(self, results: Mapping[str, Node]) -> list[Assignment]:
        """Assignments that compute each result from the variables of its leaves."""
        return source_lines(
            results, leaves=self.variables, names=self.signal_variables, language=self.language, namer=self.namer
        )

    def delay(self, delay: Node) -> str:
        """A delay as one formula of `p`, in brackets unless it is a single name or number."""
        *parts, result = source_lines(
            {"delay": delay}, leaves=self.lookups, names={}, language=self.language, namer=self.namer
        )
        text = result.formula
        for part in reversed(parts):
            around_its_uses = re.split(rf"\b{part.variable}\b", text)
            text = f"({part.formula})".join(around_its_uses)
        return f"({text})" if delay.args else text

    def time_of(self, signal: Node) -> str:
        """The time at which a state or an input is read."""
        return "t" if signal.delay is None else f"t - {self.delay(signal.delay)}"

    def uses(self, op: str) -> bool:
        return bool(graph.leaves(self.model.rates + self.model.readings, op))


def _python_signal(writer: _Writer, signal: Node) -> str:
    index = int(signal.value)
    if signal.op == "input":
        return f"inputs({writer.time_of(signal)})[{index}]"
    if signal.delay:
        return f"past({writer.time_of(signal)})[{index}]"
    return f"state[{index}]"


def _python_body(writer: _Writer, formulas: Sequence[Node], result_names: Sequence[str]) -> str:
    """The statements of a function that returns the formulas as an array."""
    lines = writer.read_parameters(formulas)
    for signal in graph.leaves(formulas, "state", "input"):
        lines.append(Assignment(writer.variables[signal], _python_signal(writer, signal)))
    results = {writer.namer(name): formula for name, formula in zip(result_names, formulas, strict=True)}
    lines += writer.compute(results)
    assignments = "".join(f"    {line.variable} = {line.formula}\n" for line in lines)
    return assignments + f"    return np.array([{', '.join(results)}])\n"


def python_functions(model: Model, values: Sequence[float], first_time: float, first_state: Sequence[float]) -> str:
    """The file model.py: a module with the functions `rates` and `outputs`."""
    writer = _Writer(model, PYTHON, lookups=[f"p[{name!r}]" for name in model.parameters])
    entries = ""
    for name, value in zip(model.parameters, values, strict=True):
        entries += f"    {name!r}: {float(value)!r},\n"
    arguments = "t, state, past=None, inputs=None, p=PARAMETERS"
    rates_body = _python_body(writer, model.rates, [f"rate_of_{name}" for name in model.states])
    outputs_body = _python_body(writer, model.readings, [f"output_{name}" for name in model.outputs])
    helpers = ""
    if writer.uses("power"):
        helpers += _PYTHON_POWER
    if writer.uses("coin"):
        helpers += _PYTHON_COIN
    return f'''"""A model from Delay Lab.

`past(time)` gives the states at an earlier time, and `inputs(time)` the inputs, each as a sequence in the order
below. A model with no delayed state goes straight into scipy.integrate.solve_ivp, with args=(None, inputs).
"""

import numpy as np

STATES = {list(model.states)!r}
INPUTS = {list(model.inputs)!r}
OUTPUTS = {list(model.outputs)!r}
FIRST_TIME = {first_time!r}
FIRST_STATE = {[float(each) for each in first_state]!r}
PARAMETERS = {{
{entries}}}


def rates({arguments}):
    """The states' derivatives."""
{rates_body}

def outputs({arguments}):
    """What is measured."""
{outputs_body}{helpers}'''


def _matlab_signal(writer: _Writer, signal: Node, lags: Sequence[Node]) -> str:
    """As in dde23, Z has a row for each state and a column for each of the `lags`."""
    number = int(signal.value) + 1
    if signal.op == "input":
        return f"inputs{{{number}}}({writer.time_of(signal)})"
    if signal.delay:
        return f"Z({number}, {lags.index(signal.delay) + 1})"
    return f"state({number})"


def _matlab_function(writer: _Writer, name: str, result: str, formulas: Sequence[Node], lags: Sequence[Node]) -> str:
    """A function that returns the formulas as the column `result`."""
    lines = writer.read_parameters(formulas)
    for signal in graph.leaves(formulas, "state", "input"):
        lines.append(Assignment(writer.variables[signal], _matlab_signal(writer, signal, lags)))
    lines += writer.compute({f"{result}({row}, 1)": formula for row, formula in enumerate(formulas, 1)})
    assignments = "".join(f"    {line.variable} = {line.formula};\n" for line in lines)
    return f"function {result} = {name}(t, state, Z, inputs, p)\n{assignments}end\n"


def _matlab_solver_call(lags: Sequence[str], step: float) -> str:
    """The statements that find `states` at `times`: by dde23 if any state is delayed, and otherwise by ode45."""
    settings = f"'RelTol', 1e-6, 'AbsTol', 1e-12, 'MaxStep', {step:.6g}"
    if lags:
        return f"""    % dde23 wants delays that are positive and distinct.
    [lags, ~, order] = unique(max([{", ".join(lags)}], {_SHORTEST_LAG * step:.3g}));
    options = ddeset({settings});
    sol = dde23(@(t, state, Z) model_rates(t, state, Z(:, order), inputs, p), lags, history, times([1, end]), options);
    states = deval(sol, times);
"""
    return f"""    options = odeset({settings});
    [~, states] = ode45(@(t, state) model_rates(t, state, [], inputs, p), times, history, options);
    states = states([1:numel(times) - 1, end], :)';  % for just two times, ode45 gives every step
"""


def matlab_functions(model: Model, values: Sequence[float], first_state: Sequence[float], step: float) -> str | None:
    """The file model.m, whose solver takes steps of at most `step`.

    None for a model with `coin` or `prbs`, whose hash needs integers that wrap around, as MATLAB's do not.
    """
    field_namer = Namer(MATLAB.reserved)
    fields = [f"p.{field_namer(name)}" for name in model.parameters]
    writer = _Writer(model, MATLAB, lookups=fields)
    if writer.uses("coin"):
        return None
    state_delays = [signal.delay for signal in model.delayed_signals if signal.op == "state" and signal.delay]
    lags = list(dict.fromkeys(state_delays))
    input_names = ", ".join(writer.variables[input_signal(i)] for i in range(len(model.inputs)))
    state_names = ", ".join(writer.variables[state(i)] for i in range(len(model.states)))
    history = "; ".join(repr(float(value)) for value in first_state)
    set_fields = "".join(f"    {field} = {float(value)!r};\n" for field, value in zip(fields, values, strict=True))
    solver_call = _matlab_solver_call([writer.delay(lag) for lag in lags], step)
    delayed_states = "deval(sol, max(times(k) - lags(order), times(1)))" if lags else "[]"
    rates = _matlab_function(writer, "model_rates", writer.namer("derivative"), model.rates, lags)
    outputs = _matlab_function(writer, "model_outputs", writer.namer("measured"), model.readings, lags)
    helpers = _MATLAB_POWER if writer.uses("power") else ""
    return f"""function [outputs, states] = model(times, inputs, history)
    % A model from Delay Lab, simulated at the given times. Each result has a column for each time.
    %   inputs   a cell of functions of time, for: {input_names or "none"}
    %   history  the states at the first time and before it, for: {state_names}
    if nargin < 2
        inputs = {{}};
    end
    if nargin < 3
        history = [{history}];
    end
    p = struct();
{set_fields}{solver_call}    outputs = zeros({len(model.outputs)}, numel(times));
    for k = 1:numel(times)
        Z = {delayed_states};
        outputs(:, k) = model_outputs(times(k), states(:, k), Z, inputs, p);
    end
end

{rates}
{outputs}{helpers}"""
