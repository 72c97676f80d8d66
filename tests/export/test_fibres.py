"""Cards for fibres: run in CalculiX, and read back by the conventions of Abaqus and FEBio."""

from itertools import product

import numpy as np
import pytest

from fpdask import FpdaskError, Material, export
from fpdask.export.cards import SOLVERS, expressible
from fpdask.materials.material import laws_of
from fpdask.materials.paths import Path
from fpdask.materials.response import stresses
from tests.export.decks import BULK, data_of, febio_card, febio_energy, needs_calculix, run_calculix
from tests.samples import MATERIALS

MATRIX = MATERIALS["neo_hooke"]
GRADIENTS = np.array(
    [
        [[1.25, 0.2, -0.1], [0.1, 0.85, 0.15], [0.05, -0.1, 0.97]],
        [[0.8, -0.3, 0.2], [0.1, 1.1, 0.1], [0.1, 0.2, 1.15]],
    ]
)


def fibre(angle, kappa=0.0, model="fibre_exp", k1=1.7):
    return Material(model, k1=k1, k2=0.9, kappa=kappa, angle=angle)


def normal(kappa=0.0):
    return Material("normal_exp", k1=0.6, k2=2.1, kappa=kappa)


def artery(kappa, angle=35):
    return Material("gasser_ogden_holzapfel", c10=0.3, k1=1.7, k2=0.9, kappa=kappa, angle=angle)


def heart(model, a_fs):
    shape = {"b": 2, "b_f": 1.5, "b_s": 1.1, "b_fs": 3, "angle": 20}
    return Material(model, a=0.4, a_f=2, a_s=0.7, a_fs=a_fs, **shape)


def deviator(material, gradient):
    """Our Cauchy stress at the part of a gradient that keeps the volume, without its pressure."""
    path = Path((gradient / np.cbrt(np.linalg.det(gradient)))[..., None])
    cauchy = np.reshape(stresses(material, path, list(product(range(3), repeat=2))), (3, 3))
    return cauchy - np.trace(cauchy) / 3 * np.eye(3)


@needs_calculix
@pytest.mark.parametrize("gradient", GRADIENTS)
@pytest.mark.parametrize(
    "material",
    [artery(0, 45), artery(0, 90), MATRIX + fibre(-160), artery(0) + fibre(100, k1=3) + normal()],
    ids=lambda material: material.model,
)
def test_calculix_gives_our_stresses(material, gradient, tmp_path):
    volume = np.linalg.det(gradient)
    expected = deviator(material, gradient) / volume + BULK * (volume - 1) * np.eye(3)
    found = run_calculix(export(material, "calculix", bulk_modulus=BULK), gradient, tmp_path)
    assert found == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize(
    "material",
    [
        *(
            artery(0.1),
            artery(0.1, 0),
            artery(0, -120),
            MATRIX + fibre(70),
            MATRIX + fibre(70, 0.2),
        ),
        MATERIALS["demiray"] + fibre(20, 0.1, "pair_exp") + fibre(-50) + normal(0.2) + normal(),
        *(heart("holzapfel_ogden", 0), heart("holzapfel_ogden_3", 0)),
    ],
    ids=lambda material: material.model,
)
def test_febio_s_energy_does_our_work(material):
    element, rate = febio_card(material), np.array([[0, 1, 0.5], [0, 0, -1], [0, 0, 0]])
    for gradient, step in product(GRADIENTS, (1e-6 * rate, 1e-6 * np.diag([1, 2, -3]))):
        gradient = gradient / np.cbrt(np.linalg.det(gradient))
        up, down = (febio_energy(element, gradient + s @ gradient) for s in (step, -step))
        assert (up - down) / 2 == pytest.approx((deviator(material, gradient) * step).sum(), 1e-6)


def test_abaqus_has_one_set_of_constants_and_an_orientation():
    lines, numbers = data_of(export(artery(0.1, 30), "abaqus", bulk_modulus=BULK, name="a"), "**")
    assert [line for line in lines if line.startswith("*")] == [
        "*MATERIAL, NAME=a",
        "*ANISOTROPIC HYPERELASTIC, HOLZAPFEL, LOCAL DIRECTIONS=2",
        "*ORIENTATION, NAME=a, LOCAL DIRECTIONS=2",
    ]
    assert "into the *PART" in export(artery(0.1), "abaqus").replace("\n** ", " ")
    cosine = 3**0.5 / 2
    assert numbers == pytest.approx([0.3, 0.1, 1.7, 0.9, 0.1, cosine, 0.5, 0, cosine, -0.5, 0])


@pytest.mark.parametrize(
    ("material", "solvers", "reason"),
    [
        (artery(0), "abaqus calculix febio", "AHYPER|no fibres"),
        (artery(0.1), "abaqus febio", "kappa = 0|AHYPER|no fibres"),
        (artery(0.4), "", "kappa|AHYPER|no fibres"),
        (MATRIX + fibre(10) + fibre(80, k1=1), "calculix febio", "share k1|AHYPER|no fibres"),
        (MATERIALS["yeoh"] + fibre(10), "febio", "neo_hooke matrix|AHYPER|no fibres"),
        (artery(0) + fibre(5, model="pair_exp") + normal(), "febio", "four|two|AHYPER|no fibres"),
        (MATRIX + fibre(10, model="fibre_fung"), "", "energy of fibre_fung"),
        (heart("holzapfel_ogden", 0.1), "", "energy of coupling_12"),
        (MATRIX + fibre(10, model="fibre_fung", k1=0), " ".join(SOLVERS), ""),
        (artery(0) + Material("prony", g=0.5, tau=1), "", "history|Prony"),
    ],
)
def test_only_exact_cards_are_written(material, solvers, reason):
    solvers = solvers.split() + ([] if laws_of(material) else ["felupe"])
    for solver in SOLVERS:
        assert expressible(material, solver) == (solver in solvers)
        if solver in solvers:
            assert export(material, solver, bulk_modulus=1000)
        else:
            with pytest.raises(FpdaskError, match=f'({reason}).*solver="{solver}"'):
                export(material, solver, bulk_modulus=1000)


def test_a_measured_bulk_modulus_is_not_abaqus_s():
    material = Material("neo_hooke", c10=0.3, theta_vol=9) + fibre(10)
    assert [expressible(material, s) for s in ("abaqus", "calculix", "febio")] == [0, 1, 1]
