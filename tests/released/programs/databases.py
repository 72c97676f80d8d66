"""Building, storing and opening databases."""

import json
import tomllib
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import fpdask
from tests.released.promises import AtLeast, Close
from tests.released.running import since
from tests.released.storing import kinds_of
from tests.released.tools import SOLVED, contents, is_refused, kind_of_file, layout


def _description(db):
    """All that a user reads from a database, with a sample of its fingerprints."""
    labels = [name for name in db.coords if name != "entry"]
    return {
        "layout": layout(db),
        "attributes": AtLeast(db.attrs),
        "experiment": json.loads(db.attrs["experiment"])["kind"],
        "lazy": dask.is_dask_collection(db.fingerprint),
        "labels": {name: db[name].values for name in labels},
        "converged": db.converged.values,
        "norms": Close(db.force_norm.values, SOLVED),
        "last entry": Close(db.fingerprint.isel(entry=-1).values, SOLVED),
    }


@since("0.1.0")
def stored(release):
    answers = {}
    for kind in kinds_of(release):
        file, folder = (fpdask.open_database(path) for path in (f"{kind}.nc", Path(kind)))
        for path in (f"{kind}.nc", kind):
            fpdask.verify_database(path)
        rebuilt = fpdask.build_database(f"{kind}.toml")
        answers[kind] = _description(file) | {
            "the folder is the same": file.compute().equals(folder.compute()),
            # To the accuracy of a built-in mesh, and of the steps of a history.
            "its spec builds it": np.allclose(rebuilt.fingerprint, file.fingerprint, atol=0.003),
        }
    return answers


@since("0.1.0")
def built():
    return {kind: _description(fpdask.build_database(f"{kind}.toml")) for kind in kinds_of("0.1.0")}


@since("0.1.0")
def narrowed_specs():
    table = tomllib.loads(Path("homogeneous.toml").read_text())
    own = fpdask.Model("square", "c * (I1 - 3)**2 + k * (I1 - 3)", ranges={"c": [1, 2], "k": 1})
    gent = {"name": "gent", "theta": 1, "alpha": np.array([0.05, 0.1])}
    spec = fpdask.load_spec("specimen.toml", mesh="block.msh", samples=2, models=["demiray"])
    databases = {
        "samples": fpdask.build_database(table, samples=3),
        "models": fpdask.build_database(Path("homogeneous.toml"), models=["neo_hooke", own, gent]),
        "loaded": fpdask.build_database(spec),
        "mesh": fpdask.build_database("specimen.toml", mesh="block.msh", samples=2),
    }
    return {name: contents(db, "model", "alpha") for name, db in databases.items()}


@since("0.1.0")
def the_papers_presets():
    answers = {}
    for preset in ("paper-homogeneous", "paper-plate"):
        db = fpdask.build_database(preset)
        models, counts = np.unique(db.model.values, return_counts=True)
        answers[preset] = {
            "sizes": dict(db.sizes),
            "models": dict(zip(models, counts, strict=True)),
        }
    return answers


@since("0.1.0")
def other_presets():
    """Their grids may grow, but a stored measurement has to fit their experiment."""
    answers = {}
    for preset in ("demo", "plate", "strip"):
        db = fpdask.build_database(preset, samples=2)
        answers[preset] = {
            "models": AtLeast(set(db.model.values)),
            "quantities": AtLeast(set(db.quantity.values)),
            "loads": np.unique(db["load"].values),
        }
    return answers


@since("0.1.0")
def saving():
    db, calls = fpdask.build_database("homogeneous.toml"), []
    ogden = db.isel(entry=(db.model == "ogden").values)
    ogden = ogden.assign(square=ogden.alpha**2).assign_attrs(note="one model", sizes=[1, 2])
    fpdask.save_database(ogden, "part.nc", progress=lambda *call: calls.append(call))
    part = fpdask.open_database("part.nc").compute()
    answers = {
        "own variable": part.square,
        "own attributes": [part.attrs["note"], part.attrs["sizes"]],
        "progress ends at the total": calls[-1][0] == calls[-1][1] > 0,
        "never replaced": is_refused(fpdask.save_database, db, "part.nc"),
    }
    fpdask.save_database(db.compute(), "part.nc", overwrite=True)
    fpdask.verify_database("part.nc", progress=lambda *call: calls.append(call))
    return answers | {"replaced": fpdask.open_database("part.nc").sizes["entry"], "last": calls[-1]}


@since("0.1.0", broken_in="0.2.0")
def an_own_variable_named_time():
    db = fpdask.build_database("homogeneous.toml").compute()
    fpdask.save_database(db.assign(time=("entry", np.arange(db.sizes["entry"]) / 2)), "timed.nc")
    timed = fpdask.open_database("timed.nc")
    hits = fpdask.match(timed, db.fingerprint.values[:, 5])
    return {"time": timed.time.isel(entry=hits.entry).values}


@since("0.1.0")
def growing_a_stored_database(release):
    gent = {"name": "gent", "theta": 1, "alpha": [0.05, 0.1]}
    more = fpdask.build_database("homogeneous.toml", models=[gent])
    fpdask.save_database(more, "more.nc")
    answers = {"list": fpdask.open_database(["homogeneous/", "more.nc"]).model.values}
    for path in ("homogeneous.nc", "homogeneous/"):
        fpdask.save_database(more, path, append=True)
        fpdask.verify_database(path)
        answers[path] = contents(fpdask.open_database(path), "model", "alpha", "force_norm")
    answers["stale index"] = is_refused(fpdask.open_index, "homogeneous/")
    answers["another experiment"] = is_refused(fpdask.open_database, ["specimen.nc", "more.nc"])
    return answers


@since("0.1.0")
def mending_a_stored_folder(release):
    """The spec has no logarithmic range, whose last bits name a shard and vary by processor."""
    before = fpdask.open_database("specimen/").compute()
    shard = next(Path("specimen").glob("demiray*.nc"))
    shard.write_bytes(shard.read_bytes()[:5000])
    is_noticed = is_refused(fpdask.verify_database, "specimen/")
    fpdask.save_database(fpdask.build_database("specimen.toml"), "specimen/")
    fpdask.verify_database("specimen/")
    after = fpdask.open_database("specimen/").compute()
    return {
        "noticed": is_noticed,
        "mended": np.allclose(after.fingerprint, before.fingerprint, atol=SOLVED),
    }


@since("0.1.0")
def a_new_file_without_fpdask():
    fpdask.save_database(fpdask.build_database("specimen.toml"), "new.nc")
    with xr.open_dataset("new.nc", engine="netcdf4") as raw:
        flags = raw.model.attrs
        names = dict(zip(flags["flag_values"], flags["flag_meanings"].split(), strict=True))
        return {
            "layout": layout(raw),
            "attributes": AtLeast(raw.attrs),
            "models": [names[code] for code in raw.model.values],
        }


@since("0.1.0")
def drawing_a_specimen():
    figure = fpdask.plot_specimen("specimen.toml", "mesh.svg", mesh="block.msh", overwrite=True)
    return {"returns": type(figure).__name__, "file": kind_of_file("mesh.svg")}
