"""Formulas: text is parsed into a tree of allowed operations, and never executed."""

import ast
import difflib
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from identifier import limits
from identifier.arrays import Floats
from identifier.errors import excerpt

# The published constants of the SplitMix64 hash: its increment, 2^64 over the golden ratio, and the shift and the
# factor of each of its two rounds.
GOLDEN = 0x9E3779B97F4A7C15
MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
SEED_STRIDE = 0x2545F4914F6CDD1D  # large and odd, so that the sequences of neighbouring seeds lie far apart
LARGEST_HASHED = 1e18  # an index or a seed is clipped to this, which fits a signed 64-bit integer
_SIGN_BIT = 63
_LARGEST_CONSTANT = 1e300  # a constant this near to overflow is taken for a mistake


class FormulaError(ValueError):
    """A formula that cannot be read."""


@dataclass(frozen=True, eq=False)
class Node:
    """One part of a formula: an operation on other parts, or a leaf, which has no arguments.

    Attributes:
        op: The operation, such as `+` or `sin`; or the kind of leaf, such as `number`, `state` or `parameter`.
        args: The operation's arguments.
        value: The value of a `number`. For any other leaf, its index among those of its kind.
        name: The array that holds a leaf which is read from memory.
        delay: How long ago a state or an input is read; None for its present value.
    """

    op: str
    args: tuple["Node", ...] = ()
    value: float = 0.0
    name: str = ""
    delay: "Node | None" = None

    @cached_property
    def size(self) -> int:
        """How many operations one evaluation takes."""
        return 1 + sum([arg.size for arg in self.args])

    def walk(self) -> Iterator["Node"]:
        """This node and all below it."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(node.args)


def _as_unsigned(value: Any) -> Any:
    clipped = np.asarray(np.clip(value, -LARGEST_HASHED, LARGEST_HASHED))
    return clipped.astype(np.int64).astype(np.uint64)


def coin(index: Any, seed: Any) -> Floats:
    """A reproducible +1 or -1 for each whole `index`: the top bit of a SplitMix64 hash."""
    position = _as_unsigned(index) + _as_unsigned(seed) * np.uint64(SEED_STRIDE)
    mixed = position * np.uint64(GOLDEN)
    for shift, factor in MIXERS:
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return np.where(mixed >> np.uint64(_SIGN_BIT), 1.0, -1.0)


def power(base: Any, exponent: Any) -> Floats:
    """base^exponent, where a negative base counts as 0 unless the exponent is whole."""
    is_whole = np.floor(exponent) == exponent
    allowed_base = np.where(is_whole, base, np.maximum(base, 0.0))
    return np.power(allowed_base, exponent)


# The operations that a `Node` can hold, each with its NumPy function.
PRIMITIVES: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "neg": np.negative,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "asinh": np.arcsinh, "exp": np.exp, "log": np.log,
    "sqrt": np.sqrt, "cbrt": np.cbrt, "abs": np.abs, "min": np.minimum, "max": np.maximum,
    "sign": np.sign, "floor": np.floor, "heaviside": lambda x: np.heaviside(x, 1.0), "coin": coin,
    "power": power, "select": lambda condition, first, second: np.where(condition >= 0, first, second),
}  # fmt: skip
JUMPING = frozenset({"sign", "floor", "heaviside"})  # the operations that are discontinuous


class _Function(NamedTuple):
    """How a function is called, and what it means."""

    parameters: tuple[str, ...]
    definition: str = ""  # a formula of the parameters; empty for a primitive
    defaults: tuple[float, ...] = ()  # of the last parameters


_COMPOSITES = {
    "log10": _Function(("x",), "log(x)/log(10)"),
    "log2": _Function(("x",), "log(x)/log(2)"),
    "ceil": _Function(("x",), "-floor(-x)"),
    "mod": _Function(("x", "modulus"), "x - modulus*floor(x/modulus)"),
    "clip": _Function(("x", "low", "high"), "min(max(x, low), high)"),
    "step": _Function(("t", "start"), "heaviside(t - start)", defaults=(0,)),
    "pulse": _Function(("t", "period", "duty"), "floor(t/period) - floor(t/period - duty)"),
    "square": _Function(("t", "period", "duty"), "2*pulse(t, period, duty) - 1", defaults=(0.5,)),
    "chirp": _Function(("t", "f0", "f1", "span"), "sin(pi*mod(t, span)*(2*f0 + (f1 - f0)*mod(t, span)/span))"),
    "prbs": _Function(("t", "bit", "seed"), "coin(floor(t/bit), seed)", defaults=(0,)),
}
_INTERNAL_PRIMITIVES = {"neg", "power", "select"}  # these have names, but users cannot call them
_CALLABLE_PRIMITIVES = {name for name in PRIMITIVES if name.isalpha()} - _INTERNAL_PRIMITIVES
FUNCTIONS = sorted(_CALLABLE_PRIMITIVES | set(_COMPOSITES))
_BINARY_PRIMITIVES = {"min", "max", "coin"}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_DURATIONS = {"period", "span", "bit"}  # the parameters of functions that must be positive


def state_names(order: int) -> tuple[str, ...]:
    """The variables of phi."""
    return tuple(f"x{i + 1}" for i in range(order))


@lru_cache(maxsize=1024)
def parse(text: str, variables: tuple[str, ...]) -> Node:
    """Read a formula in the given variables, as a tree of primitives with its constants folded.

    >>> float(evaluate(parse("2^t + pulse(t, 1, 0.5)", ("t",)), [3.25]).round(3))
    10.514
    """
    scope = {name: Node("variable", value=index) for index, name in enumerate(variables)}
    return _convert(_syntax_tree(text), scope, depth=0)


def _deepest_nesting(text: str) -> int:
    depth = 0
    deepest = 0
    for character in text:
        if character in "([{":
            depth += 1
            deepest = max(deepest, depth)
        elif character in ")]}":
            depth -= 1
    return deepest


def _syntax_tree(text: str) -> ast.expr:
    """Python's syntax tree of a formula, within the limits on length and nesting."""
    if len(text) > limits.FORMULA_LENGTH:
        raise FormulaError(f"is longer than {limits.FORMULA_LENGTH:,} characters; shorten it")
    if _deepest_nesting(text) > limits.FORMULA_NESTING:
        raise FormulaError(f"has brackets nested more than {limits.FORMULA_NESTING} deep; simplify it")
    as_python = text.replace("^", "**").replace("\N{MINUS SIGN}", "-")
    source = " ".join(as_python.split())
    if not source:
        raise FormulaError("is empty; write a formula, such as 0")
    if any(mark in source for mark in "#'\""):
        raise FormulaError("holds a quote or a #; use numbers, + - * / ^ and functions only")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python's hints about its own syntax mean nothing in a formula
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise FormulaError(f"cannot read {excerpt(text)}; close every bracket and write products with *") from None


def _convert(tree: ast.expr, scope: Mapping[str, Node], depth: int) -> Node:
    """The formula of a syntax tree. Any syntax that is not listed here is refused."""
    if depth > limits.FORMULA_CHAIN:
        raise FormulaError(f"chains more than {limits.FORMULA_CHAIN} operations; group them with brackets")
    match tree:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return _number(number)
        case ast.Name(id=name):
            return _name(name, scope)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _convert(operand, scope, depth + 1)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _apply("neg", _convert(operand, scope, depth + 1))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            first = _convert(left, scope, depth + 1)
            second = _convert(right, scope, depth + 1)
            return _apply(_OPERATORS[type(op)], first, second)
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
            return call(name, [_convert(arg, scope, depth + 1) for arg in args], depth)
    raise FormulaError("holds something that is not allowed; use numbers, + - * / ^ and functions such as sin(...)")


def _number(value: float) -> Node:
    if not abs(value) < _LARGEST_CONSTANT:
        raise FormulaError("holds a constant that is not a finite number; look for a division by zero or a huge power")
    return Node("number", value=float(value))


def _name(name: str, scope: Mapping[str, Node]) -> Node:
    if name in scope:
        return scope[name]
    if name in ("pi", "e"):
        return _number(getattr(math, name))
    raise FormulaError(f"does not know {excerpt(name)}; here you can use {', '.join([*scope, 'pi'])}")


def _function_named(name: str) -> _Function:
    if name in _COMPOSITES:
        return _COMPOSITES[name]
    if name in _BINARY_PRIMITIVES:
        return _Function(("x", "y"))
    if name in _CALLABLE_PRIMITIVES:
        return _Function(("x",))
    close = difflib.get_close_matches(name, FUNCTIONS, n=1)
    remedy = f"did you mean {close[0]}?" if close else f"the functions are {', '.join(FUNCTIONS)}"
    raise FormulaError(f"does not know the function {excerpt(name)}; {remedy}")


def _check_constant_argument(function: str, parameter: str, value: float) -> None:
    if parameter in _DURATIONS and value <= 0:
        raise FormulaError(f"gives {function} a {parameter} of {value:g}; make it positive")
    if parameter == "duty" and not 0 <= value <= 1:
        raise FormulaError(f"gives {function} a duty of {value:g}; give a share of the period from 0 to 1")


def call(name: str, args: list[Node], depth: int = 0) -> Node:
    """A call of one of `FUNCTIONS`, as a formula of primitives. `depth` counts the operations around the call."""
    function = _function_named(name)
    required = len(function.parameters) - len(function.defaults)
    if not required <= len(args) <= len(function.parameters):
        raise FormulaError(f"gives {name} {len(args)} argument(s); write {name}({', '.join(function.parameters)})")
    if not function.definition:
        return _apply(name, *args)
    defaults = [_number(value) for value in function.defaults[len(args) - required :]]
    scope = dict(zip(function.parameters, args + defaults, strict=True))
    for parameter, arg in scope.items():
        if arg.op == "number":
            _check_constant_argument(name, parameter, arg.value)
    return _convert(_syntax_tree(function.definition), scope, depth)


def _apply(op: str, *args: Node) -> Node:
    node = Node(op, args)
    if all(arg.op == "number" for arg in args):
        return _number(float(evaluate(node, [])))
    if node.size > limits.FORMULA_OPERATIONS:
        raise FormulaError(f"needs more than {limits.FORMULA_OPERATIONS:,} operations; simplify it")
    return node


def evaluate(node: Node, values: Any, held: Any = None) -> Floats:
    """Evaluate with NumPy; `values[i]` is variable i, a number or an array.

    Operations that jump are evaluated at `held` if it is given, which continues one smooth piece across an edge.
    """

    def visit(node: Node, values: Any) -> Any:
        if node.op == "number":
            return node.value
        if node.op == "variable":
            return values[int(node.value)]
        if held is not None and node.op in JUMPING:
            values = held
        return PRIMITIVES[node.op](*[visit(arg, values) for arg in node.args])

    with np.errstate(all="ignore"):  # callers look for values that are not finite
        result = np.asarray(visit(node, values), dtype=float)
        shape_of_a_variable = np.shape(values)[1:]
        return result + np.zeros(shape_of_a_variable)  # a constant formula gets that shape too


def _is_root(node: Node) -> bool:
    """Whether an operation is a root or a constant fractional power."""
    if node.op == "^":
        return node.args[1].value % 1 != 0
    return node.op in ("cbrt", "sqrt")


def is_rough(node: Node) -> bool:
    """Whether the formula may jump or have an unbounded slope, so that no step is ever small enough for full order."""
    return any(part.op in JUMPING or _is_root(part) for part in node.walk())
