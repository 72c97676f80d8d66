"""Energies in I1 and I2 as text for FEBio's `uncoupled hyperelastic`.

FEBio differentiates and expands that text by its own algebra, which is sound only for some of what
it parses: it recurses without end on exp(a (I1 − 3)²), and it takes two products for equal when
one has the other's factors and more. So an energy is rewritten as a sum of pieces of known shapes.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy

from fpdask.materials.energies.expression import (
    KINEMATICS,
    LARGEST_EXPONENT,
    LARGEST_NUMBER,
    interpret,
)
from fpdask.materials.energies.model import Model
from fpdask.materials.material import Term

_LONGEST = 511  # FEBio copies the text into 512 bytes, unchecked
_MOST_PIECES = 64  # more would not fit that length, and could take long to multiply out
_X, _Y = sympy.Dummy("x"), sympy.Dummy("y")
_TEXTS = ("(I1-3)", "(I2-3)")


class _Piece(NamedTuple):
    """factor · x^i y^j · f(at_rest + slopes · (x, y)), with x = I1 − 3 and y = I2 − 3."""

    factor: sympy.Expr
    powers: tuple[int, int]
    function: str = ""  # exp, log, power, or none
    numbers: tuple[sympy.Expr, ...] = ()  # at_rest, the two slopes, and a power's exponent


class _Unsafe(Exception):
    """Raised for an energy that FEBio might read or differentiate wrongly."""


def energy_text(terms: Sequence[Term]) -> str | None:
    """The sum of the terms, or None if FEBio cannot be trusted with it."""
    factors: dict[str, float] = defaultdict(float)
    try:
        for term in terms:
            if (pieces := _pieces(term.model)) is None:
                return None
            values = {_symbol(name): sympy.Float(x) for name, x in term.parameters.items()}
            for piece in pieces:
                if factor := _value(piece.factor, values):
                    scale, text = _written(piece, [_value(n, values) for n in piece.numbers])
                    factors[text] += factor * scale
        ordered = sorted(factors, key=lambda text: (not text, len(text), text))
        whole = "".join(_signed(factors[text]) + text for text in ordered if factors[text])
    except (_Unsafe, OverflowError):
        return None
    return whole.lstrip("+") if 0 < len(whole) <= _LONGEST else None


@lru_cache(maxsize=256)
def _pieces(model: Model) -> list[_Piece] | None:
    try:
        energy = interpret(model.energy, _symbol, _rational, _function, _operate)
        energy = energy.xreplace({_symbol("I1"): _X + 3, _symbol("I2"): _Y + 3})
        if not energy.free_symbols <= {_X, _Y, *map(_symbol, model.parameters)}:
            return None
        return [_piece(summand) for summand in _summands(energy)]
    except _Unsafe:
        return None


def _symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, positive=True) if name in KINEMATICS else sympy.Symbol(name)


def _rational(number: float) -> sympy.Expr:
    return sympy.Rational(repr(number))


def _function(name: str, argument: sympy.Expr) -> sympy.Expr:
    if name == "exp":
        _check_exponent(argument)
    return (sympy.Function(name) if name == "pos" else getattr(sympy, name))(argument)


def _operate(operation: Callable[..., sympy.Expr], *operands: sympy.Expr) -> sympy.Expr:
    # sympy works out powers of numbers exactly. Its algebra finds numbers where the limits on an
    # energy's text see none, as in 9**(200 * b / b), and would never finish a tower of those.
    if operation is operator.pow:
        _check_exponent(operands[1])
    result = operation(*operands)
    if any(max(abs(x.p), x.q) > LARGEST_NUMBER for x in result.atoms(sympy.Rational)):
        raise _Unsafe
    return result


def _check_exponent(exponent: sympy.Expr) -> None:
    if any(abs(x) > LARGEST_EXPONENT for x in exponent.atoms(sympy.Rational)):
        raise _Unsafe


def _summands(energy: sympy.Expr) -> list[sympy.Expr]:
    """Brackets multiplied out, but not those inside a function or under a fraction bar."""
    if any(power.exp.is_Integer and power.exp > _MOST_PIECES for power in energy.atoms(sympy.Pow)):
        raise _Unsafe
    if energy.is_polynomial(_X, _Y):
        return [factor * _X**i * _Y**j for (i, j), factor in energy.as_poly(_X, _Y).terms()]
    if energy.is_Add:
        return [summand for part in energy.args for summand in _summands(part)]
    if not energy.is_Mul:
        return [energy]
    choices = [_summands(factor) for factor in energy.args]
    if math.prod(map(len, choices)) > _MOST_PIECES:
        raise _Unsafe
    return [sympy.Mul(*chosen) for chosen in product(*choices)]


def _piece(summand: sympy.Expr) -> _Piece:
    """Recognise one summand as a piece of a known shape."""
    factor, rest = summand.as_independent(_X, _Y, as_Add=False)
    powers, others = {_X: 0, _Y: 0}, []
    for part in sympy.Mul.make_args(rest):
        base, exponent = part.as_base_exp()
        if base in powers and exponent.is_Integer and exponent > 0:
            powers[base] += int(exponent)
        elif part != 1:
            others.append(part)
    monomial = (powers[_X], powers[_Y])
    if not others:
        return _Piece(factor, monomial)
    if others[1:] or all(monomial):
        raise _Unsafe
    if isinstance(others[0], sympy.exp | sympy.log):
        return _Piece(factor, monomial, others[0].func.__name__, _line(others[0].args[0]))
    base, exponent = others[0].as_base_exp()
    if exponent.has(_X, _Y):
        raise _Unsafe
    return _Piece(factor, monomial, "power", (*_line(base), exponent))


def _line(argument: sympy.Expr) -> tuple[sympy.Expr, ...]:
    """The value at rest and the two slopes of an argument that is linear in the invariants."""
    slopes = [argument.diff(_X), argument.diff(_Y)]
    if any(slope.has(_X, _Y) for slope in slopes):
        raise _Unsafe
    return (argument.xreplace({_X: 0, _Y: 0}), *slopes)


def _value(number: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Float]) -> float:
    try:
        return float(sympy.sympify(number).xreplace(values))
    except TypeError:  # complex
        raise _Unsafe from None


def _written(piece: _Piece, numbers: Sequence[float]) -> tuple[float, str]:
    """Return a number that multiplies the piece's factor, and the text that follows that factor."""
    text = ""
    for name, power in zip(_TEXTS, piece.powers, strict=True):
        if power:
            text += f"*{name}" if power == 1 else f"*{name}^{power}"
    if not piece.function:
        return 1.0, text
    at_rest, *slopes = numbers[:3]
    rise = "".join(f"{_signed(s)}*{name}" for s, name in zip(slopes, _TEXTS, strict=True) if s)
    if piece.function == "exp":
        if all(slopes):
            raise _Unsafe
        return math.exp(at_rest), f"{text}*exp({rise.lstrip('+') or 0})"
    exponent = numbers[-1]
    is_polynomial = piece.function == "power" and exponent >= 0 and exponent.is_integer()
    if at_rest <= 0 and not is_polynomial:  # rounding at rest would give NaN
        raise _Unsafe
    argument = _signed(at_rest) + rise if at_rest else rise
    line = f"({argument.lstrip('+') or 0})"
    if piece.function == "log":
        return 1.0, f"{text}*ln{line}"  # FEBio's log is to base 10
    raised = line if abs(exponent) == 1 else f"{line}^{_signed(abs(exponent)).lstrip('+')}"
    return 1.0, f"{text}{'*' if exponent >= 0 else '/'}{raised}"


def _signed(number: float) -> str:
    """Write a number with its sign and no exponent, where old releases silently stop reading."""
    if not math.isfinite(number):
        raise _Unsafe
    return np.format_float_positional(number, 15, fractional=False, trim="-", sign=True)
