"""A specimen's grid, cut into batches and pieces, and those put into tasks."""

import math
import time
from itertools import pairwise

import dask
import numpy as np
import pytest

import fpdask
from fpdask.database import batches, graph, pieces
from fpdask.database.batches import batches_of, edges_of
from fpdask.database.pieces import pieces_of
from fpdask.database.storage import copying
from fpdask.experiments.specimen.specimen import Specimen
from tests.database.helpers import assert_holds, identity, spec_of, wait_until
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
    """Makes batches small and hard pieces short, and lists the size of each run that is solved."""
    monkeypatch.setattr(batches, "_LARGEST_SOLVED", 40)
    monkeypatch.setattr(batches, "_SMALLEST_SOLVED", 1)
    monkeypatch.setattr(pieces, "_LONGEST_HARD_SECONDS", 0.02)
    found, simulate = [], Specimen.simulate

    def noting(self, model, values):
        found.append(len(values["theta"]))
        return simulate(self, model, values)

    monkeypatch.setattr(Specimen, "simulate", noting)
    return found


def assert_solved(db, spec, entries):
    """Fewer than a dozen entries are each solved from rest."""
    grid, some = spec.grids[0], db.isel(entry=entries)
    values = {name: column[entries] for name, column in grid.values().items()}
    raw = spec.experiment.simulate(grid.model, values)
    forces = (some.fingerprint * some.force_norm).values[:4].T
    np.testing.assert_allclose(forces, raw[:, :4], rtol=1e-7)


def test_batches_equal_cold_solves_however_many_go_into_a_task(runs, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "_LARGEST_SOLVED", 160)
    monkeypatch.setattr(graph, "_SHARE_OF_A_TASK", 1 / 2)
    spec, tasks, finish = specimen(DEMIRAY), [], graph._finish_whole
    monkeypatch.setattr(graph, "_finish_whole", lambda *a: tasks.append(a) or finish(*a))
    db = fpdask.build_database(spec).compute()
    assert len(runs) == 8 and db.converged.all()
    assert_solved(db, spec, np.r_[0, np.random.default_rng(0).choice(spec.size, 9), -1])
    for workers, is_grouped in ((1, True), (200, False)):
        tasks.clear()
        monkeypatch.setattr(graph, "worker_count", lambda workers=workers: workers)
        fpdask.save_database(fpdask.build_database(spec), tmp_path / f"{workers}.nc")
        assert (len(tasks) < 8) == is_grouped
    assert_holds(tmp_path / "1.nc", db)
    assert identity(tmp_path / "1.nc") == identity(tmp_path / "200.nc")


def test_only_a_hard_batch_is_cut_and_a_save_cuts_it_as_the_dataset_does(runs, tmp_path):
    spec = specimen(BUCKLING, loads=[-0.05, -0.1, -0.15, -0.2])
    with dask.config.set(scheduler="sync"):
        db = fpdask.build_database(spec).compute()
    sizes = sorted(runs)
    assert sum(sizes) == 64 and sizes[-1] == 32 and len(sizes) > 2
    runs.clear()
    fpdask.save_database(fpdask.build_database(spec), tmp_path / "db.nc")
    assert sorted(runs) == sizes
    assert_holds(tmp_path / "db.nc", db)
    assert_solved(db, spec, np.arange(0, 64, 6))


@pytest.mark.parametrize("seed", range(10))
def test_hard_pieces_are_boxes_of_a_few_seconds(seed):
    spec, random = specimen(DEMIRAY), np.random.default_rng(seed)
    shape = [len(at) for at in pieces._coarse_positions(spec.grids[0]).values()]
    coarse = random.choice([0.0, 2_000.0], shape)
    cut = [piece for batch in batches_of(spec) for piece in pieces_of(spec, batch, coarse)]
    assert [piece.start for piece in cut] + [spec.size] == [0] + [piece.stop for piece in cut]
    assert all(p.start // 40 == (p.stop - 1) // 40 or p.start % 40 == p.stop % 40 == 0 for p in cut)
    seconds = [piece.seconds for piece in cut]
    assert max(seconds) < 8.1 and np.mean(seconds) > 3


@pytest.mark.parametrize("workers", [1, 2, 128, 1000])
def test_tasks_take_seconds_and_leave_no_worker_without_one(workers):
    spec = fpdask.load_spec("paper-plate", samples=2000)
    cut = {batch: pieces_of(spec, batch, None) for batch in batches_of(spec)}
    groups = list(graph.grouped(cut, workers))
    assert [batch for group in groups for batch in group] == list(cut)
    seconds = [sum(cut[batch][0].seconds for batch in group) for group in groups]
    assert 0.5 < np.median(seconds) <= max(seconds) <= 4
    assert all(len(group) == 1 for group in groups[-workers:])
    assert (len(groups) < len(cut) / 2) == (workers <= 2)


def test_the_join_keeps_up_and_publishes_nothing_early(db, tmp_path, monkeypatch):
    joined, read = [], copying._Source.columns
    monkeypatch.setattr(copying._Source, "columns", lambda *a: joined.append(a[1].stop) or read(*a))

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
