"""The speed of `discover` for force curves: a new geometry, a map against nanite, and a large map.

python benchmarks/map_speed.py DATA [geometry] [nanite] [large]

DATA is the folder of outside data. Each part starts with an empty cache.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
import xarray as xr
from build_speed import watch
from threadpoolctl import threadpool_limits

import fpdask

RADIUS, DEPTH, POINTS = 0.01, 0.002, 2000  # a bead on a microscope, in mm
COMMANDS = {
    "button": "button=reference/button_neo_hooke.csv --diameter 29 --height 12.5",
    "thin button": "button=reference/poker_chip_neo_hooke.csv --diameter 20 --height 2",
    "Ecoflex": "button=measured/button_ecoflex30_dawood.csv",
    "thick layer": "indentation=reference/sphere_thick_neo_hooke.csv --radius 2.5 --thickness 5",
    "thin layer": "indentation=reference/sphere_thin_neo_hooke.csv --radius 2.5 --thickness 1.25",
    "sticking": "indentation=reference/sphere_thin_neo_hooke.csv --radius 2.5 --thickness 1.25 "
    "--contact sticking",
    "punch": "indentation=reference/punch_rounded_neo_hooke.csv --radius 2 --thickness 4 "
    "--tip flat --fillet 0.4",
    "Chiaro": "indentation=measured/sphere_chiaro_optics11.txt",
    "JPK": "indentation=measured/afm_curve.jpk-force --radius 0.01",
    "Mach-1": "indentation=measured/sphere_mach1_biomomentum.txt --radius 0.15",
}


def command(words, folder):
    """The seconds and the peak megabytes of one `fpdask discover`."""
    began = time.perf_counter()
    line = [sys.executable, "-m", "fpdask", "discover", *words]
    process = psutil.Popen(line, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, peak = watch(process)
    assert process.returncode == 0, words
    return time.perf_counter() - began, peak / 1e6


def geometry(data, scratch):
    for name, words in COMMANDS.items():
        first, second = (command(words.split(), data / "axisymmetric")[0] for _ in range(2))
        print(f"{name}: {first:.1f} s, and {second:.1f} s the second time", flush=True)


def hertzian_map(count):
    """Curves of 1 to 10 kPa with a long approach, a drift and noise of 1 %, made lazily."""
    random = da.random.default_rng(0)
    chunks = (500, POINTS)
    travel = np.linspace(-3 * DEPTH, DEPTH, POINTS)
    modulus = 1e-3 * 10 ** random.uniform(size=(count, 1), chunks=(500, 1))
    depth = travel - random.uniform(0, DEPTH / 4, size=(count, 1), chunks=(500, 1))
    shape = (depth.clip(0) / DEPTH) ** 1.5 + 0.005 * travel / DEPTH
    shape += 0.01 * random.standard_normal((count, POINTS), chunks=chunks)
    force = 16 / 3 * modulus * RADIUS**0.5 * DEPTH**1.5 * shape
    variables = {
        "travel": (("curve", "point"), depth + travel[0] - depth[:, :1]),
        "force": (("curve", "point"), force),
    }
    return xr.Dataset(variables, {"truth": ("curve", modulus[:, 0])})


def nanites_fit(travel, force):
    """The shear modulus in MPa, from its fit of Hertz's formula with a contact and a baseline."""
    import nanite

    columns = {
        "tip position": -travel * 1e-3,
        "force": force,
        "segment": np.zeros(len(force), "u1"),
    }
    metadata = {"path": "curve", "enum": 0, "spring constant": 1.0, "point count": len(force)}
    curve = nanite.Indentation(columns, metadata | {"imaging mode": "force-distance"})
    curve.apply_preprocessing(
        ["compute_tip_position", "correct_force_offset", "correct_tip_offset"]
    )
    start = curve.get_initial_fit_parameters(model_key="hertz_para")
    start["R"].value = RADIUS * 1e-3
    curve.fit_model(model_key="hertz_para", params_initial=start)
    return curve.fit_properties["params_fitted"]["E"].value / 3e6


def against_nanite(data, scratch):
    real = fpdask.open_curves(data / "axisymmetric/measured/afm_map.jpk-force-map")
    real = real.stack(curve=("y", "x")).compute().transpose("curve", "point")
    real = real.isel(curve=np.resize(np.flatnonzero(real.measured), 2000))
    for name, curves in {"2,000 points": hertzian_map(4000).compute(), "the JPK map": real}.items():
        db = fpdask.open_database(fpdask.discover(curves, radius=RADIUS).database).compute()
        some = [curves.isel(curve=at).dropna("point") for at in range(40)]
        nanites_fit(some[0].travel.values, some[0].force.values)
        with (
            threadpool_limits(1),
            dask.config.set(scheduler="synchronous"),
            warnings.catch_warnings(action="ignore"),
        ):
            began = time.process_time()
            ours = fpdask.discover(curves.chunk(curve=500), db).shear_modulus.values
            middle = time.process_time()
            theirs = [nanites_fit(each.travel.values, each.force.values) for each in some]
            each_of_ours = (middle - began) / len(ours)
            each_of_theirs = (time.process_time() - middle) / len(some)
        print(
            f"{name}: {1e3 * each_of_ours:.2f} ms a curve, nanite {1e3 * each_of_theirs:.1f} ms: "
            f"{each_of_theirs / each_of_ours:.1f} times as fast. Our modulus over its: "
            f"{np.median(ours[: len(some)] / theirs):.3f}"
        )


def large(data, scratch):
    path = scratch / "curves.nc"
    curves = hertzian_map(100_000)
    curves.to_netcdf(path)
    seconds, megabytes = command(
        [f"indentation={path}", f"--radius={RADIUS}", "-o", "map.nc"], scratch
    )
    found = xr.load_dataset(scratch / "map.nc")
    print(
        f"100,000 curves ({path.stat().st_size / 1e9:.1f} GB): {seconds:.0f} s, "
        f"{megabytes:.0f} MB; {int(found.shear_modulus.isnull().sum())} without an answer"
    )


def main():
    parts = {"geometry": geometry, "nanite": against_nanite, "large": large}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["FPDASK_CACHE"] = scratch
            parts[name](arguments.data.resolve(), Path(scratch))


if __name__ == "__main__":
    main()
