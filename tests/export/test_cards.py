"""Solver cards: run in CalculiX and felupe, and read back by the other vendors' conventions."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from fpdask import FpdaskError, Material, Model, export
from fpdask.export.cards import SOLVERS
from fpdask.findings import Finding
from fpdask.materials.material import strain_energy
from tests.export.decks import data_of, felupe_card, needs_calculix, run_calculix
from tests.samples import MATERIALS

STRETCHES, BULK = np.array([1.8, 0.9, 0.63]), 20.0
OGDEN = MATERIALS["ogden"]
EXPRESSIBLE = [
    *(MATERIALS[name] for name in ("neo_hooke", "blatz_ko", "mooney_rivlin", "yeoh", "ogden")),
    MATERIALS["arruda_boyce"],
    OGDEN + Material("ogden", theta=0.02, alpha=-3.5),
    OGDEN + MATERIALS["neo_hooke"] + MATERIALS["blatz_ko"],
    Material("yeoh", c10=0.3, c20=0, c30=0.004) + MATERIALS["blatz_ko"],
    Material("extended_tube", gc=0.3, delta=0, ge=0.2, beta=0.5),
]
TUBE, CARROLL = MATERIALS["extended_tube"], MATERIALS["carroll"]


def cauchy_stresses(material, stretches, pressure):
    """From our energy by central differences, plus the solver's own volumetric stress."""
    steps = np.exp(1e-6 * np.eye(3))
    up, down = (strain_energy(material, stretches[:, None] * s) for s in (steps, 1 / steps))
    return (up - down) / 2e-6 / stretches.prod() + pressure


def normal_stresses(card, folder):
    return np.diag(run_calculix(card, np.diag(STRETCHES), folder))


@needs_calculix
@pytest.mark.parametrize("material", EXPRESSIBLE, ids=lambda material: material.model)
def test_calculix_gives_our_stresses(material, tmp_path):
    volume = STRETCHES.prod()
    is_series = material.model == "arruda_boyce"
    pressure = BULK * ((volume - 1 / volume) / 2 if is_series else volume - 1)
    found = normal_stresses(export(material, "calculix", bulk_modulus=BULK), tmp_path)
    assert found == pytest.approx(cauchy_stresses(material, STRETCHES, pressure), rel=1e-4)


@needs_calculix
def test_a_measured_bulk_modulus_goes_into_the_card(tmp_path):
    material = Material("mooney_rivlin", c10=0.3, c01=0.1, theta_vol=4)
    found = normal_stresses(export(material, "calculix"), tmp_path)
    assert found == pytest.approx(cauchy_stresses(material, STRETCHES, 0), rel=1e-4)


@pytest.mark.parametrize(
    "material",
    [*EXPRESSIBLE, OGDEN + MATERIALS["yeoh"], TUBE, CARROLL, TUBE + CARROLL],
    ids=lambda material: material.model,
)
def test_felupe_gives_our_stresses(material, tmp_path):
    umat = felupe_card(material, tmp_path)["umat"]
    piola = umat.gradient([np.diag(STRETCHES)[..., None, None], None])[0][..., 0, 0]
    expected = cauchy_stresses(material, STRETCHES, BULK * (STRETCHES.prod() - 1))
    assert np.diag(piola) * STRETCHES / STRETCHES.prod() == pytest.approx(expected, rel=1e-4)


TWO_TERMS = Material("ogden", theta=0.5, alpha=3) + Material("blatz_ko", c01=0.25)


def test_abaqus_takes_two_mu_over_alpha_squared_and_can_be_incompressible():
    lines, numbers = data_of(export(TWO_TERMS, "abaqus", name="seal"), "**")
    assert lines[:2] == ["*MATERIAL, NAME=seal", "*HYPERELASTIC, OGDEN, N=2"]
    assert numbers == [2.25, 3, 0.5, -2, 0, 0]


@pytest.mark.parametrize(
    ("material", "option", "expected"),
    [
        (TWO_TERMS, "2,OGDEN", [1.5, 3, -0.5, -2, 0.1, 0]),
        (Material("neo_hooke", c10=0.4), ",NEO", [0.8, 0.1]),
        (Material("gent", theta=5, alpha=0.02), ",GENT", [0.2, 50, 0.1]),
    ],
)
def test_ansys_takes_mu_over_alpha_and_the_shear_modulus(material, option, expected):
    lines, numbers = data_of(export(material, "ansys", bulk_modulus=BULK), "!")
    assert (lines[0], numbers) == (f"TB,HYPER,1,,{option}", pytest.approx(expected))


def test_carroll_without_i2_is_a_series_of_four_terms():
    material = Material("carroll", c1=0.2, c4=0.001, c2=0)
    lines, numbers = data_of(export(material, "abaqus"), "**")
    assert lines[1] == "*HYPERELASTIC, REDUCED POLYNOMIAL, N=4"
    stretches = np.array([2.0, 1.0, 0.5])
    series = sum(c * (stretches @ stretches - 3) ** i for i, c in enumerate(numbers[:4], 1))
    assert series == pytest.approx(strain_energy(material, stretches))


def test_lsdyna_has_fields_of_ten_characters_and_c11_before_c20():
    material = Material("yeoh", c10=0.5, c20=-0.0123456789, c30=1.23456789e-7)
    lines, _ = data_of(export(material, "lsdyna", bulk_modulus=1000, density=1.1e-9), "$")
    head, constants = ([float(x) for x in re.findall(".{10}", line)] for line in lines[1:])
    assert lines[0] == "*MAT_HYPERELASTIC_RUBBER"
    assert head == pytest.approx([1, 1.1e-9, 2998 / 6002, 0], rel=1e-7)
    assert constants == pytest.approx([0.5, 0, 0, -0.0123456789, 0, 1.23456789e-7], rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_card_says_which_modes_are_untested(solver):
    untested = Finding("untested", "Untested: equibiaxial is ±40 %.\n*STEP --> $x")
    findings = [untested, Finding("poor_fit", "The fit is poor.")]
    result = SimpleNamespace(material=OGDEN, unit="MPa", findings=findings)
    card = export(result, solver, bulk_modulus=BULK)
    (line,) = (line for line in card.splitlines() if "Untested" in line)
    assert re.fullmatch(r"(\*\*|[!$#]|<!--) Untested: equibiaxial is \+/-40 %. \*STEP .*", line)
    assert "poor" not in card


OWN = Model("own", "c * (I1 - 3)**1.5", ranges={"c": 1})


@pytest.mark.parametrize(
    ("material", "solver", "options", "message"),
    [
        (MATERIALS["demiray"], "ansys", {}, 'solver="ansys"'),
        (MATERIALS["gent"], "abaqus", {}, 'solver="abaqus"'),
        (CARROLL, "abaqus", {}, 'solver="abaqus".*has a card for febio, felupe'),
        (TUBE, "ansys", {}, "ETUBE are not confirmed"),
        (TUBE, "calculix", {"bulk_modulus": 9}, 'solver="calculix"'),
        (OGDEN + MATERIALS["yeoh"], "calculix", {"bulk_modulus": 9}, 'solver="calculix"'),
        (Material(OWN, c=1), "abaqus", {"bulk_modulus": 9}, "no built-in model"),
        (Material("neo_hooke", c10=1, theta_vol=90), "lsdyna", {}, "bulk_modulus=180"),
        (OGDEN, "calculix", {}, "bulk_modulus="),
        (OGDEN, "calculix", {"bulk_modulus": 1e11}, "far softer"),
        (OGDEN, "febio", {"bulk_modulus": -1}, "bulk modulus"),
        (OGDEN, "abaqus", {"name": "a\n*STEP"}, "cannot name"),
        (OGDEN, "nastran", {}, "unknown format"),
    ],
)
def test_what_cannot_be_written_exactly_is_refused(material, solver, options, message):
    with pytest.raises(FpdaskError, match=message):
        export(material, solver, **options)
