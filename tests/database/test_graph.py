"""A specimen's grid, built from a coarse grid in many small tasks."""

import math
import time
from itertools import pairwise

import dask
import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask.database import batches, graph
from fpdask.database.batches import edges_of, shared_out
from fpdask.database.storage import joining
from fpdask.experiments.specimen.specimen import Specimen
from tests.database.helpers import assert_holds, spec_of, wait_until
from tests.experiments.solver.bodies import block

BODY = block([1.0], cells=5)
DEMIRAY = {
    "name": "demiray",
    "alpha": {"from": 0.1, "to": 3, "count": 30},
    "theta": {"from": 0.1, "to": 10, "count": 40, "scale": "log"},
    "theta_vol": 1.0,
}
# Under compression it buckles, in the first quarter.
BUCKLING = {
    "name": "demiray",
    "alpha": 1,
    "theta": [*np.geomspace(1e-3, 3e-3, 16), *np.geomspace(0.5, 5, 48)],
    "theta_vol": 1,
}


def specimen(*models, loads=(0.1, 0, 0.3, -0.02)):
    experiment = {
        "kind": "specimen",
        "state": "plane_strain",
        "loads": list(loads),
        "markers": [[0.5, 0.5]],
        "mesh": {"points": BODY.points.tolist(), "triangles": BODY.triangles.tolist()},
        "boundary": [
            {"where": {"x": 0.0}, "ux": 0.0, "uy": 0.0},
            {"where": {"x": 1.0}, "ux": 1.0, "force": "force_x"},
        ],
    }
    return fpdask.load_spec(spec_of(*models, experiment=experiment))


@pytest.fixture
def runs(monkeypatch):
    """Makes pieces small. Lists the size of each run, and whether it had coarse guesses."""
    monkeypatch.setattr(batches, "_PIECE", 40)
    monkeypatch.setattr(batches, "_SMALLEST_PIECE", 1)
    monkeypatch.setattr(batches, "_FACTORISATIONS_OF_A_TASK", 200)
    found, simulate = [], Specimen.simulate

    def noting(self, model, values, coarse=None):
        found.append((len(values["theta"]), bool(coarse and coarse.gives_guesses)))
        return simulate(self, model, values, coarse)

    monkeypatch.setattr(Specimen, "simulate", noting)
    return found


def assert_solved(db, spec, entries):
    """Fewer than a dozen entries are each solved from rest."""
    grid, some = spec.grids[0], db.isel(entry=entries)
    values = {name: column[entries] for name, column in grid.values().items()}
    raw = spec.experiment.simulate(grid.model, values)
    forces = (some.fingerprint * some.force_norm).values[:4].T
    np.testing.assert_allclose(forces, raw[:, :4], rtol=1e-7)


def test_pieces_with_coarse_guesses_equal_cold_solves_however_they_are_run(runs, tmp_path):
    spec = specimen(DEMIRAY)
    with dask.config.set(scheduler="sync"):
        db = fpdask.build_database(spec).compute()
    assert len(runs) >= 30 and all(has_guesses for _, has_guesses in runs)
    assert db.converged.all()
    assert_solved(db, spec, np.r_[0, np.random.default_rng(0).choice(spec.size, 9), -1])
    with dask.config.set(num_workers=3):
        fpdask.save_database(fpdask.build_database(spec), tmp_path / "db.nc")
    assert_holds(tmp_path / "db.nc", db)


@pytest.mark.parametrize("ends", [(0.1, 1), (0.1, 30), (-1, 1)], ids=["smooth", "locks", "signs"])
def test_a_long_axis_has_coarse_guesses_up_to_its_gaps(ends, runs, monkeypatch):
    monkeypatch.setattr(batches, "_PIECE", 200)
    alpha = {"from": ends[0], "to": ends[1], "count": 1001}
    spec = specimen({"name": "gent", "theta": 1, "theta_vol": 1, "alpha": alpha})
    db = fpdask.build_database(spec).compute()
    assert all(has_guesses for _, has_guesses in runs)
    assert db.converged.all() == (ends == (0.1, 1)) and db.converged.sum() > 50
    assert_solved(db, spec, np.arange(5, 1001, 99))


def test_only_a_hard_piece_is_shared_out(runs):
    spec = specimen(BUCKLING, loads=[-0.05, -0.1, -0.15, -0.2])
    db = fpdask.build_database(spec).compute()
    sizes = sorted(size for size, _ in runs)
    assert sum(sizes) == 64 and sizes[-1] == 32 and len(sizes) > 3
    assert_solved(db, spec, np.arange(0, 64, 6))


@pytest.mark.parametrize("seed", range(10))
def test_shares_are_boxes_that_even_out_the_factorisations(seed):
    grid = specimen(DEMIRAY).grids[0]
    factorisations = np.zeros(160)
    factorisations[np.random.default_rng(seed).integers(120) :][:40] = 1_000
    edges = shared_out(grid, 400, factorisations, 1.0, 16)
    assert (edges[0], edges[-1]) == (400, 560) and len(edges) <= 17
    for start, stop in pairwise(edges):
        assert start // 40 == (stop - 1) // 40 or start % 40 == stop % 40 == 0
        assert (
            start < stop
            and factorisations[start - 400 : stop - 400].sum() <= factorisations.sum() / 8
        )


def test_a_wrong_coarse_grid_is_caught_by_each_residual(runs, monkeypatch):
    spec, gather = specimen(DEMIRAY), graph._gather

    def spoilt(*arguments):
        coarse = gather(*arguments)
        coarse.fields[:] *= np.random.default_rng(0).normal(1, 1e-4, coarse.fields.shape)
        return coarse

    expected = fpdask.build_database(spec).isel(entry=slice(80)).compute()
    monkeypatch.setattr(graph, "_gather", spoilt)
    found = fpdask.build_database(spec).isel(entry=slice(80)).compute()
    assert not found.equals(expected)
    xr.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-8)


def test_the_join_keeps_up_and_publishes_nothing_early(db, tmp_path, monkeypatch):
    joined, read = [], joining.read_spans
    monkeypatch.setattr(joining, "read_spans", lambda *a: joined.append(a[2][0].stop) or read(*a))

    def at_the_end(done, total):
        if done == total:
            wait_until(lambda: sum(joined) == total)
            time.sleep(0.1)
            assert not (tmp_path / "db.nc").exists()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fpdask.save_database(db, tmp_path / "db.nc", progress=at_the_end)
    assert [path.name for path in tmp_path.iterdir()] == ["db.nc.shards"]


@pytest.mark.parametrize("seed", range(20))
def test_runs_are_boxes_of_bounded_size(seed):
    random = np.random.default_rng(seed)
    counts, size = random.integers(1, 20, 3).tolist(), int(random.integers(1, 500))
    axes = {f"c{i}0": {"from": 1, "to": 2, "count": n} for i, n in enumerate(counts, 1)}
    grid = fpdask.load_spec(spec_of({"name": "yeoh", **axes})).grids[0]
    edges = edges_of(grid, size, 0, grid.size)
    assert (edges[0], edges[-1]) == (0, grid.size)
    for start, stop in pairwise(edges):
        box = math.prod(len(np.unique(column)) for column in grid.values(start, stop).values())
        assert 0 < stop - start == box <= size
