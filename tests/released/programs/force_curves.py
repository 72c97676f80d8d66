"""Buttons, indentations and maps of them."""

import dask
import numpy as np
import xarray as xr

import fpdask
from fpdask import Material, Measurement
from tests.released.promises import Close, KeysAndTypes
from tests.released.running import since
from tests.released.tools import (
    contents,
    curves_of,
    fit,
    is_refused,
    json_output,
    kind_of_file,
    layout,
    output,
    write_table,
)

# A later release may mesh these bodies in another way, and find their contact in another way.
MESHED, FOUND = 0.01, 0.04
MODULI = ("shear_modulus", "contact")


def _moduli(result):
    usual = result["usual_formula"]["shear_modulus"]
    return Close([*(result[key] for key in MODULI), usual], FOUND)


@since("0.3.0")
def shapes():
    layer = {"name": "indentation", "radius": 2.0, "thickness": 4.0}
    shapes = {
        "sphere": layer,
        "punch": layer | {"tip": "flat", "fillet": 0.4, "contact": "frictionless"},
        "pulled": {"name": "button", "diameter": 20.0, "height": 10.0},
    }
    answers = {}
    for name, shape in shapes.items():
        loads = [-0.5, -1.0] if name == "pulled" else [0.25, 0.5]
        spec = {"experiment": {"kind": "specimen", "shape": shape, "loads": loads}}
        answers[name] = curves_of(fpdask.simulate(spec, Material("neo_hooke", c10=0.5)))
    return Close(answers, MESHED)


@since("0.3.0")
def own_meshes():
    supports = [
        {"where": {"y": 0.0}, "ux": 0.0, "uy": 0.0},
        {"where": {"y": 1.0}, "ux": 0.0, "uy": 1.0, "force": "force_y"},
    ]
    body = {"kind": "specimen", "mesh": "block.msh", "loads": [0.1], "boundary": supports}
    rubber, answers = Material("neo_hooke", c10=0.5, theta_vol=500), {}
    for state in ("axisymmetric", "plane_strain"):
        spec = {"experiment": body | {"state": state, "element": "mixed"}}
        answers[state] = curves_of(fpdask.simulate(spec, rubber))
    return Close(answers, MESHED)


@since("0.3.0")
def one_curve(release):
    sizes = "--diameter 20 --height 10 --models ogden"
    built = json_output(f"discover button=pressed.csv {sizes} --prior rubber")
    measurement = fpdask.read_measurement(button="pressed.csv", diameter=20, height=10)
    stored = fpdask.discover(measurement, "button.nc").to_dict()
    loaded = fpdask.Result.load("pressed.json")
    return {
        "built": [fit(built), _moduli(built)],
        "stored": [fit(stored), _moduli(stored), KeysAndTypes(stored)],
        "loaded": [loaded.contact, loaded.shear_modulus_interval, _moduli(loaded.to_dict())],
        "no sizes": is_refused(fpdask.discover, fpdask.read_measurement(button="pressed.csv")),
    }


@since("0.3.0")
def an_indentation():
    travel = np.linspace(-0.05, 0.1, 61)
    force = 16 / 3 * 0.02 * np.sqrt(2.0) * travel.clip(0) ** 1.5
    write_table("curve.csv", "Depth (um),Force (mN)", 1000 * (travel + 1), 1000 * force)
    sizes = {"radius": 2, "thickness": 4, "tip": "sphere", "contact": "frictionless"}
    flags = " ".join(f"--{name} {size}" for name, size in sizes.items())
    arrays = Measurement.from_arrays(indentation=(travel + 1, force))
    return {
        "command": _moduli(
            json_output(f"discover indentation=curve.csv {flags} --models neo_hooke")
        ),
        "python": _moduli(fpdask.discover(arrays, models="neo_hooke", **sizes).to_dict()),
    }


@since("0.3.0")
def a_map(release):
    curves = fpdask.open_curves("curves.nc")
    lazy = fpdask.discover(curves, "button.nc")
    found = lazy.compute()
    output("discover button=curves.nc --db button.nc -o map.nc --plot map.png")
    return {
        "curves": layout(curves),
        "lazy": dask.is_dask_collection(lazy),
        "layout": layout(found),
        "values": Close(contents(found, *MODULI, "r2"), FOUND),
        "has a reason": (found.reason != "").values,
        "stored": Close(contents(xr.load_dataset("map.nc"), *MODULI), FOUND),
        "picture": kind_of_file("map.png"),
    }
