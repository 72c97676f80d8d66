"""A script's own functions, which name the module `fpdask`, on other processes."""

import subprocess
import sys

SCRIPT = """
import sys

import fpdask

if __name__ == "__main__":
    assert not {"numpy", "xarray", "dask"} & set(sys.modules), "the import is not lazy"

import xarray as xr
from distributed import Client

SPEC = {
    "experiment": {"kind": "homogeneous", "uniaxial": [1.2, 1.5, 2.0]},
    "models": [{"name": "ogden", "theta": 1, "alpha": [1, 2, 3, 4]}],
}


def card(c10):
    return fpdask.export(fpdask.Material("neo_hooke", c10=c10), "abaqus")


def best_alpha(queries, db):
    return fpdask.match(db, queries).alpha.isel(rank=0)


def score(part, query):
    return fpdask.scores(part, query).compute(scheduler="synchronous")


if __name__ == "__main__":
    import fpdask.export.cards

    assert callable(fpdask.export)
    db = fpdask.build_database(SPEC).compute()
    queries = xr.DataArray(db.fingerprint.values.T[[3, 0]], dims=("trial", "component"))
    queries = queries.chunk(trial=1)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with Client(n_workers=1, **options) as client:
        assert "*HYPERELASTIC" in client.submit(card, 0.4).result()
        template = queries.isel(component=0)
        alphas = xr.map_blocks(best_alpha, queries, kwargs={"db": db}, template=template)
        assert alphas.values.tolist() == [4, 1]
        parts = db.chunk(entry=2)
        scores = xr.map_blocks(score, parts, [queries.values[0]], template=parts.force_norm)
        assert scores.values.argmax() == 3
"""


def test_own_functions_run_on_a_worker(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
