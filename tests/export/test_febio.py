"""FEBio's cards: against runs of FEBio 4.11, and read back by the formulas of its source.

Each file of febio_runs/ has a material, the card that was run on one element, and the Cauchy
stresses that FEBio gave: along a history in three dimensions, and at three changes of volume.
"""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from fpdask import FpdaskError, Material, Model, export
from fpdask.export.cards import expressible
from fpdask.materials import paths
from fpdask.materials.material import strain_energy
from fpdask.materials.response import stresses
from fpdask.results.json_form import read_material
from tests.export.decks import BULK, febio_card, febio_energy, values
from tests.samples import MATERIALS

RUNS = sorted((Path(__file__).parent / "febio_runs").glob("*.json"))
FEBIO_ORDER = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)]
NUMBER = r"-?\d+\.?\d*(?:e[-+]?\d+)?"


@pytest.mark.parametrize("file", RUNS, ids=lambda file: file.stem)
def test_febio_gave_our_stresses(file):
    run, (material, _) = json.loads(file.read_text()), read_material(file)
    path = paths.Path(np.moveaxis(run["gradients"], 0, -1), np.array(run["time"]))
    ours, theirs = np.array(stresses(material, path, FEBIO_ORDER)), np.transpose(run["stresses"])
    theirs[:3] -= theirs[2]  # at constant volume the pressure is free, and ours frees axis 3
    assert ours == pytest.approx(theirs, abs=1e-9 * np.abs(ours).max())
    assert run["bulk_modulus"] * (np.array(run["volumes"]) - 1) == pytest.approx(run["pressures"])


@pytest.mark.parametrize("file", RUNS, ids=lambda file: file.stem)
def test_today_s_card_is_the_one_that_was_run(file):
    run, (material, _) = json.loads(file.read_text()), read_material(file)
    card = export(material, "febio", bulk_modulus=run["bulk_modulus"])
    ours, theirs = (ElementTree.canonicalize(text, strip_text=True) for text in (card, run["card"]))
    assert re.split(NUMBER, ours) == re.split(NUMBER, theirs)
    numbers = [np.array(re.findall(NUMBER, text), dtype=float) for text in (ours, theirs)]
    assert numbers[0] == pytest.approx(numbers[1], rel=1e-12)


def own(text, **parameters):
    ranges = dict(parameters)
    return Material(Model("own", text, ranges=ranges), **parameters)


OWN = [
    own("c * (I1 - 3) + d * log(I2 / 3)", c=0.3, d=0.1),
    own("c * ((1 + b * (I1 - 3) / n)**n - 1)", c=0.3, b=0.2, n=2.5),
    own("c * (I1 - 3)**n + d * (I1 - 3) * (I2 - 3)", c=0.3, n=2, d=1e-9),
    own("c * (I1 - 3) / (1 - b * (I1 - 3)) + d * (sqrt(I2) - sqrt(3))", c=0.3, b=0.01, d=0.2),
    own("c * (exp(b * I2) - exp(3 * b))", c=0.3, b=0.4),
]
SUMS = [
    MATERIALS["demiray"] + MATERIALS["gent"] + MATERIALS["blatz_ko"],
    MATERIALS["yeoh"] + MATERIALS["ogden"] + MATERIALS["holzapfel"] + MATERIALS["arruda_boyce"],
]


@pytest.mark.parametrize(
    "material", [*MATERIALS.values(), *SUMS, *OWN], ids=lambda material: material.model
)
def test_the_card_has_our_energy(material):
    element = febio_card(material)
    assert (values(element)["k"], values(element)["pressure_model"]) == (BULK, 2)
    for stretches in np.array([[1.25, 1.0, 0.8], [0.8, 0.8, 1 / 0.64]]):
        expected = strain_energy(material, stretches)
        assert febio_energy(element, np.diag(stretches)) == pytest.approx(expected, rel=1e-10)


def test_yeoh_avoids_the_class_whose_stress_is_wrong():
    element = febio_card(Material("yeoh", c10=0.5, c20=0.1, c30=1e-7))
    assert element.get("type") == "uncoupled hyperelastic"
    assert element.find("W").text == "0.5*(I1-3)+0.1*(I1-3)^2+0.0000001*(I1-3)^3"


@pytest.mark.parametrize(
    "material",
    [
        own("c * (exp(b * (I1 - 3)**2) - 1)", c=1, b=0.1),
        own("c * (exp(b * (I1 + I2 - 6)) - 1)", c=1, b=0.1),
        own("c * (I1 - 3) * (I2 - 3) * exp(b * (I1 - 3))", c=1, b=0.1),
        own("c * (I1 - 3)**1.5", c=1),
        own("c * (l1**3 + l2**3 + l3**3 - 3)", c=1),
        own("c * (" + " + ".join(f"(I1 - 3)**{i} / 7" for i in range(1, 25)) + ")", c=1),
    ],
)
def test_what_its_algebra_would_get_wrong_is_refused(material):
    assert not expressible(material, "febio")
    with pytest.raises(FpdaskError, match=r'differentiates only some.*solver="febio"'):
        febio_card(material)
