"""Discovery from specimens: other load steps, other sizes, lost points and full fields."""

from dataclasses import replace

import numpy as np
import pytest

import fpdask
from fpdask import FpdaskError, Material, discover
from fpdask.measurements.measurement import Curve

ON_GRID = Material("demiray", theta=6.0, alpha=2.0, theta_vol=3.0)
MODELS = [
    {"name": "neo_hooke", "c10": {"from": 0.5, "to": 8, "count": 16}, "theta_vol": 1},
    {"name": "demiray", "theta": [1, 1.5, 2, 3, 4], "alpha": [1, 1.5, 2, 3, 4], "theta_vol": 1},
]


@pytest.fixture(scope="module")
def db():
    return fpdask.build_database("paper-plate", models=MODELS).compute()


@pytest.fixture(scope="module")
def measurement():
    return fpdask.simulate("paper-plate", ON_GRID)


def changed(measurement, change):
    """The measurement with `change(curve)` in place of each curve, or without it for None."""
    return replace(measurement, curves=tuple(filter(None, map(change, measurement.curves))))


def is_force(curve):
    return curve.quantity.startswith("force")


def test_an_entry_is_found_and_rescaled(db, measurement):
    result = discover(measurement, db)
    assert result.parameters == pytest.approx(ON_GRID.parameters)
    assert result.r2_by_test == pytest.approx({"forces": 1, "displacements": 1})
    assert result.bulk_modulus == pytest.approx(6)
    assert {finding.code for finding in result.findings} == {"unstable", "negative_poisson"}


def test_refinement_recovers_a_material_between_the_grid_points(db):
    truth = Material("demiray", theta=5.43, alpha=2.31, theta_vol=3.21)
    result = discover(fpdask.simulate("paper-plate", truth), db, refine=True)
    assert result.parameters == pytest.approx(truth.parameters, rel=1e-4)


def test_the_grid_and_the_solver_agree_on_what_noise_leaves_open(db):
    truth = Material("demiray", theta=9, alpha=1.5, theta_vol=3)
    for noise, is_open in [(0.002, False), (0.25, True)]:
        noisy = fpdask.simulate("paper-plate", truth, noise=noise, seed=1)
        for refine in (False, True):
            warnings = discover(noisy, db, models="demiray", refine=refine).warnings
            assert any("cannot determine" in warning for warning in warnings) == is_open


def test_another_size_and_other_load_steps_reuse_the_database(db):
    table = fpdask.load_spec("paper-plate").experiment.scaled(length=40, thickness=2.5)
    tested = table.with_loads(np.array([1.0, 2.5, 4.0, 6.0, 8.0, 9.5, 11.0, 13.0]))
    measurement = fpdask.simulate({"experiment": tested.to_table()}, ON_GRID)
    result = discover(measurement, db, length=40, thickness=2.5)
    assert result.parameters == pytest.approx(ON_GRID.parameters, rel=1e-3)
    assert result.r2 > 0.99999
    assert any("1 of 8 points lie outside" in warning for warning in result.warnings)
    with pytest.raises(FpdaskError, match="`length=`"):
        discover(measurement, db)


def test_a_length_that_is_given_with_the_files_is_the_specimens(db, measurement, tmp_path):
    def enlarged(curve):
        return replace(curve, load=40 * curve.load, value=40 * curve.value)

    changed(measurement, enlarged).to_csv(tmp_path / "plate.csv")
    result = discover(fpdask.read_measurement(tmp_path / "plate.csv", length=40), db)
    assert result.specimen.length == pytest.approx(40)
    assert result.r2 == pytest.approx(1)


def test_a_lost_marker_and_a_tear_leave_the_stiffness_right(db, measurement):
    def damage(curve):
        torn = np.where(curve.load > 0.2, np.nan, curve.value)
        return None if curve.quantity in ("ux_3", "uy_3") else replace(curve, value=torn)

    result = discover(changed(measurement, damage), db)
    assert result.parameters == pytest.approx(ON_GRID.parameters)
    assert any("ux_3, uy_3" in warning for warning in result.warnings)


@pytest.mark.parametrize("flipped", [("force_x", "force_y"), ("force_x",)])
def test_forces_of_the_wrong_sign_are_refused(db, measurement, flipped):
    wrong = changed(
        measurement, lambda c: replace(c, value=-c.value) if c.quantity in flipped else c
    )
    with pytest.raises(FpdaskError, match="wrong sign"):
        discover(wrong, db)


def test_another_experiment_is_refused(db, measurement):
    mirrored = changed(measurement, lambda c: c if is_force(c) else replace(c, value=-c.value))
    renamed = changed(measurement, lambda c: Curve(f"{c.quantity}0x", c.load, c.value))
    homogeneous = fpdask.simulate("paper-homogeneous", Material("neo_hooke", c10=1))
    for other in (mirrored, renamed, homogeneous):
        with pytest.raises(FpdaskError, match="another experiment"):
            discover(other, db)
    with pytest.raises(FpdaskError, match="`db=`"):
        discover(measurement)
    with pytest.raises(FpdaskError, match="sums need homogeneous tests"):
        discover(measurement, db, terms=2)


def test_polyconvex_leaves_out_the_isochoric_i2():
    tables = [{"name": "blatz_ko", "c01": 2, "theta_vol": 1}, MODELS[0]]
    db = fpdask.build_database("paper-plate", models=tables).compute()
    measurement = fpdask.simulate("paper-plate", Material("blatz_ko", c01=2, theta_vol=1))
    assert discover(measurement, db).model == "blatz_ko"
    assert discover(measurement, db, polyconvex=True).model == "neo_hooke"


def test_euclids_full_field_gives_its_material(outside_data):
    folder = outside_data / "euclid"
    db = fpdask.build_database(folder / "spec.toml", models=["neo_hooke", "blatz_ko"]).compute()
    result = discover(fpdask.read_measurement(folder / "field.csv", folder / "forces.csv"), db)
    assert result.model == "neo_hooke"
    assert result.parameters == pytest.approx({"c10": 0.5, "theta_vol": 1.5}, rel=1e-6)


def test_a_large_indexed_database_is_weighed_by_its_top_entries(db, tmp_path, monkeypatch):
    fpdask.save_database(db, tmp_path / "db.nc")
    fpdask.build_index(tmp_path / "db.nc")
    noisy = fpdask.simulate(
        "paper-plate", Material("neo_hooke", c10=3, theta_vol=1), noise=0.1, seed=0
    )
    scanned = discover(noisy, tmp_path / "db.nc")
    monkeypatch.setattr("fpdask.discovery.fitting.entries._MOST_SCANNED", 0)
    monkeypatch.setattr("fpdask.discovery.fitting.entries.TOP_ENTRIES", 12)
    led = discover(noisy, tmp_path / "db.nc")
    assert led.material == scanned.material
    assert led.probability == pytest.approx(scanned.probability, abs=0.02)
