"""Elementary functions in plain arithmetic, good to a few roundings.

The C library's functions take one number at a time. These use only operations that the processor
has for whole vectors. Three of them, from `native.py`, work on the bits of a float:

- ``exponent_of(x)`` is `_BIAS` plus the binary exponent of a positive x;
- ``from_exponent(_BIAS + n)`` is 2ⁿ;
- ``rough_inverse_cbrt(x)`` is x^(−1/3) to within 4 %.
"""

import math
from collections.abc import Callable, Sequence

from fpdask.materials.energies.formula import ZERO, Formula, if_less, number

# Adding 2⁵² rounds a number to a whole one, which then stands in the float's lowest bits. 1023 is
# the offset with which a float stores its exponent.
_BIAS = 2.0**52 + 1023
# ln 2 in two parts, of which the first times a whole exponent is exact.
_LN2_HEAD = 0.693145751953125
_LN2_TAIL = 1.4286068203094173e-06
# Between these arguments, exp gives a normal float.
_EXP_UNDERFLOW, _EXP_OVERFLOW = -708, 709
_SMALLEST_FLOAT = 5e-324
# Taylor coefficients in x², from the highest down, with terms enough for double precision over
# the reduced ranges below. They are of cosh(x), sinh(x) / x and 2 atanh(x) / x.
_COSH = [1 / math.factorial(n) for n in range(12, -1, -2)]
_SINH = [1 / math.factorial(n) for n in range(13, 0, -2)]
_ATANH = [2 / n for n in range(19, 0, -2)]
# Those of ((1 − e)^(−1/3) − 1) / e, in e.
_INVERSE_CBRT = [14 / 81, 2 / 9, 1 / 3]


def _polynomial(coefficients: Sequence[float], x: Formula) -> Formula:
    """Horner's rule, for coefficients from the highest down."""
    total = ZERO
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


def _exp(x: Formula) -> Formula:
    """2ⁿ exp(r), where x = n ln 2 + r. The even and odd terms of exp(r) are summed side by side."""
    biased = x * (1 / math.log(2)) + _BIAS
    n = Formula(
        "add", biased, number(-_BIAS)
    )  # `+` would cancel the bias, and with it the rounding
    r = x - n * _LN2_HEAD - n * _LN2_TAIL
    series = _polynomial(_COSH, r * r) + r * _polynomial(_SINH, r * r)
    value = series * Formula("from_exponent", biased)
    return if_less(x, _EXP_UNDERFLOW, 0, if_less(_EXP_OVERFLOW, x, math.inf, value))


def _log(x: Formula) -> Formula:
    """n ln 2 + 2 atanh((x − 2ⁿ) / (x + 2ⁿ)), with 2ⁿ nearest to x. It is NaN for an infinite x."""
    biased = Formula("exponent_of", x * math.sqrt(2))
    n, power_of_two = biased - _BIAS, Formula("from_exponent", biased)
    ratio = Formula("divide", x - power_of_two, x + power_of_two)
    series = ratio * _polynomial(_ATANH, ratio * ratio)
    value = n * _LN2_HEAD + (series + n * _LN2_TAIL)
    if_not_positive = if_less(Formula("abs", x), _SMALLEST_FLOAT, -math.inf, math.nan)
    return if_less(0, x, value, if_not_positive)


def _power(base: Formula, exponent: Formula) -> Formula:
    """A power of any base. As in NumPy, a fractional power of a negative base is NaN."""
    parity = exponent - 2 * Formula("floor", 0.5 * exponent)
    sign = if_less(Formula("floor", parity), parity, math.nan, 1 - 2 * parity)
    size = Formula("exp", exponent * Formula("log", Formula("abs", base)))
    return if_less(base, 0, sign, 1) * size


def _inverse_cbrt(x: Formula) -> Formula:
    """x^(−1/3) for a positive x, from a rough value and two corrections of fourth order."""
    root = Formula("rough_inverse_cbrt", x)
    for _ in range(2):
        error = 1 - (x * root) * (root * root)
        root += (root * error) * _polynomial(_INVERSE_CBRT, error)
    return root


# Each operation that the processor lacks, written in those that it has.
EXPANSIONS: dict[str, Callable[..., Formula]] = {
    "exp": _exp,
    "log": _log,
    "power": _power,
    "inverse_cbrt": _inverse_cbrt,
    "sqrt_in_power": lambda x: Formula("sqrt", x),
    "pos": lambda x: if_less(x, 0, 0, x),
    "known_positive": lambda x: x,
    "two_forms": lambda for_value, for_derivatives: for_value,
}
