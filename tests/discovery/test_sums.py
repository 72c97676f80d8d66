"""Sums of terms."""

import numpy as np
import pytest

import fpdask
from fpdask import Material, Measurement, discover
from fpdask.measurements.measurement import Curve
from tests.samples import MATERIALS, measure


@pytest.fixture
def measured(outside_data):
    return lambda name: fpdask.read_measurement(outside_data / "measured" / f"{name}.csv")


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("treloar1944", 0.998),
        ("meunier2008", 0.996),
        ("kawamura2001_pdms", 0.9921),  # what the authors' package reaches
        ("james1975_biaxial", 0.995),  # no sum of any length passes 0.9959
    ],
)
def test_three_terms_fit_real_rubber(measured, name, least):
    result = discover(measured(name), terms=3)
    assert result.r2 >= least
    assert len(result.material.terms) <= 3
    for term in result.material.terms:
        assert sum(term.parameters[name] != 0 for name in term.model.stiffness) == 1
        assert all(term.parameters[name] >= 0 for name in term.model.stiffness)
    assert discover(measured(name), terms=3).material == result.material


def test_auto_takes_several_terms_for_real_rubber_and_shows_each_count(measured):
    result = discover(measured("treloar1944"), terms="auto")
    assert len(result.material.terms) > 1
    assert [len(fit.material.terms) for fit in result.term_counts] == [1, 2, 3, 4]
    assert np.all(np.diff([fit.score for fit in result.term_counts]) > 0)


@pytest.mark.parametrize(("noise", "seed"), [(0, 0), (0.01, 1), (0.01, 2), (0.05, 3)])
def test_neo_hooke_stays_one_term(noise, seed):
    result = discover(measure(MATERIALS["neo_hooke"], noise=noise, seed=seed), terms="auto")
    assert len(result.material.terms) == 1


def test_neo_hooke_stays_one_term_when_the_noise_grows_with_the_stress():
    random = np.random.default_rng(0)
    clean = measure(MATERIALS["neo_hooke"]).curves
    noisy = [Curve(c.quantity, c.load, c.value * random.normal(1, 0.03, 20)) for c in clean]
    assert len(discover(Measurement(tuple(noisy)), terms="auto").material.terms) == 1


def test_a_term_between_the_grid_points_does_not_earn_a_second():
    assert discover(measure(MATERIALS["ogden"]), terms="auto").model == "ogden"


@pytest.mark.parametrize("names", [("neo_hooke", "ogden"), ("blatz_ko", "gent")])
def test_refinement_recovers_a_sum(names):
    truth = MATERIALS[names[0]] + MATERIALS[names[1]]
    result = discover(measure(truth), terms=2, refine=True)
    assert result.model == truth.model
    assert result.parameters == pytest.approx(truth.parameters, rel=1e-5)


@pytest.mark.parametrize("terms", [None, 2])
def test_polyconvex_keeps_out_small_exponents_and_negative_stiffnesses(terms):
    for truth in (Material("ogden", theta=3, alpha=0.4), MATERIALS["yeoh"]):
        result = discover(measure(truth), terms=terms, polyconvex=True, refine=True)
        for material in [result.material, *(rival.material for rival in result.alternatives)]:
            for term in material.terms:
                values = dict(term.parameters)
                assert term.model.name != "ogden" or abs(values.pop("alpha")) >= 1
                assert min(values.values()) >= 0


@pytest.mark.parametrize("solver", ["abaqus", "calculix", "ansys", "lsdyna", "febio", "felupe"])
def test_a_sum_found_for_a_solver_can_be_exported_to_it(measured, solver):
    result = discover(measured("treloar1944"), terms=3, solver=solver)
    assert result.r2 > 0.997
    assert fpdask.export(result, solver, bulk_modulus=2000, density=1e-9)


def test_two_exponents_that_trade_against_each_other_are_both_found():
    truth = Material("ogden", theta=0.6, alpha=1.2) + Material("ogden", theta=0.004, alpha=4.5)
    result = discover(measure(truth, stretch=4), terms=2)
    assert result.parameters == pytest.approx(truth.parameters, rel=1e-6)


def test_a_stored_sum_competes_with_the_sums_of_stored_terms():
    stretches = {"from": 0.7, "to": 2, "count": 15}
    models = [
        {"name": "neo_hooke", "c10": 1},
        {"name": "neo_hooke + ogden", "c10_1": 1, "theta_2": [0.01, 0.04], "alpha_2": [4, 5]},
    ]
    spec = {"experiment": {"kind": "homogeneous", "uniaxial": stretches}, "models": models}
    db = fpdask.build_database(spec).compute()
    truth = Material("neo_hooke + ogden", c10_1=0.5, theta_2=0.02, alpha_2=5)
    measurement = fpdask.simulate(spec, truth, noise=0.002, seed=0)
    assert discover(measurement, db, terms=2).parameters == pytest.approx(
        truth.parameters, rel=0.01
    )
    assert discover(measurement, db, terms=1).model == "neo_hooke"
