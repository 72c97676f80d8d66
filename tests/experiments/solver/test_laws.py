"""The machine code of formulas against numpy, and their derivatives against sympy."""

import ctypes

import numpy as np
import pytest
import sympy

from fpdask.experiments.solver.kernels.jit import BLOCK, WIDTH
from fpdask.experiments.solver.laws.native import CompiledLaw, Routine
from fpdask.materials.energies.formula import Formula, gradient, parameter, read_formula, variable

X, P = variable(0), parameter(0)


def run(formulas, points, p=0.0):
    law = CompiledLaw([P], [X], [Routine(formulas, elements_at_once=2)])
    constants = np.repeat(law.constants(np.array([[p]])), WIDTH)
    block = np.tile(np.resize(np.array(points, float), BLOCK * WIDTH), (1 + len(formulas), 1))
    function = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(law.addresses[0])
    function(constants.ctypes.data, block.ctypes.data)
    return block


def formula(text):
    return read_formula(text, {"x": X, "p": P})


@pytest.mark.parametrize(
    ("ours", "function", "points"),
    [
        (formula("exp(x)"), np.exp, np.linspace(-700, 700, 61)),
        (formula("exp(x)"), np.exp, [np.nan, -np.inf, np.inf, -1e9, 1e9, 0, 0.3465, -0.3466]),
        (formula("log(x)"), np.log, np.geomspace(1e-300, 1e300, 64)),
        (formula("log(x)"), np.log, [np.nan, -1, 0, 1, 1 + 1e-12, 0.7071, 0.7072, 1.4142]),
        (Formula("inverse_cbrt", X), lambda x: 1 / np.cbrt(x), np.geomspace(1e-9, 1e9, 64)),
        (formula("x**-7"), lambda x: x**-7, np.linspace(-2, 2, 64)),
        (formula("pos(x)"), lambda x: np.maximum(x, 0), [np.nan, -1, 0, 2]),
        (formula("(x + 3) - 3"), lambda x: x, [1e-30, 1e-9]),
        (formula("(x + 3) / 3 - 1"), lambda x: x / 3, [1e-30, 1e-9]),
    ],
)
def test_elementary_functions_equal_numpy(ours, function, points):
    x, found = run([ours], points)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, function(x), rtol=2e-15)


@pytest.mark.parametrize("exponent", [2.0, 3.0, -3.0, 0.4])
def test_powers_of_any_base_equal_numpy(exponent):
    x, found = run([formula("x**p")], [-2.5, -0.3, 0.0, 0.3, 2.5], exponent)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, x**exponent, rtol=2e-15)


def with_derivatives(text):
    [first] = gradient(ours := formula(text), [X])
    return [ours, first, *gradient(first, [X])]


@pytest.mark.parametrize(
    "text",
    [
        "p / (1 - x / 7) - (+x)**(3/2) + x**-0.5 + x**0",
        "p**x + x**x + 2**(-x) + (p * x)**(1/3)",
        "sqrt(p + 1) * log(1 + sqrt(x)) / exp(p * x**2)",
        "p * p + log(p)",
        " + ".join(["p * x * x"] * 150),
    ],
    ids=lambda text: text[:20],
)
def test_derivatives_equal_sympy(text):
    x, *found = run(with_derivatives(text), np.linspace(0.3, 2.5, 23), 1.3)
    for order, ours in enumerate(found):
        theirs = sympy.lambdify(["x", "p"], sympy.sympify(text).diff("x", order))
        np.testing.assert_allclose(ours, theirs(x, 1.3), rtol=1e-12)


@pytest.mark.parametrize("power", ["2", "2.5", "2.3", "p"])
def test_a_slack_fibre_has_no_energy_stress_or_stiffness(power):
    _, *found = run(with_derivatives(f"exp(pos(x)**{power}) - 1"), [-0.2, 0.0], 2.0)
    assert not np.any(found)
