"""Energy text: read against a whitelist of names and operators, never evaluated as Python."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeVar

from fpdask.errors import FpdaskError

KINEMATICS = ("I1", "I2", "l1", "l2", "l3", "J")
FIBRE_INVARIANT = re.compile(r"I4_[1-9]\d?|I8_[1-9]{2}")
LARGEST_NUMBER = 10**300  # a little short of the largest float
LARGEST_EXPONENT = 200  # of those written as numbers; it bounds the work of exact arithmetic

# exprel(x) = (exp(x) − 1) / x serves built-in energies only. `limits.py` refuses it in a user's.
_FUNCTIONS = ("exp", "log", "sqrt", "pos", "exprel")
_NEVER_PARAMETERS = ("exp", "log", "sqrt")  # release 0.1.0 allowed a parameter named pos
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_ALLOWED = (
    "Use numbers, parameters, I1, I2, l1, l2, l3, J, I4_1, I8_12, + - * / ** and exp, log, sqrt, "
    "pos."
)
_LARGEST_WRITTEN_INTEGER = 1e6  # from here on a whole number is shorter with an exponent

T = TypeVar("T")
# A part of an expression is its kind, its content, and the positions of its operands among the
# earlier parts. The kinds are "number", "name", "function" and "operator".
_Part = tuple[str, Any, tuple[int, ...]]


def tree_of(text: str) -> ast.expr:
    """Python's syntax tree of the text, in which ``^`` also means a power."""
    try:
        return ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body
    except (SyntaxError, ValueError, MemoryError, RecursionError):
        raise FpdaskError(f"cannot read the energy {text[:200]!r}. {_ALLOWED}") from None


@lru_cache(maxsize=1024)
def _parts_of(text: str) -> tuple[_Part, ...]:
    """The distinct parts of an energy, each after its operands. This is the whitelist."""
    positions: dict[_Part, int] = {}

    def add(node: ast.expr) -> int:
        part: _Part
        match node:
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                part = "operator", _OPERATORS[type(op)], (add(left), add(right))
            case ast.Name(id=name) if _is_allowed_name(name):
                part = "name", name, ()
            case ast.Constant(value=value) if _is_allowed_number(value):
                part = "number", value, ()
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                part = "operator", _OPERATORS[type(op)], (add(operand),)
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if (
                name in _FUNCTIONS
            ):
                part = "function", name, (add(argument),)
            case _:
                raise FpdaskError(f"{ast.unparse(node)!r} is not allowed in an energy. {_ALLOWED}")
        return positions.setdefault(part, len(positions))

    try:
        add(tree_of(text))
    except RecursionError:
        raise FpdaskError("the energy is nested too deeply. Simplify it.") from None
    return tuple(positions)


def _is_allowed_name(name: str) -> bool:
    return name.isascii() and name[0].isalpha() and name not in _NEVER_PARAMETERS


def _is_allowed_number(value: Any) -> bool:
    return type(value) in (int, float) and value < LARGEST_NUMBER


def interpret(
    text: str,
    name: Callable[[str], T],
    number: Callable[[float], T],
    function: Callable[[str, T], T],
    operate: Callable[..., T] = operator.call,
) -> T:
    """Build an energy from objects that have Python's arithmetic operators, such as formulas.

    The callables make the object of a name, of a number, and of a function of an object. The last
    applies one of the `operator` module's functions to its operands.
    """
    made: list[T] = []
    for kind, content, operands in _parts_of(text):
        if kind == "operator":
            made.append(operate(content, *map(made.__getitem__, operands)))
        elif kind == "function":
            made.append(function(content, made[operands[0]]))
        else:
            made.append(name(content) if kind == "name" else number(content))
    return made[-1]


def is_kinematic(name: str) -> bool:
    """Whether a name is a measure of the deformation, and so no parameter."""
    return name in KINEMATICS or bool(FIBRE_INVARIANT.fullmatch(name))


@lru_cache(maxsize=1024)
def names_in(text: str) -> tuple[str, ...]:
    """The variables and parameters of an energy, in the order in which they first appear."""
    return tuple(content for kind, content, _ in _parts_of(text) if kind == "name")


def parameter_names(text: str) -> tuple[str, ...]:
    """The parameters of an energy, in the order in which they first appear."""
    return tuple(name for name in names_in(text) if not is_kinematic(name))


def substitute(text: str, values: Mapping[str, float], digits: int | None = None) -> str:
    """Write numbers into an energy, keeping its written form and dropping zero terms."""

    def number(value: float) -> ast.expr:
        rounded = float(value) if digits is None else float(f"{value:.{digits}g}")
        whole = rounded.is_integer() and abs(rounded) < _LARGEST_WRITTEN_INTEGER
        size = ast.Constant(int(abs(rounded)) if whole else abs(rounded))
        return ast.UnaryOp(ast.USub(), size) if rounded < 0 else size

    def rewrite(node: ast.expr) -> ast.expr:
        match node:
            case ast.Name(id=name) if name in values:
                return number(values[name])
            case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
                return ast.BinOp(rewrite(argument), ast.Pow(), ast.Constant(0.5))
            case ast.Call(func=function, args=[argument]):
                return ast.Call(function, [rewrite(argument)], [])
            case ast.UnaryOp(op=op, operand=operand):
                return ast.UnaryOp(op, rewrite(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return _tidy(rewrite(left), op, rewrite(right))
        return node

    return ast.unparse(rewrite(tree_of(text)))


def renamed(text: str, names: Mapping[str, str]) -> str:
    """The energy with other names for its parameters."""
    tree = tree_of(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return ast.unparse(tree)


def _tidy(left: ast.expr, op: ast.operator, right: ast.expr) -> ast.expr:
    """An operation without a needless 0 or 1, and with ``a - 2 * b`` for ``a + -2 * b``."""
    match left, op, right:
        case _, ast.Mult(), ast.Constant(value=0):
            return right
        case ast.Constant(value=0), ast.Mult(), _:
            return left
        case _, ast.Add() | ast.Sub(), ast.Constant(value=0):
            return left
        case (ast.Constant(value=0), ast.Add(), _) | (ast.Constant(value=1), ast.Mult(), _):
            return right
        case _, ast.Add(), ast.BinOp(ast.UnaryOp(ast.USub(), factor), ast.Mult(), rest):
            return ast.BinOp(left, ast.Sub(), ast.BinOp(factor, ast.Mult(), rest))
    return ast.BinOp(left, op, right)
