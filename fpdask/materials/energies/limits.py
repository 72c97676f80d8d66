"""Limits on the text of a user's energy: its length, its nesting and the size of its numbers."""

import ast
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from fractions import Fraction

from fpdask.errors import FpdaskError
from fpdask.materials.energies.expression import (
    LARGEST_EXPONENT,
    LARGEST_NUMBER,
    interpret,
    tree_of,
)

# Real energies are a few hundred characters long and under ten levels deep. These limits keep
# hostile text from exhausting the time or the stack of whatever reads, prints or exports it.
_LONGEST_TEXT = 2000
_DEEPEST_NESTING = 40
_LARGEST_EXACT_FLOAT = 2**53  # beyond this every float is a whole number

Number = Fraction | float


def check_text(text: str) -> None:
    """Raise unless the text passes the whitelist and keeps within all limits."""
    if not isinstance(text, str) or len(text) > _LONGEST_TEXT:
        raise FpdaskError(f"the energy must be text of at most {_LONGEST_TEXT} characters.")
    _check_nesting(tree_of(text), level=0)
    try:
        interpret(text, _Numbers.unknown, _Numbers.written, _Numbers.function, _checked_result)
    except FpdaskError:
        raise
    except (ArithmeticError, ValueError):
        raise FpdaskError(
            "the energy holds a number that is too large, complex or undefined. "
            f"Check its constants, and keep exponents within ±{LARGEST_EXPONENT}."
        ) from None


def _check_nesting(node: ast.AST, level: int) -> None:
    if level > _DEEPEST_NESTING:
        raise FpdaskError(
            f"the energy is nested too deeply, past {_DEEPEST_NESTING} levels. Simplify it."
        )
    # A long sum or product is a tree that leans to the left, but counts as one level.
    while isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Pow):
        _check_nesting(node.right, level + 1)
        node = node.left
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.expr):
            _check_nesting(child, level + 1)


class _Numbers:
    """The numbers of an expression once its constants are worked out, as ``1e200 * c * 1e200``.

    The expression is a sum of terms, each a coefficient times an unknown part. That part is a
    name, or a tuple of an operation and its operands, or None in the constant term. Coefficients
    are exact unless they are irrational. An exponent past the limit raises `OverflowError`.
    """

    def __init__(self, terms: dict[Hashable, Number]) -> None:
        self.terms = {part: coefficient for part, coefficient in terms.items() if coefficient}

    @classmethod
    def written(cls, value: float) -> "_Numbers":
        return cls({None: Fraction(repr(value))})

    @classmethod
    def computed(cls, value: Number) -> "_Numbers":
        """A constant that may be irrational. One such as ``sqrt(4)`` is exact again."""
        is_whole = -_LARGEST_EXACT_FLOAT < value < _LARGEST_EXACT_FLOAT and value == int(value)
        return cls({None: Fraction(value) if is_whole else value})

    @classmethod
    def unknown(cls, part: Hashable) -> "_Numbers":
        return cls({part: Fraction(1)})

    @classmethod
    def function(cls, name: str, argument: "_Numbers") -> "_Numbers":
        if name == "exprel":
            raise FpdaskError("'exprel' is not allowed in an energy. Write it with exp.")
        if name == "sqrt":
            return argument ** cls.written(0.5)
        if name == "exp":
            argument.check_exponent()
        if name == "pos" or argument.constant is None:
            return cls.unknown((name, argument.frozen))
        return cls.computed(getattr(math, name)(argument.constant))

    @property
    def constant(self) -> Number | None:
        """The value, if nothing in the expression is unknown."""
        return self.terms.get(None, Fraction(0)) if self.terms.keys() <= {None} else None

    @property
    def frozen(self) -> Hashable:
        return frozenset(self.terms.items())

    def factored(self) -> tuple[Number, Hashable]:
        """The coefficient and the unknown part of one term. A longer sum is all unknown part."""
        if len(self.terms) == 1:
            [(part, coefficient)] = self.terms.items()
            return coefficient, part
        return Fraction(1), self.frozen

    def check_exponent(self) -> None:
        if any(abs(x) > LARGEST_EXPONENT for x in _exact_numbers_in(self.frozen)):
            raise OverflowError

    def __add__(self, other: "_Numbers") -> "_Numbers":
        terms = defaultdict(Fraction, self.terms)
        for part, coefficient in other.terms.items():
            terms[part] += coefficient
        return _Numbers(terms)

    def __mul__(self, other: "_Numbers") -> "_Numbers":
        for factor, rest in ((self.constant, other), (other.constant, self)):
            if factor is not None:
                return _Numbers({part: factor * x for part, x in rest.terms.items()})
        (a, first), (b, second) = self.factored(), other.factored()
        return _Numbers({("multiply", first, second): a * b})

    def __pow__(self, exponent: "_Numbers") -> "_Numbers":
        exponent.check_exponent()
        power = exponent.constant
        if power == 0:
            return _Numbers.written(1)
        if power is not None and self.constant is not None:
            return _Numbers.computed(_real_power(self.constant, power))
        coefficient, part = self.factored()
        if power is None or (coefficient < 0 and power != int(power)):
            return _Numbers.unknown(("power", self.frozen, exponent.frozen))
        scale = _Numbers.computed(_real_power(coefficient, power))
        return scale * _Numbers.unknown(("power", part, power))

    def __neg__(self) -> "_Numbers":
        return self * _Numbers.written(-1)

    def __pos__(self) -> "_Numbers":
        return self

    def __sub__(self, other: "_Numbers") -> "_Numbers":
        return self + -other

    def __truediv__(self, other: "_Numbers") -> "_Numbers":
        return self * other ** _Numbers.written(-1)


def _checked_result(operation: Callable[..., _Numbers], *operands: _Numbers) -> _Numbers:
    result = operation(*operands)
    for x in _exact_numbers_in(result.frozen):
        if max(abs(x.numerator), x.denominator) > LARGEST_NUMBER:
            raise OverflowError
    return result


def _real_power(base: Number, exponent: Number) -> Number:
    is_exact = isinstance(exponent, Fraction) and exponent.denominator == 1
    return base**exponent if is_exact else math.pow(base, exponent)


def _exact_numbers_in(part: object) -> Iterator[Fraction]:
    if isinstance(part, Fraction):
        yield part
    elif isinstance(part, tuple | frozenset):
        for inner in part:
            yield from _exact_numbers_in(inner)
