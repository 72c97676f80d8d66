"""The range in which each parameter has its meaning."""

import numpy as np
import pytest

from fpdask import FpdaskError, Material, Model
from fpdask.materials.energies.catalogue import (
    BUILT_IN,
    FIBRE_MODELS,
    allowed_range,
    resolve_model,
)
from fpdask.materials.material import strain_energy

UNBOUNDED = (-np.inf, np.inf)


@pytest.mark.parametrize(
    "name", [name for name in BUILT_IN | FIBRE_MODELS if name not in ("yeoh", "mooney_rivlin")]
)
def test_values_inside_the_ranges_give_no_negative_energy_near_rest(name):
    model, random = resolve_model(name), np.random.default_rng(0)
    first, second = random.uniform(0.9, 1.1, (2, 50))
    for _ in range(10):
        # Beyond 0.7, the extended tube's delta turns the sign of its chains' stiffness.
        ranges = {key: np.clip(allowed_range(model, key), -0.7, 0.7) for key in model.parameters}
        material = Material(model, **{key: random.uniform(*ends) for key, ends in ranges.items()})
        assert strain_energy(material, [first, second, 1 / (first * second)]).min() >= -1e-12


def test_a_sum_has_the_ranges_of_its_terms():
    model = resolve_model("yeoh + ogden + holzapfel_ogden + pair_exp + prony")
    names = ["c20_1", "alpha_2", "b_fs_3", "kappa_4", "angle_4", "g_5", "theta_vol"]
    expected = [UNBOUNDED, UNBOUNDED, (0, np.inf), (0, 1 / 3), UNBOUNDED, (0, 1), (0, np.inf)]
    assert [allowed_range(model, name) for name in names] == expected
    with pytest.raises(FpdaskError, match="unknown parameter"):
        allowed_range(model, "alpha")


def test_an_own_model_is_unbounded_even_under_a_built_in_name():
    assert allowed_range(Model("carroll", "c1 * (I1 - 3)"), "c1") == UNBOUNDED


def test_a_material_may_lie_outside_the_ranges():
    softening = Material("demiray", theta=-1, alpha=-0.5)
    assert strain_energy(softening, [2.0, 1.0, 0.5]) == pytest.approx(1 - np.exp(-0.5 * 2.25))
