"""Formulas as graphs of operations, and their derivatives.

An energy is read into a `Formula`, whose derivatives are formulas too. `evaluation.py` computes
formulas with NumPy, and the finite-element solver compiles them to machine code.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from fpdask.materials.energies.expression import LARGEST_EXPONENT, interpret

# So many terms give exprel to rounding below this size. Above it, the quotient loses two digits.
_EXPREL_TERMS, _EXPREL_SERIES_BELOW = 7, 0.02


class Formula:
    """An operation on other formulas, or a leaf: a `number`, a `parameter` or a `variable`.

    Python's operators build formulas, and simplify them on the way. A sum or a product has its
    number as the first operand, or else the operand that does not vary with the deformation.
    """

    __slots__ = ("operands", "operation", "value", "varies")

    def __init__(self, operation: str, *operands: "Formula", value: float = math.nan) -> None:
        self.operation = operation
        self.operands = operands
        self.value = value  # a number's value, or the position of a parameter or a variable
        self.varies: bool = operation == "variable"  # whether it depends on a variable
        for operand in operands:
            self.varies |= operand.varies

    def equals(self, value: float) -> bool:
        """Whether the formula is just this number."""
        return self.value == value and self.operation == "number"

    def __add__(self, other: "Operand") -> "Formula":
        a, b = _constant_first(self, other)
        if a.operation == "number":
            if a.value == 0:
                return b
            if b.operation == "number":
                return number(a.value + b.value)
            # I1 is 3 plus something small, which I1 - 3 must give back with all its digits.
            if b.operation == "add" and b.operands[0].operation == "number":
                return (a + b.operands[0]) + b.operands[1]
        return Formula("add", a, b)

    def __mul__(self, other: "Operand") -> "Formula":
        a, b = _constant_first(self, other)
        if a.operation == "number":
            if a.value == 0 or b.equals(0):
                return ZERO
            if a.value == 1:
                return b
            if b.operation == "number":
                return number(a.value * b.value)
        # Factors that do not vary are gathered, so that their product is taken only once.
        if b.operation == "multiply" and b.varies and not a.varies and not b.operands[0].varies:
            return (a * b.operands[0]) * b.operands[1]
        return Formula("multiply", a, b)

    def __truediv__(self, other: "Formula") -> "Formula":
        if other.operation == "number":
            if self.operation == "number" and other.value != 0:
                return number(self.value / other.value)
            # I1 / 3 - 1 must keep its digits too. Any other sum is divided as a whole, so that
            # terms which cancel at rest still do.
            if self.operation == "add":
                at_rest, change = self.operands
                if at_rest.operation == "number" and change.operation in ("variable", "two_forms"):
                    return at_rest / other + change / other
        return self * inverse(other)

    def __pow__(self, exponent: "Formula") -> "Formula":
        if exponent.operation == "number" and abs(exponent.value) <= LARGEST_EXPONENT:
            if exponent.value.is_integer():
                return _whole_power(self, int(exponent.value))
            if (2 * exponent.value).is_integer():
                root = Formula("sqrt" if exponent.value < 1 else "sqrt_in_power", self)
                return _whole_power(root, int(2 * exponent.value))
        if self.operation == "known_positive":
            return Formula("exp", exponent * Formula("log", self))
        return Formula("power", self, exponent)

    def __neg__(self) -> "Formula":
        return self * _MINUS_ONE

    def __pos__(self) -> "Formula":
        return self

    def __sub__(self, other: "Operand") -> "Formula":
        return self + -_as_formula(other)

    def __rsub__(self, other: float) -> "Formula":
        return number(other) - self

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Formula | float


def number(value: float) -> Formula:
    return Formula("number", value=float(value))


def parameter(position: int) -> Formula:
    """An argument that is the same at every deformation."""
    return Formula("parameter", value=position)


def variable(position: int) -> Formula:
    """An argument that measures the deformation."""
    return Formula("variable", value=position)


ZERO, ONE, _MINUS_ONE = number(0), number(1), number(-1)


def _as_formula(x: Operand) -> Formula:
    return x if isinstance(x, Formula) else number(x)


def _constant_first(a: Formula, other: Operand) -> tuple[Formula, Formula]:
    """Two operands in the order: a number, a formula of parameters, a formula that varies."""
    b = other if isinstance(other, Formula) else number(other)
    if a.operation != "number" and (b.operation == "number" or a.varies > b.varies):
        return b, a
    return a, b


def inverse(x: Formula) -> Formula:
    return Formula("divide", ONE, x)


def _whole_power(x: Formula, exponent: int) -> Formula:
    """A power by repeated squaring."""
    if exponent < 0:
        return _whole_power(inverse(x), -exponent)
    if exponent < 2:
        return x if exponent == 1 else ONE
    half = _whole_power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half


def if_less(a: Operand, b: Operand, then: Operand, otherwise: Operand) -> Formula:
    """``then if a < b else otherwise``, so NaN in ``a`` or ``b`` gives ``otherwise``."""
    return Formula("if_less", *map(_as_formula, (a, b, then, otherwise)))


def two_forms(*, for_value: Formula, for_derivatives: Formula) -> Formula:
    """One quantity in two forms, where the more accurate one is costly to differentiate."""
    return Formula("two_forms", for_value, for_derivatives)


def known_positive(x: Formula) -> Formula:
    """Mark a quantity such as a stretch, whose powers then need no care about the sign."""
    return Formula("known_positive", x)


def dot(a: Iterable[Formula], b: Iterable[Operand]) -> Formula:
    return sum((x * y for x, y in zip(a, b, strict=True)), ZERO)


def read_formula(text: str, names: Mapping[str, Formula]) -> Formula:
    """The formula of an energy's text. A part that is written twice becomes one formula."""
    return interpret(text, names.__getitem__, number, _function)


def _function(name: str, argument: Formula) -> Formula:
    return _exprel(argument) if name == "exprel" else Formula(name, argument)


def _exprel(x: Formula) -> Formula:
    """(exp(x) − 1) / x, by its series near zero, where that quotient loses its digits."""
    series = ONE
    for order in range(_EXPREL_TERMS, 1, -1):
        series = 1 + x * series * (1 / order)
    size = Formula("abs", x)
    # The branch that is not taken must stay finite, or its derivative would spoil the other's.
    large = if_less(size, _EXPREL_SERIES_BELOW, ONE, x)
    return if_less(size, _EXPREL_SERIES_BELOW, series, (Formula("exp", large) - 1) / large)


def _unless_zero(x: Formula, substitute: float) -> Formula:
    return if_less(ZERO, Formula("abs", x), x, substitute)


def _partial_of_power(y: Formula, position: int) -> Formula:
    base, exponent = y.operands
    if position == 0:
        return exponent * (y * inverse(_unless_zero(base, math.inf)))
    return y * Formula("log", _unless_zero(base, 1))


def _singular_partial_of_power(y: Formula, position: int) -> Formula:
    base, exponent = y.operands
    if position == 0:
        return exponent * Formula("power", base, exponent - 1)
    return y * Formula("log", base)


def _partial_of_sqrt(y: Formula, position: int) -> Formula:
    return inverse(_unless_zero(y, math.inf)) * 0.5


def _partial_of_choice(y: Formula, position: int) -> Formula:
    a, b = y.operands[:2]
    return (ZERO, ZERO, if_less(a, b, 1, 0), if_less(a, b, 0, 1))[position]


# For each operation, the derivative of its result y by the operand at a position.
_PARTIALS: dict[str, Callable[[Formula, int], Formula]] = {
    "add": lambda y, _: ONE,
    "multiply": lambda y, position: y.operands[1 - position],
    "divide": lambda y, _: -(y * y),  # only `inverse` is ever differentiated
    "sqrt": _partial_of_sqrt,
    "sqrt_in_power": _partial_of_sqrt,  # the root in x**1.5 = (√x)³, which is never singular
    "inverse_cbrt": lambda y, _: (y * y) * (y * y) * (-1 / 3),
    "exp": lambda y, _: y,
    "log": lambda y, _: inverse(y.operands[0]),
    "abs": lambda y, _: if_less(y.operands[0], ZERO, _MINUS_ONE, ONE),
    "pos": lambda y, _: if_less(ZERO, y.operands[0], ONE, ZERO),
    "power": _partial_of_power,
    "if_less": _partial_of_choice,
    "known_positive": lambda y, _: ONE,
    "two_forms": lambda y, position: ONE if position == 1 else ZERO,
}
_SINGULAR_PARTIALS = _PARTIALS | {
    "sqrt": lambda y, _: inverse(y) * 0.5,
    "power": _singular_partial_of_power,
}


def topological_order(
    outputs: Iterable[Formula], is_given: Callable[[Formula], bool] | None = None
) -> list[Formula]:
    """All formulas that the outputs need, each after its operands. What is given needs nothing."""
    ordered: dict[Formula, None] = {}
    pending = list(outputs)[::-1]  # a stack, since a long sum is too deep for recursion
    while pending:
        formula = pending[-1]
        for operand in formula.operands:
            if operand not in ordered and not (is_given and is_given(formula)):
                pending.append(operand)
                break
        else:
            ordered[pending.pop()] = None
    return list(ordered)


def gradient(
    output: Formula, variables: Sequence[Formula], *, keep_singularities: bool = False
) -> list[Formula]:
    """The derivatives of a formula by some of its parts, by reverse-mode differentiation.

    A root or a power of zero is given no slope, so that a slack fibre has neither stress nor
    stiffness. With ``keep_singularities``, a slope that is infinite there stays so.
    """
    partials = _SINGULAR_PARTIALS if keep_singularities else _PARTIALS
    ordered = topological_order([output], variables.__contains__)
    dependent = set(variables)
    for formula in ordered:
        if not dependent.isdisjoint(formula.operands):
            dependent.add(formula)

    derivatives = {output: ONE}  # of the output, by each formula that it depends on
    for formula in reversed(ordered):
        outer = derivatives.get(formula)
        if outer is None or outer.equals(0) or formula in variables:
            continue
        for position, operand in enumerate(formula.operands):
            if operand in dependent:
                partial = partials[formula.operation](formula, position)
                chained = outer if partial is ONE else outer * partial
                earlier = derivatives.get(operand)
                derivatives[operand] = chained if earlier is None else chained + earlier
    return [derivatives.get(x, ZERO) for x in variables]
