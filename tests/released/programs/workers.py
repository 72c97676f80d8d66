"""A script's own functions, and fpdask's objects, on a dask cluster."""

import pickle

import cloudpickle
import xarray as xr
from distributed import Client

import fpdask
from tests.released.running import since
from tests.released.tools import by_score, cluster, contents, recovered

# As in a user's script, these functions belong to no module that a worker could import. So
# cloudpickle sends their code, and with it the module `fpdask` that they name.
SCRIPT = """
import fpdask

def find(c10):
    measurement = fpdask.simulate("homogeneous.toml", fpdask.Material("neo_hooke", c10=c10))
    return fpdask.discover(measurement, models="neo_hooke")

def card(c10):
    return fpdask.export(fpdask.Material("neo_hooke", c10=c10), "abaqus")

def best_score(block, db):
    return block.isel(component=0, drop=True).copy(data=fpdask.match(db, block.values).score[:, 0])
"""


def _script():
    names = {"__name__": "__main__"}
    exec(SCRIPT, names)
    return names


@since("0.1.0", broken_in="0.2.0")
def own_functions():
    script = _script()
    db = fpdask.build_database("homogeneous.toml").compute()
    queries = xr.DataArray(db.fingerprint.values.T[[2, 5]] + 0.01, dims=("trial", "component"))
    queries = queries.chunk(trial=1)
    template = queries.isel(component=0, drop=True)
    with cluster() as local, Client(local) as client:
        blocks = xr.map_blocks(script["best_score"], queries, kwargs={"db": db}, template=template)
        return {
            "submit": recovered(client.submit(script["find"], 0.4).result()),
            "map_blocks": blocks.compute(),
            "export": "*HYPERELASTIC" in pickle.loads(cloudpickle.dumps(script["card"]))(0.4),
        }


@since("0.1.0")
def on_a_cluster(release):
    measurement = fpdask.read_measurement("homogeneous.csv")
    with cluster() as local, Client(local):
        fpdask.save_database(fpdask.build_database("homogeneous.toml"), "new/")
        db = fpdask.open_database("homogeneous.nc")
        query = db.fingerprint.isel(entry=4).values
        found = fpdask.discover([measurement], db, **by_score(release))
        return {
            "built": fpdask.open_database("new/").force_norm.values,
            "persisted": contents(fpdask.match(db.persist(), query, k=2), "entry", "score"),
            "batch": contents(found, "model", "alpha", "r2"),
        }
