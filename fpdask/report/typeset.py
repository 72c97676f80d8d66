"""Typesetting an energy in plain HTML, as it would stand in a book."""

import ast
import re
import unicodedata
from html import escape

from fpdask.materials.energies.expression import tree_of

_SIGNS = {ast.Add: " + ", ast.Sub: " − ", ast.Mult: "&thinsp;", ast.Div: "&hairsp;/&hairsp;"}
_GREEK = {
    name: unicodedata.lookup(f"GREEK SMALL LETTER {name}")
    for name in ("alpha", "beta", "gamma", "delta", "theta", "kappa", "mu", "nu", "tau")
} | {"lambda": "λ"}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly each binds


def typeset(energy: str) -> str:
    """The HTML of an energy that is written as a Python expression."""
    return _html(tree_of(energy))


def symbol_html(name: str) -> str:
    """A name as a letter or a word with an index, so that ``alpha_2`` is α with the index 2."""
    word, index = re.findall(r"([A-Za-z]*)_?(.*)", name)[0]
    if re.fullmatch(r"l[123]", name):
        word = "lambda"
    index = f"<sub>{escape(index.replace('_', ','))}</sub>" if index else ""
    return f"<i>{escape(_GREEK.get(word, word))}</i>{index}"


def _html(node: ast.expr, needed: int = _SUM) -> str:
    """An expression, in brackets if it binds less tightly than its place needs."""
    text, binding = _with_binding(node)
    return text if binding >= needed else f"({text})"


def _with_binding(node: ast.expr) -> tuple[str, int]:
    """An expression's HTML, and how tightly its outermost operation binds."""
    match node:
        case ast.Constant(value=int() | float() as value):
            digits, _, power = f"{value:.10g}".partition("e")
            scaled = f"{digits}×10<sup>{int(power or 0)}</sup>".replace("-", "−")
            return (scaled, _PRODUCT) if power else (digits, _ATOM)
        case ast.Name(id=name):
            return symbol_html(name), _ATOM
        case ast.UnaryOp(op=op, operand=operand):
            sign = "−" if isinstance(op, ast.USub) else ""
            return sign + _html(operand, _PRODUCT), _SUM
        case ast.Call(func=ast.Name(id="pos"), args=[argument]):
            return f"⟨{_html(argument)}⟩", _ATOM
        case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
            return f"√{_html(argument, _ATOM)}", _POWER
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return f"{'ln' if name == 'log' else name}({_html(argument)})", _ATOM
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            return f"{_html(left, _ATOM)}<sup>{_html(right)}</sup>", _POWER
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as op, right=right):
            return _html(left) + _SIGNS[type(op)] + _html(right, _PRODUCT), _SUM
        case ast.BinOp(left=left, op=op, right=right):
            first = _html(left, _SUM if isinstance(left, ast.UnaryOp) else _PRODUCT)
            second = _html(right, _POWER)
            # A bare space would join two numbers, or draw a factor under a stroke just before it.
            follows_stroke = isinstance(left, ast.BinOp) and isinstance(left.op, ast.Div)
            needs_dot = isinstance(op, ast.Mult) and (second[0].isdigit() or follows_stroke)
            return first + (" · " if needs_dot else _SIGNS[type(op)]) + second, _PRODUCT
    raise AssertionError(ast.dump(node))
