"""A build with a tolerance takes the route of any other, and never claims more than is true."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask import FpdaskError
from fpdask.database import batches
from fpdask.database.interpolation import rounds
from fpdask.database.storage.open import as_database
from fpdask.database.storage.source import MANIFEST
from fpdask.database.summary import accuracy_of
from tests.database.helpers import NEO_HOOKE, OGDEN, assert_holds, identity, spec_of, stamps
from tests.experiments.solver.bodies import block

BODY = block([1.0], cells=3)
PULLED = {
    "kind": "specimen",
    "state": "plane_strain",
    "loads": [0.1, 0.2, 0.3],
    "markers": [[0.5, 0.5], [0.3, 0.7]],
    "mesh": {"points": BODY.points.tolist(), "triangles": BODY.triangles.tolist()},
    "boundary": [
        {"where": {"x": 0.0}, "ux": 0.0, "uy": 0.0},
        {"where": {"x": 1.0}, "ux": 1.0, "force": "force_x"},
    ],
}
DEMIRAY = {
    "name": "demiray",
    "alpha": {"from": 0.1, "to": 3, "count": 50},
    "theta": {"from": 0.1, "to": 10, "count": 45, "scale": "log"},
    "theta_vol": 1.0,
}
# Its first entries have no stiffness, and so no solution.
SIGNED = {"name": "neo_hooke", "c10": {"from": -0.1, "to": 3, "count": 311}, "theta_vol": 1.0}
OTHER = {"name": "neo_hooke", "c10": {"from": 4, "to": 9, "count": 100}, "theta_vol": 1.0}
SPEC = spec_of(DEMIRAY, SIGNED, experiment=PULLED)
TOLERANCE = 1e-4


def other(tolerance):
    return fpdask.build_database(spec_of(OTHER, experiment=PULLED), tolerance=tolerance)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    path = tmp_path_factory.mktemp("tolerance") / "db.nc"
    fpdask.save_database(fpdask.build_database(SPEC, tolerance=TOLERANCE), path)
    return path


@pytest.fixture(scope="module")
def solved():
    return fpdask.build_database(SPEC).compute()


def test_entries_are_within_the_tolerance_of_solved_ones(built, solved):
    db = fpdask.open_database(built).compute()
    xr.testing.assert_identical(db.converged, solved.converged)
    errors = np.sqrt(((db.fingerprint - solved.fingerprint) ** 2).sum("component"))
    for name in ("force_norm", "displacement_norm"):
        errors = np.maximum(errors, abs(db[name] / solved[name] - 1).fillna(0))
    is_solved = db.interpolation_error.isnull()
    assert 1e-6 < errors.max() < TOLERANCE and errors[is_solved].max() < 1e-6
    assert is_solved.mean() < 0.2 and is_solved[~db.converged].all() and not db.converged.all()
    assert errors.max() / 4 < db.interpolation_error.max() < TOLERANCE
    squares = (db.fingerprint[:, db.converged] ** 2).groupby("kind").sum()
    np.testing.assert_allclose(squares, 1, rtol=1e-14)


def test_the_numbers_depend_on_neither_the_route_nor_the_workers(built, tmp_path, monkeypatch):
    db = fpdask.build_database(SPEC | {"tolerance": TOLERANCE})
    assert_holds(built, db)
    monkeypatch.setattr(rounds, "worker_count", lambda: 50)
    monkeypatch.setattr(rounds, "_MOST_BYTES_AT_ONCE", 1)  # each grid is then finished by itself
    monkeypatch.setattr(rounds, "MOST_BYTES", 1)
    fpdask.save_database(db, tmp_path / "db")
    assert identity(tmp_path / "db") == identity(built)


def test_a_grid_within_a_workers_share_is_refined_in_one_task(monkeypatch):
    spec, tasks = fpdask.load_spec(SPEC, tolerance=TOLERANCE), []

    def run(calls):
        tasks.append(len(calls))
        return [call(spec) for _, call in calls]

    def refined(workers):
        tasks.clear()
        monkeypatch.setattr(rounds, "worker_count", lambda: workers)
        ((_, refinements),) = rounds.refined_on_workers(spec, range(len(spec.grids)), run)
        return refinements

    alone = refined(workers=1)
    assert tasks == [len(alone)]
    spread = refined(workers=50)
    assert len(tasks) > 3 and spread.keys() == alone.keys()
    for grid, refinement in spread.items():
        np.testing.assert_array_equal(refinement.solved.rows, alone[grid].solved.rows)


def test_a_stopped_or_damaged_build_comes_out_the_same(built, tmp_path):
    db, path = fpdask.build_database(SPEC, tolerance=TOLERANCE), tmp_path / "db"

    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fpdask.save_database(db, path, progress=stop)
    fpdask.save_database(db, path)
    assert identity(path) == identity(built)
    lost, *kept = sorted(stamps(path).items())
    (path / lost[0]).unlink()
    fpdask.save_database(db, path)
    fpdask.verify_database(path)
    assert identity(path) == identity(built) and set(kept) < set(stamps(path).items())


def test_shards_of_another_tolerance_are_never_taken_for_its_own():
    specs = [fpdask.load_spec(SPEC, tolerance=each) for each in (None, 1e-3, 1e-4)]
    names = [batch.name for spec in specs for batch in batches.batches_of(spec)]
    assert len(set(names)) == len(names)


def test_info_says_what_was_solved_and_the_largest_error(built, cli, tmp_path):
    db, facts = fpdask.open_database(built), json.loads(cli("info", built, "--json").out)
    errors = db.interpolation_error.values
    assert (facts["format"], facts["tolerance"]) == (2, TOLERANCE)
    assert facts["solved"] == np.isnan(errors).sum() == facts["entries"] - facts["interpolated"]
    assert facts["largest_error"] == np.nanmax(errors)
    text = cli("info", built).out
    assert f"{facts['solved']} ({facts['interpolated']:,} interpolated)" in text
    assert f"{facts['largest_error']:.2g}" in text

    fpdask.save_database(db.isel(entry=np.isnan(errors)), tmp_path / "solved.nc")
    assert f"{facts['solved']} (0 interpolated)" in cli("info", tmp_path / "solved.nc").out
    assert accuracy_of(db.where(db["load"] > 0.15)) == accuracy_of(db)
    fpdask.save_database(db.drop_vars("interpolation_error"), tmp_path / "bare.nc")
    assert "not known" in cli("info", tmp_path / "bare.nc").out
    with pytest.raises(FpdaskError, match="interpolation_error was dropped"):
        fpdask.open_database([built, tmp_path / "bare.nc"])

    assert "0.001" in cli("info", "plate", "--tolerance", "1e-3").out
    assert "applies to a spec" in cli("info", built, "--tolerance", "1e-3").err


@pytest.mark.parametrize(
    ("tolerances", "name"),
    [((None, 1e-3), "db.nc"), ((None, 1e-3), "db"), ((1e-5, 1e-2), "db.nc")],
    ids=str,
)
def test_joined_databases_have_the_largest_tolerance(tolerances, name, tmp_path):
    first, second = map(other, tolerances)
    output = tmp_path / name
    paths = [tmp_path / "first.nc", tmp_path / "second.nc"]
    for db, path in zip((first, second), paths, strict=True):
        fpdask.save_database(db, path)
    counts = [accuracy_of(fpdask.open_database(path))["interpolated"] for path in paths]
    fpdask.save_database(first, output)
    fpdask.save_database(second, output, append=True)
    plain = xr.concat([xr.load_dataset(path) for path in paths], "entry", data_vars="minimal")
    concatenated = xr.concat([first, second], "entry", data_vars="minimal")
    for joined in (output, paths, concatenated, plain, plain):
        accuracy = accuracy_of(db := as_database(joined))
        assert accuracy["tolerance"] == db.attrs["tolerance"] == max(filter(None, tolerances))
        assert accuracy["interpolated"] == sum(counts) > 0 and db.attrs["fpdask_format"] == 2
    if output.is_dir():  # so that earlier releases refuse it
        assert json.loads((output / MANIFEST).read_text())["fpdask_format"] == 2


def test_without_a_tolerance_nothing_is_added_and_the_name_is_a_users_own(tmp_path):
    db = fpdask.build_database(spec_of(NEO_HOOKE))
    assert "tolerance" not in db.attrs and "interpolation_error" not in db
    fpdask.save_database(db.assign_attrs(tolerance=0.5), tmp_path / "db.nc")
    opened = fpdask.open_database(tmp_path / "db.nc")
    assert opened.attrs["fpdask_format"] == 1 and accuracy_of(opened)["tolerance"] is None


def test_closed_forms_are_all_solved():
    db, exact = (fpdask.build_database(spec_of(OGDEN), tolerance=x).compute() for x in (0.01, None))
    xr.testing.assert_identical(db.fingerprint, exact.fingerprint)
    assert db.attrs["tolerance"] == 0.01 and db.interpolation_error.isnull().all()


def test_discovery_and_the_index_work_as_on_a_solved_database(built, solved, tmp_path):
    index = fpdask.build_index(shutil.copy(built, tmp_path))
    queries = solved.fingerprint[:, 7:2000:97].T.values
    found = fpdask.match(index, queries)["entry"].values.ravel()
    np.testing.assert_array_equal(found, fpdask.match(built, queries)["entry"].values.ravel())
    np.testing.assert_array_equal(found, np.arange(7, 2000, 97))

    material = fpdask.Material("demiray", alpha=1.234, theta=0.777, theta_vol=1.0)
    measurement = fpdask.simulate(SPEC, material)
    ours, theirs = (fpdask.discover(measurement, db) for db in (tmp_path / built.name, solved))
    assert ours.material.parameters == pytest.approx(theirs.material.parameters, rel=1e-3)
    assert ours.probability == pytest.approx(theirs.probability, abs=0.01)
    assert [each.code for each in ours.findings] == [each.code for each in theirs.findings]
    refined = fpdask.discover(measurement, built, refine=True)
    assert refined.material.parameters == pytest.approx(material.parameters, rel=1e-4)


@pytest.mark.parametrize("value", [0, -1e-4, 0.5, 1e4, np.nan, np.inf, "1e-4", True, [1e-4]])
def test_a_tolerance_must_be_a_small_positive_number(value):
    with pytest.raises(FpdaskError, match="`tolerance=` must be"):
        fpdask.build_database(SPEC, tolerance=value)
    with pytest.raises(FpdaskError, match=r"^tolerance must be"):
        fpdask.load_spec(SPEC | {"tolerance": value})


def test_the_keyword_replaces_the_key_and_is_never_ignored():
    spec = fpdask.load_spec(SPEC | {"tolerance": 1e-2}, tolerance=1e-3)
    assert spec.tolerance == 1e-3
    with pytest.raises(FpdaskError, match="already loaded"):
        fpdask.build_database(spec, tolerance=1e-4)
    own = {"name": "own", "energy": "interpolation_error * (I1 - 3)", "interpolation_error": 1}
    assert "interpolation_error" in fpdask.build_database(spec_of(own)).coords
    with pytest.raises(FpdaskError, match="Rename that parameter"):
        fpdask.load_spec(spec_of(own), tolerance=1e-3)
