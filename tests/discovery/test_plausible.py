"""Predicting what was not tested: the plausible material, its bands and its probability."""

import numpy as np
import pytest

import fpdask
from fpdask import Material, Measurement, discover
from fpdask.experiments.homogeneous import nominal_stress
from tests.samples import MATERIALS, measure


@pytest.mark.parametrize(
    "options", [{}, {"terms": 3, "refine": True}, {"solver": "abaqus"}], ids=str
)
@pytest.mark.parametrize("name", ["treloar1944", "yohsuke2011_gel"])
def test_tension_alone_predicts_the_other_modes(outside_data, name, options):
    tension, *unseen = fpdask.read_measurement(outside_data / "measured" / f"{name}.csv").curves
    result = discover(Measurement((tension,)), **options)
    bands = {band.test: band for band in result.predictions}
    for curve in unseen:
        gap = nominal_stress(result.material, curve.quantity, curve.load) - curve.value
        assert np.linalg.norm(gap) < 0.3 * np.linalg.norm(curve.value)
        band = bands[curve.quantity]
        low, high = (np.interp(curve.load, band.load, end) for end in (band.low, band.high))
        assert not band.tested
        assert np.mean((low <= curve.value) & (curve.value <= high)) >= 0.8
    assert any(w.startswith("Untested: equibiaxial") for w in result.warnings)
    assert all(value == 0 or abs(value) > 1e-12 for value in result.parameters.values())


def test_the_card_repeats_the_warning_and_score_keeps_the_papers_rule():
    measurement = measure(MATERIALS["gent"], stretch=2.5, tests=["uniaxial"], noise=0.01)
    assert "Untested: equibiaxial" in fpdask.export(
        discover(measurement, solver="abaqus"), "abaqus"
    )
    by_score = discover(measurement, select="score")
    assert by_score.score >= max(rival.score for rival in by_score.alternatives)
    assert by_score.probability + sum(
        r.probability for r in by_score.alternatives
    ) == pytest.approx(1)


@pytest.mark.parametrize("name", [n for n in MATERIALS if n not in ("carroll", "extended_tube")])
def test_clean_tension_comes_back_as_by_the_score(name):
    measurement = measure(MATERIALS[name], tests=["uniaxial"])
    assert discover(measurement).material == discover(measurement, select="score").material


def test_stiff_compression_overrules_the_prior():
    brain = Material("ogden", theta=0.0055, alpha=-21.5)
    spec = {
        "experiment": {"kind": "homogeneous", "uniaxial": {"from": 0.9, "to": 1.1, "count": 33}}
    }
    result = discover(fpdask.simulate(spec, brain, noise=0.01, seed=0))
    assert result.model == "ogden"
    assert result.parameters["alpha"] == pytest.approx(-21.5, rel=0.05)


def test_noise_does_not_let_a_flexible_model_beat_neo_hooke():
    noisy = (measure(MATERIALS["neo_hooke"], noise=0.02, seed=seed) for seed in range(8))
    assert sum(discover(each).model == "neo_hooke" for each in noisy) >= 7


def test_the_wrong_kind_of_shear_is_named():
    truth, shears = MATERIALS["neo_hooke"], np.linspace(0, 1.5, 20)
    tension = 1 + shears, nominal_stress(truth, "uniaxial", 1 + shears)
    sheared = 1 + shears, nominal_stress(truth, "simple_shear", shears)
    result = discover(Measurement.from_arrays(uniaxial=tension, pure_shear=sheared))
    assert any("`simple_shear=`" in f.message for f in result.findings if f.code == "other_shear")


@pytest.mark.parametrize(
    "truth",
    [
        Material("gent", theta=2, alpha=0.09),
        Material("mooney_rivlin", c10=0.1, c01=0.5),
        Material("ogden", theta=1, alpha=-4),
    ],
    ids=lambda material: material.model,
)
def test_the_data_decides_the_values_of_a_named_model(truth):
    tension = measure(truth, stretch=3, tests=["uniaxial"], noise=0.005)
    result = discover(tension, models=truth.model)
    assert result.parameters == pytest.approx(truth.parameters, rel=0.06)


def test_a_named_model_that_misses_the_data_keeps_the_plausible_sign(outside_data):
    tension, *_ = fpdask.read_measurement(outside_data / "measured" / "yohsuke2011_gel.csv").curves
    result = discover(Measurement((tension,)), models="ogden")
    assert result.parameters["alpha"] > 0
    assert result.r2 > 0.97


def test_the_prior_gives_way_among_several_models():
    tension = measure(
        Material("gent", theta=2, alpha=0.09), stretch=3, tests=["uniaxial"], noise=0.005
    )
    assert discover(tension, models=["gent", "neo_hooke"]).r2 > 0.99


def test_a_much_closer_fit_is_named():
    def messages(truth):
        result = discover(measure(truth, stretch=3, tests=["uniaxial"], noise=0.005))
        return [finding.message for finding in result.findings if finding.code == "closer_fit"]

    [message] = messages(Material("mooney_rivlin", c10=0.1, c01=0.5))
    assert 'select="score"' in message
    assert not messages(Material("mooney_rivlin", c10=0.5, c01=0.05))


def test_among_all_models_a_closer_fit_is_only_named(outside_data):
    path = outside_data / "more_materials" / "brain_cortex.csv"
    tests = {c.quantity: (c.load, c.value) for c in fpdask.read_measurement(path).curves}
    stretch, stress = tests["uniaxial"]
    pulled = stretch >= 1
    seen = tests | {"uniaxial": (stretch[pulled], stress[pulled])}
    result = discover(Measurement.from_arrays(**seen), prior="tissue")
    gap = nominal_stress(result.material, "uniaxial", stretch[~pulled]) - stress[~pulled]
    assert np.linalg.norm(gap) < 0.15 * np.linalg.norm(stress[~pulled])
    assert "closer_fit" in [finding.code for finding in result.findings]
