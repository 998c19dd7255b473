"""A model with its values, as plain functions for Python and for MATLAB's dde23.

Users' text reaches the code only as identifiers that `Namer` made, and as strings that `repr` wrote.
"""

from collections.abc import Callable, Mapping, Sequence

from identifier.expressions import graph
from identifier.expressions.formula import FUNCTIONS, GOLDEN, MIXERS, SEED_STRIDE, Node
from identifier.expressions.printing import MATLAB, PYTHON, Language, Namer, source_lines
from identifier.models.model import TIME, Model, input_signal, parameter, state

_ARGUMENTS = ("t", "state", "past", "inputs", "p", "Z", "lags", "sol", "k")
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
    """The names of a model's parts in one language, and the assignments that compute some formulas."""

    def __init__(self, model: Model, language: Language) -> None:
        self.model = model
        self.language = language
        self.namer = Namer([*_ARGUMENTS, *FUNCTIONS, *language.reserved])
        self.fields = list(map(Namer(language.reserved), model.parameters))
        self.leaves = {TIME: "t"}
        for leaf, names in ((state, model.states), (input_signal, model.inputs), (parameter, model.parameters)):
            self.leaves |= {leaf(i): self.namer(name) for i, name in enumerate(names)}
        for node in model.delayed_signals:
            present = (state if node.op == "state" else input_signal)(int(node.value))
            self.leaves[node] = self.namer(f"{self.leaves[present]}_delayed")
        self.names = {formula: self.namer(name) for name, formula in model.signals if formula.args}

    def assignments(self, names: Sequence[str], formulas: Sequence[Node]) -> list[tuple[str, str]]:
        return source_lines(list(zip(names, formulas, strict=True)), self.leaves, self.names, self.language, self.namer)

    def delay(self, delay: Node, parameters: Mapping[Node, str]) -> str:
        """A delay as one formula of the parameters."""
        lines = source_lines([("", delay)], parameters, {}, self.language, self.namer)
        text = lines[-1][1]
        for name, part in lines[-2::-1]:
            text = text.replace(name, f"({part})")
        return text if not delay.args else f"({text})"

    def uses(self, op: str) -> bool:
        return bool(graph.leaves(self.model.rates + self.model.readings, op))


def _python_body(writer: _Writer, formulas: Sequence[Node], results: Sequence[str]) -> str:
    model = writer.model
    parameters = {parameter(i): f"p[{name!r}]" for i, name in enumerate(model.parameters)}
    lines = []
    for node in graph.leaves(formulas, "parameter") + graph.leaves(formulas, "state", "input"):
        time = f"t - {writer.delay(node.delay, parameters)}" if node.delay else "t"
        vector = f"inputs({time})" if node.op == "input" else f"past({time})" if node.delay else "state"
        lines.append((writer.leaves[node], parameters.get(node) or f"{vector}[{int(node.value)}]"))
    names = list(map(writer.namer, results))
    lines += writer.assignments(names, formulas)
    return "".join(f"    {name} = {text}\n" for name, text in lines) + f"    return np.array([{', '.join(names)}])\n"


def python_functions(model: Model, values: Sequence[float], first_time: float, first_state: Sequence[float]) -> str:
    """A module with the functions `rates` and `outputs`."""
    writer = _Writer(model, PYTHON)
    entries = "".join(
        f"    {name!r}: {float(value)!r},\n" for name, value in zip(model.parameters, values, strict=True)
    )
    arguments = "t, state, past=None, inputs=None, p=PARAMETERS"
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
{_python_body(writer, model.rates, [f"rate_of_{name}" for name in model.states])}

def outputs({arguments}):
    """What is measured."""
{_python_body(writer, model.readings, [f"output_{name}" for name in model.outputs])}''' + (
        (_PYTHON_POWER if writer.uses("power") else "") + (_PYTHON_COIN if writer.uses("coin") else "")
    )


def _matlab_body(writer: _Writer, formulas: Sequence[Node], result: str, lags: Sequence[Node]) -> str:
    parameters = {parameter(i): f"p.{field}" for i, field in enumerate(writer.fields)}
    lines = []
    for node in graph.leaves(formulas, "parameter") + graph.leaves(formulas, "state", "input"):
        number = int(node.value) + 1
        if node.op == "input":
            text = f"inputs{{{number}}}({f't - {writer.delay(node.delay, parameters)}' if node.delay else 't'})"
        elif node.op == "state":
            text = f"Z({number}, {lags.index(node.delay) + 1})" if node.delay else f"state({number})"
        else:
            text = parameters[node]
        lines.append((writer.leaves[node], text))
    lines += writer.assignments([f"{result}({i + 1}, 1)" for i in range(len(formulas))], formulas)
    return "".join(f"    {name} = {text};\n" for name, text in lines)


def matlab_functions(model: Model, values: Sequence[float], first_state: Sequence[float], step: float) -> str | None:
    """The file model.m, whose solver takes steps of at most `step`. None for a model that MATLAB cannot spell."""
    writer = _Writer(model, MATLAB)
    if writer.uses("coin"):
        return None
    lags = list(dict.fromkeys(node.delay for node in model.delayed_signals if node.op == "state" and node.delay))
    parameters = {parameter(i): f"p.{field}" for i, field in enumerate(writer.fields)}
    fields = "".join(f"    p.{field} = {float(value)!r};\n" for field, value in zip(writer.fields, values, strict=True))
    rates, readings = map(writer.namer, ("derivative", "measured"))
    settings = f"'RelTol', 1e-6, 'AbsTol', 1e-12, 'MaxStep', {step:.6g}"
    if lags:
        solving = f"""    % dde23 wants delays that are positive and distinct.
    [lags, ~, order] = unique(max([{", ".join(writer.delay(lag, parameters) for lag in lags)}], {1e-6 * step:.3g}));
    options = ddeset({settings});
    sol = dde23(@(t, state, Z) model_rates(t, state, Z(:, order), inputs, p), lags, history, times([1, end]), options);
    states = deval(sol, times);
"""
        looking_back = "deval(sol, max(times(k) - lags(order), times(1)))"
    else:
        solving = f"""    options = odeset({settings});
    [~, states] = ode45(@(t, state) model_rates(t, state, [], inputs, p), times, history, options);
    states = states([1:numel(times) - 1, end], :)';  % for just two times, ode45 gives every step
"""
        looking_back = "[]"

    def listed(leaf: Callable[[int], Node], count: int) -> str:
        return ", ".join(writer.leaves[leaf(i)] for i in range(count)) or "none"

    return f"""function [outputs, states] = model(times, inputs, history)
    % A model from Delay Lab, simulated at the given times. Each result has a column for each time.
    %   inputs   a cell of functions of time, for: {listed(input_signal, len(model.inputs))}
    %   history  the states at the first time and before it, for: {listed(state, len(model.states))}
    if nargin < 2
        inputs = {{}};
    end
    if nargin < 3
        history = [{"; ".join(repr(float(each)) for each in first_state)}];
    end
    p = struct();
{fields}{solving}    outputs = zeros({len(model.outputs)}, numel(times));
    for k = 1:numel(times)
        Z = {looking_back};
        outputs(:, k) = model_outputs(times(k), states(:, k), Z, inputs, p);
    end
end

function {rates} = model_rates(t, state, Z, inputs, p)
{_matlab_body(writer, model.rates, rates, lags)}end

function {readings} = model_outputs(t, state, Z, inputs, p)
{_matlab_body(writer, model.readings, readings, lags)}end
""" + (_MATLAB_POWER if writer.uses("power") else "")
