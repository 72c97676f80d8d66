"""The cards of a foam: run in CalculiX and felupe, and read back by the others' conventions."""

import runpy
from xml.etree import ElementTree

import numpy as np
import pytest

from fpdask import FpdaskError, Material, export
from tests.export.decks import data_of, needs_calculix, run_calculix, values

STRETCHES = np.array([0.55, 1.15, 0.9])
FOAMS = [
    [(2, 8, 0.0)],
    [(2, 8, 0.1), (0.3, -3, 0.1)],
    [(2, 8, 0.0), (0.3, -3, 0.3), (1, 1.5, 0.1)],
]


def material_of(terms):
    first, *others = (Material("hyperfoam", mu=mu, alpha=alpha, nu=nu) for mu, alpha, nu in terms)
    return sum(others, first)


def cauchy_stresses(terms):
    volume = STRETCHES.prod()
    parts = (
        2 * mu / a * (STRETCHES**a - volume ** (-a * nu / (1 - 2 * nu))) for mu, a, nu in terms
    )
    return sum(parts) / volume


@needs_calculix
@pytest.mark.parametrize("terms", FOAMS, ids=len)
def test_calculix_gives_our_stresses(terms, tmp_path):
    found = run_calculix(export(material_of(terms), "calculix"), np.diag(STRETCHES), tmp_path)
    assert np.diag(found) == pytest.approx(cauchy_stresses(terms), rel=1e-4)


@pytest.mark.parametrize("terms", FOAMS, ids=len)
def test_felupe_gives_our_stresses(terms, tmp_path):
    (tmp_path / "card.py").write_text(export(material_of(terms), "felupe"))
    umat = runpy.run_path(tmp_path / "card.py")["umat"]
    piola = umat.gradient([np.diag(STRETCHES)[..., None, None], None])[0][..., 0, 0]
    cauchy = np.diag(piola) * STRETCHES / STRETCHES.prod()
    assert cauchy == pytest.approx(cauchy_stresses(terms), rel=1e-4)


def test_the_other_solvers_get_their_own_constants_and_a_caution():
    cards = {name: export(material_of(FOAMS[1]), name) for name in ("abaqus", "ansys", "lsdyna")}
    assert data_of(cards["abaqus"], "**")[1] == [2, 8, 0.3, -3, 0.1, 0.1]
    assert "TB,HYPER,1,,2,FOAM" in cards["ansys"]
    assert data_of(cards["ansys"], "!")[1] == pytest.approx([0.5, 8, -0.2, -3, 0.125, 0.125])
    keyword, *rows = data_of(cards["lsdyna"], "$")[0]
    fields = [float(row[at : at + 10]) for row in rows for at in range(0, len(row), 10)]
    assert keyword == "*MAT_HILL_FOAM"
    assert fields == pytest.approx([1, 0, 4.6 * (1 / 3 + 0.125), 0.125, 0.5, -0.2, 8, -3])
    assert all("second hand" in card for card in cards.values())
    febio = ElementTree.fromstring(export(material_of(FOAMS[0]), "febio"))
    assert (febio.get("type"), values(febio)) == (
        "Ogden unconstrained",
        {"c1": 4, "m1": 8, "cp": 0},
    )


@pytest.mark.parametrize(
    ("material", "solver", "options", "why"),
    [
        (material_of(FOAMS[1]), "febio", {}, "ratio of 0"),
        (material_of(FOAMS[2]), "lsdyna", {}, "one Poisson's ratio"),
        (material_of(FOAMS[1] * 2), "calculix", {}, "at most 3"),
        (material_of(FOAMS[0]), "abaqus", {"bulk_modulus": 5}, "bulk_modulus"),
        (material_of(FOAMS[0]) + Material("neo_hooke", c10=1), "abaqus", {}, "terms alone"),
        (material_of(FOAMS[0]) + Material("prony", g=0.5, tau=1), "abaqus", {}, "terms alone"),
    ],
)
def test_what_a_card_cannot_hold_is_refused(material, solver, options, why):
    with pytest.raises(FpdaskError, match=why):
        export(material, solver, **options)
