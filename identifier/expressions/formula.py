"""Formulas: text is parsed into a tree of allowed operations, and never executed."""

import ast
import difflib
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any

import numpy as np

from identifier import limits
from identifier.arrays import Floats
from identifier.errors import excerpt


class FormulaError(ValueError):
    """A formula that cannot be read."""


@dataclass(frozen=True, eq=False)
class Node:
    """An operation on `args`; or a leaf, which is a `number` or the quantity of the kind `op` at index `value`.

    A leaf that is read from memory has the `name` of its array. A signal may have a `delay`.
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


def coin(index: Any, seed: Any) -> Floats:
    """A reproducible +1 or -1 for each whole `index`: the top bit of a SplitMix64 hash."""
    index, seed = (np.asarray(np.clip(v, -1e18, 1e18)).astype(np.int64).astype(np.uint64) for v in (index, seed))
    mixed = (index + seed * np.uint64(SEED_STRIDE)) * np.uint64(GOLDEN)
    for shift, factor in MIXERS:
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return np.where(mixed >> np.uint64(63), 1.0, -1.0)


def power(base: Any, exponent: Any) -> Floats:
    """base^exponent, where a negative base counts as 0 unless the exponent is whole."""
    return np.power(np.where(np.floor(exponent) == exponent, base, np.maximum(base, 0.0)), exponent)


GOLDEN = 0x9E3779B97F4A7C15
SEED_STRIDE = 0x2545F4914F6CDD1D
MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))

PRIMITIVES: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "neg": np.negative,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "asinh": np.arcsinh, "exp": np.exp, "log": np.log,
    "sqrt": np.sqrt, "cbrt": np.cbrt, "abs": np.abs, "min": np.minimum, "max": np.maximum,
    "sign": np.sign, "floor": np.floor, "heaviside": lambda x: np.heaviside(x, 1.0), "coin": coin,
    "power": power, "select": lambda condition, first, second: np.where(condition >= 0, first, second),
}  # fmt: skip
JUMPING = frozenset({"sign", "floor", "heaviside"})

# Everything else is spelled in primitives: its parameters, their defaults from the right, and its meaning.
DERIVED: dict[str, tuple[tuple[str, ...], tuple[float, ...], str]] = {
    "log10": (("x",), (), "log(x)/log(10)"),
    "log2": (("x",), (), "log(x)/log(2)"),
    "ceil": (("x",), (), "-floor(-x)"),
    "mod": (("x", "modulus"), (), "x - modulus*floor(x/modulus)"),
    "clip": (("x", "low", "high"), (), "min(max(x, low), high)"),
    "step": (("t", "start"), (0,), "heaviside(t - start)"),
    "pulse": (("t", "period", "duty"), (), "floor(t/period) - floor(t/period - duty)"),
    "square": (("t", "period", "duty"), (0.5,), "2*pulse(t, period, duty) - 1"),
    "chirp": (("t", "f0", "f1", "span"), (), "sin(pi*mod(t, span)*(2*f0 + (f1 - f0)*mod(t, span)/span))"),
    "prbs": (("t", "bit", "seed"), (0,), "coin(floor(t/bit), seed)"),
}
FUNCTIONS = sorted({name for name in PRIMITIVES if name.isalpha()} - {"neg", "power", "select"} | set(DERIVED))
_BINARY = {"min", "max", "coin"}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_POSITIVE = {"period", "span", "bit"}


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
    return _convert(syntax(text), scope, 0)


def syntax(text: str) -> ast.expr:
    """The syntax tree of a formula, within the limits on length and nesting."""
    if len(text) > limits.FORMULA_LENGTH:
        raise FormulaError(f"is longer than {limits.FORMULA_LENGTH:,} characters; shorten it")
    if max(accumulate((c in "([{") - (c in ")]}") for c in text), default=0) > limits.FORMULA_NESTING:
        raise FormulaError(f"has brackets nested more than {limits.FORMULA_NESTING} deep; simplify it")
    source = " ".join(text.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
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
            return _apply(_OPERATORS[type(op)], _convert(left, scope, depth + 1), _convert(right, scope, depth + 1))
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
            return call(name, [_convert(arg, scope, depth + 1) for arg in args], depth)
    raise FormulaError("holds something that is not allowed; use numbers, + - * / ^ and functions such as sin(...)")


def _number(value: float) -> Node:
    if not abs(value) < 1e300:
        raise FormulaError("holds a constant that is not a finite number; look for a division by zero or a huge power")
    return Node("number", value=float(value))


def _name(name: str, scope: Mapping[str, Node]) -> Node:
    if name in scope:
        return scope[name]
    if name in ("pi", "e"):
        return _number(getattr(math, name))
    raise FormulaError(f"does not know {excerpt(name)}; here you can use {', '.join([*scope, 'pi'])}")


def call(name: str, args: list[Node], depth: int = 0) -> Node:
    """A function of the language, spelled in primitives."""
    if name not in FUNCTIONS:
        close = difflib.get_close_matches(name, FUNCTIONS, n=1)
        remedy = f"did you mean {close[0]}?" if close else f"the functions are {', '.join(FUNCTIONS)}"
        raise FormulaError(f"does not know the function {excerpt(name)}; {remedy}")
    parameters, defaults, meaning = DERIVED.get(name, (("x", "y") if name in _BINARY else ("x",), (), ""))
    missing = len(parameters) - len(args)
    if not 0 <= missing <= len(defaults):
        raise FormulaError(f"gives {name} {len(args)} argument(s); write {name}({', '.join(parameters)})")
    if not meaning:
        return _apply(name, *args)
    bound = dict(zip(parameters, args + [_number(v) for v in defaults[len(defaults) - missing :]], strict=True))
    for parameter, arg in bound.items():
        if arg.op == "number" and parameter in _POSITIVE and arg.value <= 0:
            raise FormulaError(f"gives {name} a {parameter} of {arg.value:g}; make it positive")
        if arg.op == "number" and parameter == "duty" and not 0 <= arg.value <= 1:
            raise FormulaError(f"gives {name} a duty of {arg.value:g}; give a share of the period from 0 to 1")
    return _convert(syntax(meaning), bound, depth)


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
        at = held if held is not None and node.op in JUMPING else values
        return PRIMITIVES[node.op](*[visit(arg, at) for arg in node.args])

    with np.errstate(all="ignore"):  # callers look for values that are not finite
        return np.asarray(visit(node, values), dtype=float) + np.zeros(np.shape(values)[1:])


def is_rough(node: Node) -> bool:
    """Whether the formula may jump or have an unbounded slope, so that no step is ever small enough for full order."""
    return any(
        part.op in JUMPING or part.op in ("cbrt", "sqrt") or (part.op == "^" and part.args[1].value % 1 != 0)
        for part in node.walk()
    )
