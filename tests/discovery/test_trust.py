"""Refinement, intervals, and what a result says about itself."""

import numpy as np
import pytest
from scipy import stats

import fpdask
from fpdask import Material, Measurement, discover
from fpdask.experiments.homogeneous import nominal_stress
from fpdask.measurements.measurement import Curve
from tests.samples import MATERIALS, measure


def says(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("name", MATERIALS)
def test_refinement_recovers_a_material_between_the_grid_points(name):
    result = discover(measure(MATERIALS[name]), refine=True)
    assert result.model == name
    assert result.parameters == pytest.approx(MATERIALS[name].parameters, rel=1e-5)


def test_refinement_recovers_a_material_from_a_long_record():
    result = discover(measure(MATERIALS["gent"], points=30_000), models="gent", refine=True)
    assert result.parameters == pytest.approx(MATERIALS["gent"].parameters, rel=1e-5)


def test_the_interval_of_a_linear_model_is_students():
    """Points of equal leverage make the sandwich estimate the textbook one."""
    stress = 2 * 0.5 * 0.3 + np.random.default_rng(0).normal(0, 0.003, 12)
    curve = Curve("simple_shear", np.full(12, 0.3), stress)
    result = discover(Measurement((curve,)), models="neo_hooke", refine=True)
    low, high = stats.t.interval(0.9, 11, stress.mean() / 0.6, stats.sem(stress) / 0.6)
    assert np.ptp(result.intervals["c10"]) == pytest.approx(high - low, rel=1e-4)


def test_intervals_hold_the_truth_about_nine_times_in_ten():
    truth, held = MATERIALS["ogden"], []
    for seed in range(60):
        result = discover(measure(truth, noise=0.03, seed=seed), models="ogden", refine=True)
        held += [
            low < truth.parameters[name] < high for name, (low, high) in result.intervals.items()
        ]
    assert 0.8 <= np.mean(held) <= 0.98


def test_sampling_a_misfit_more_densely_does_not_narrow_the_interval():
    def width(points):
        measurement = measure(MATERIALS["gent"], points=points)
        return np.ptp(discover(measurement, models="neo_hooke", refine=True).intervals["c10"])

    assert width(1500) > 0.5 * width(30)


def test_pure_shear_cannot_tell_i1_from_i2_and_the_result_says_what_can():
    measurement = measure(MATERIALS["mooney_rivlin"], tests=["pure_shear"], noise=0.01)
    result = discover(measurement, models=["neo_hooke", "blatz_ko"])
    assert result.alternatives[0].tied
    assert says(result, "other models fit as well")
    assert result.next_test.startswith("An equibiaxial test to stretch 2")

    both = discover(measurement, models="mooney_rivlin", refine=True)
    assert says(both, "cannot determine c10, c01")
    assert both.intervals["c01"] == (-np.inf, np.inf)


def test_a_clear_winner_carries_no_warning():
    result = discover(measure(MATERIALS["ogden"], noise=0.005))
    assert (result.model, result.warnings, result.next_test) == ("ogden", [], None)


def test_a_winner_on_the_edge_of_the_grid_says_so():
    db = fpdask.build_database("paper-homogeneous", models=["ogden"])
    measurement = fpdask.simulate("paper-homogeneous", Material("ogden", theta=1, alpha=13))
    assert says(discover(measurement, db), "alpha sits on the upper edge")
    assert discover(measurement, db, refine=True).parameters["alpha"] == pytest.approx(13)


@pytest.mark.parametrize("largest_strain", [0.02, 0.2, 3.0])
def test_a_material_that_yields_is_called_not_hyperelastic(largest_strain):
    strain = np.linspace(0, largest_strain, 200)
    stress = np.tanh(40 * strain / largest_strain) + 0.3 * strain / largest_strain
    assert says(discover(Measurement((Curve("uniaxial", 1 + strain, stress),))), "hyperelastic")


def test_instability_inside_the_tested_range_is_a_warning():
    truth = Material("yeoh", c10=1, c20=-0.15, c30=0.01)
    stretch = np.linspace(1, 3.5, 40)
    curve = Curve("uniaxial", stretch, nominal_stress(truth, "uniaxial", stretch))
    assert says(discover(Measurement((curve,)), models="yeoh", refine=True), "not Drucker-stable")
