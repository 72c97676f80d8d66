"""Energy text: what is refused and what is not, and its values and stresses against sympy."""

import tracemalloc

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from fpdask import FpdaskError, Material, Model
from fpdask.export.febio_energy import energy_text
from fpdask.materials.energies.model import principal_stresses, trusted
from fpdask.materials.energies.state import state_of
from fpdask.materials.material import Term

STRETCHES = np.array([[1.3, 0.8], [0.9, 1.1], [1 / (1.3 * 0.9), 1 / (0.8 * 1.1)]])


@pytest.mark.parametrize(
    ("energy", "message"),
    [
        ("c * True * (I1 - 3)", "not allowed"),
        ("c * 1j * (I1 - 3)", "not allowed"),
        ("c * 1e300 * (I1 - 3)", "not allowed"),
        ("exp * (I1 - 3)", "not allowed"),
        ("c * exp(x=I1)", "not allowed"),
        ("c * (I1 - 3) % 2", "not allowed"),
        ("1e200 * c * 1e200 * (I1 - 3)", "too large"),
        ("c * (I1 - 3)**201", "too large"),
        ("c * (exp(b * (I1 - 300)) - 1)", "too large"),
        ("(I1 - 3) * (((9 * c)**200)**200)**200", "too large"),
        ("c * (I1 - 3) / (1 + (exp(200 * log(9))**200)**200)", "too large"),
        ("c * (I1 - 3) / (I2 - I2)", "undefined"),
        ("c * (I1 - 3) + 0 * log(0)", "undefined"),
        ("c * (I1 - 3) * sqrt(-4)", "complex"),
        ("c * " + "-" * 42 + "(I1 - 3)", "nested too deeply"),
        ("c * I1" + "**1" * 600, "nested too deeply"),
        ("c * " + "(" * 250 + "I1" + ")" * 250, "cannot read"),
        ("c * (I1 - 3)" + " + c" * 500, "at most 2000 characters"),
        # These have an infinite stress where the fibre becomes taut.
        ("c * (I1 - 3) * (1 + sqrt(pos(I4_1 - 1)))", "not stress-free"),
        ("c * (I1 - 3) * (1 + pos(I4_1 - 1)**0.7)", "not stress-free"),
    ],
    ids=lambda text: text[:40],
)
def test_hostile_or_singular_text_is_refused(energy, message):
    with pytest.raises(FpdaskError, match=message):
        Model("mine", energy)


@pytest.mark.parametrize(
    "energy",
    [
        "pos * (I1 - 3)",
        "c * (I1 - 3)^2  # a comment",
        "c * (I1 - 3) + c * (I1 - 3)**200",
        "c * (exp(0.001 * (I1**5 - 243)) - 1)",
        "c * (exp(sqrt(400) * (I1 - 3) * 1000 / 1000) - 1)",
        "c * ((I1 - 3) / 7)**2.5",
        "c * ((I1 + I2 - 6) / 49)**2.5",
        "c * (I1 - 3) + c * pos(I4_1 - 1)**2.5",
        "c * " + "-" * 36 + "(I1 - 3)",
        "c * (I1 - 3)" + "+c" * 300,
    ],
    ids=lambda text: text[:40],
)
def test_awkward_text_is_accepted_and_has_no_stress_at_rest(energy):
    model = Model("mine", energy)
    stresses = principal_stresses(model, dict.fromkeys(model.parameters, 1.0), np.ones(3))
    assert np.ptp(stresses) == 0


def test_a_tower_of_powers_that_only_algebra_finds_is_not_worked_out_for_febio():
    model = trusted("tower", "c * (I1 - 3) / ((9**(200 * b / b))**200)**200", ["c"])
    assert energy_text([Term(model, {"c": 1.0, "b": 1.0})]) is None
    assert energy_text(Material("neo_hooke", c10=2).terms) == "2*(I1-3)"


def compounds(parts):
    """Texts that are positive, given parts that are."""
    shapes = ["({} + {})", "({} * {})", "({} / {})", "({} / 7 + {}**-2)", "({}**b * {}**2.5)"]
    shapes += ["({} + exp(-{}))", "(log(1 + {}) * sqrt({}))", "({0}**(1 / (1 + {1})) + pos({0}))"]
    return st.builds(str.format, st.sampled_from(shapes), parts, parts)


LEAVES = st.sampled_from(["I1", "I2", "(I1 - 3)", "l1", "l2", "l3", "b", "c", "3", "0.5"])


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(compounds(st.recursive(LEAVES, compounds, max_leaves=3)))
def test_the_energy_and_stresses_of_any_text_equal_sympys(text):
    stretches = l1, l2, l3 = sympy.symbols("l1:4")
    names = {"I1": l1**2 + l2**2 + l3**2, "I2": (l1 * l2) ** 2 + (l2 * l3) ** 2 + (l3 * l1) ** 2}
    energy = sympy.sympify(text, names | {"pos": lambda x: x, "b": 1.3, "c": 0.4})
    theirs = sympy.lambdify(stretches, [energy, *(x * energy.diff(x) for x in stretches)])
    expected = np.array([theirs(*point) for point in STRETCHES.T], dtype=float).T
    state = state_of(text, (), {"b": 1.3, "c": 0.4}, STRETCHES)
    np.testing.assert_allclose(state.energy, expected[0], rtol=1e-12)
    np.testing.assert_allclose(state.principal, expected[1:], atol=1e-11 * np.abs(expected).max())


def test_a_parameter_that_changes_nothing_still_gives_its_shape():
    state = state_of("c * (I1 - 3) + 0 * d", (), {"c": 2, "d": np.ones((5, 1))}, STRETCHES)
    assert state.energy.shape == (5, 2)
    np.testing.assert_allclose(state.principal, np.repeat(4 * STRETCHES[:, None] ** 2, 5, axis=1))


def test_a_long_energy_releases_the_arrays_that_it_is_done_with():
    text = " + ".join(f"exp(c * (I1 - 3) / {n})" for n in range(1, 40))
    values = {"c": np.ones((20_000, 1))}
    tracemalloc.start()
    state = state_of(text, (), values, STRETCHES)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Each term makes six arrays, of which its derivative needs the exponential and c / n.
    assert peak < 2 * 39 * state.energy.nbytes
