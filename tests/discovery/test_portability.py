"""Among fits that predict equally well, the winner is the one that most solvers have."""

from pathlib import Path

import numpy as np
import pytest

import fpdask
from fpdask import Material
from fpdask.experiments.homogeneous import nominal_stress
from fpdask.export.cards import SOLVERS, expressible, solver_count
from tests.samples import MATERIALS, codes, measure

TENSION = Path(__file__).parents[2] / "examples" / "data" / "tension.csv"


def test_a_sum_from_one_test_gives_way_to_one_with_more_cards_and_like_predictions():
    measurement = fpdask.read_measurement(uniaxial=TENSION)
    result = fpdask.discover(measurement, terms=2)
    closest = fpdask.discover(measurement, terms=2, solver="felupe")
    assert expressible(result.material, "abaqus") and not expressible(closest.material, "abaqus")
    assert 0 < closest.r2 - result.r2 < 0.0025
    for band in closest.predictions:
        stress = nominal_stress(result.material, band.mode.name, band.load)
        assert np.linalg.norm(stress - band.model) < band.spread * np.linalg.norm(stress) / 2
    [finding] = (each for each in result.findings if each.code == "more_solvers")
    assert (
        closest.model in finding.message and closest.model == result.alternatives[0].material.model
    )
    assert result.term_counts[1].material == result.material
    assert "more_solvers" not in codes(closest)


def test_a_tie_between_whole_models_goes_to_the_one_with_more_cards():
    """At this mild stiffening, Demiray's energy and Arruda and Boyce's are alike in every mode."""
    measurement = measure(Material("demiray", theta=20, alpha=0.02), noise=0.01, seed=1)
    models = ["demiray", "arruda_boyce"]
    assert fpdask.discover(measurement, models=models, select="score").model == "demiray"
    assert fpdask.discover(measurement, models=models).model == "arruda_boyce"


@pytest.mark.parametrize("noise", [0, 0.01])
def test_data_that_shows_its_model_keeps_it(noise):
    result = fpdask.discover(measure(MATERIALS["demiray"], noise=noise, seed=1), refine=True)
    assert result.model == "demiray"


def test_the_quick_count_is_that_of_the_cards():
    fibres = Material("pair_exp", k1=1, k2=2, kappa=0.1, angle=30)
    extras = [MATERIALS["ogden"], fibres, Material("prony", g=0.5, tau=1)]
    for material in [*MATERIALS.values(), *(m + x for m in MATERIALS.values() for x in extras)]:
        assert solver_count(material) == sum(expressible(material, each) for each in SOLVERS)
