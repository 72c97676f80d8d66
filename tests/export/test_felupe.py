"""The energies that felupe lacks are written as functions, and run in it here."""

import numpy as np
import pytest

from fpdask import FpdaskError, Material, Model, export
from fpdask.materials.energies.catalogue import FIBRE_MODELS
from fpdask.materials.energies.model import uses_volume
from fpdask.materials.material import states_of
from tests.export.decks import BULK, felupe_card
from tests.samples import MATERIALS

GRADIENT = np.array([[1.25, 0.2, -0.1], [0.1, 0.85, 0.15], [0.05, -0.1, 1.04]])
MATRIX = MATERIALS["neo_hooke"]


def with_fibres(model):
    special = {"kappa": 0.07, "angle": 25}
    values = {name: special.get(name, 0.6 + n / 7) for n, name in enumerate(model.parameters)}
    return MATRIX + Material(model, **values)


def own(text, **values):
    return Material(Model("own", text, ranges=values), **values)


COMPRESSIBLE = own("mu / 2 * (J**(2/3) * I1 - 3) - mu * log(J) + k * log(J)**2", mu=0.6, k=3)
ENERGIES = [
    *(MATERIALS[name] for name in ("gent", "demiray", "holzapfel")),
    *map(with_fibres, FIBRE_MODELS.values()),
    MATERIALS["gent"] + MATERIALS["ogden"] + MATERIALS["demiray"] + MATERIALS["gent"],
    own("c * (I1 - 3) + d * (I1 - 3)**1.5 + e * sqrt(I2)", c=0.3, d=0.1, e=0.2),
    own("c * (l1**a + l2**a + l3**a - 3)**2 + d * +log(I2 / 3)", c=0.3, a=-1.5, d=0.2),
    own("c * (b**I1 - b**3) + d * pos(b - 1) * (I1**(I2 / 3) - 3)", c=0.3, b=1.4, d=0.1),
    own("C * (I1 - 3) + math * (exp(pos * (I2 - 3)) - 1)", C=0.3, math=0.2, pos=0.4),
    own(
        "c * (I1 - 3) + k * pos(I4_1 - 1)**2.5 + g * (I8_12 - 0.5) * (I4_2 - 1)",
        **{"c": 0.3, "k": 2, "g": 0.4, "angle1": 20, "angle2": -40},
    ),
    COMPRESSIBLE,
    MATRIX + Material("hyperfoam", mu=2, alpha=4, nu=0.1),
]


def has_own_volume(material):
    return any(uses_volume(term.model) for term in material.terms)


def energy(material, gradient):
    volume = np.linalg.det(gradient)
    isochoric = gradient / np.cbrt(volume)
    stretches = np.linalg.svd(isochoric, compute_uv=False)
    states = states_of(material, stretches[:, None], isochoric[..., None], volume)
    volumetric = 0 if has_own_volume(material) else BULK / 2 * (volume - 1) ** 2
    return sum(state.energy[0] for state in states) + volumetric


@pytest.mark.parametrize("material", ENERGIES, ids=lambda material: material.model)
def test_the_stress_is_the_derivative_of_our_energy(material, tmp_path):
    umat = felupe_card(material, tmp_path, None if has_own_volume(material) else BULK)["umat"]
    for gradient in (GRADIENT, np.linalg.inv(GRADIENT)):  # fibres are taut in one, slack in one
        steps = 1e-6 * np.eye(9).reshape(9, 3, 3)
        slopes = [energy(material, gradient + s) - energy(material, gradient - s) for s in steps]
        piola = umat.gradient([gradient[..., None, None], None])[0]
        assert piola.ravel() == pytest.approx(np.array(slopes) / 2e-6, abs=1e-5)
    # A solver starts at rest, where it needs a stiffness that is finite.
    assert np.isfinite(umat.hessian([np.eye(3)[..., None, None], None])[0]).all()


def test_felupe_pulls_a_cube_with_fibres(tmp_path):
    import felupe

    from fpdask.experiments.homogeneous import nominal_stress

    material = MATRIX + Material("pair_fung", k1=0.8, k2=1.5, kappa=0.07, angle=25)
    umat = felupe_card(material, tmp_path, bulk_modulus=5e4)["umat"]
    field = felupe.FieldContainer([felupe.Field(felupe.RegionHexahedron(felupe.Cube(n=2)), dim=3)])
    boundaries = felupe.dof.uniaxial(field, clamped=False, return_loadcase=False)
    ramp = {boundaries["move"]: [0.05, 0.1, 0.15, 0.2]}
    step = felupe.Step([felupe.SolidBody(umat, field)], ramp=ramp, boundaries=boundaries)
    curve = felupe.CharacteristicCurve([step], boundary=boundaries["move"])
    curve.evaluate(verbose=False)
    expected = nominal_stress(material, "uniaxial", np.array([1.2]))
    assert curve.y[-1][0] == pytest.approx(expected[0], rel=1e-3)


def test_an_energy_that_uses_j_takes_no_other_bulk_modulus():
    with pytest.raises(FpdaskError, match="Leave `bulk_modulus=` out"):
        export(COMPRESSIBLE, "felupe", bulk_modulus=BULK)
