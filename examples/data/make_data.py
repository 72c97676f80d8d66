"""Simulate a rubber's tests as two different machines would write them, and a map of a gel."""

from pathlib import Path

import numpy as np
import xarray as xr

import fpdask

RUBBER = fpdask.Material("ogden", theta=0.004, alpha=4.5) + fpdask.Material(
    "ogden", theta=0.6, alpha=1.2
)
LABEL = f"Simulated by fpdask with 0.5 % noise: W = {RUBBER.energy}"
HERE = Path(__file__).parent


def simulated(test, last, count):
    spec = {"experiment": {"kind": "homogeneous", test: {"from": 1, "to": last, "count": count}}}
    (curve,) = fpdask.simulate(spec, RUBBER, noise=0.005, seed=count).curves
    return curve.load, curve.value


def write(name, lines):
    (HERE / name).write_text("\n".join([LABEL, *lines, ""]), encoding="utf-8")


stretch, stress = simulated("uniaxial", 5, 61)
travel, force = 25 * np.r_[stretch - 1, 4.05, 4.1], 8 * np.r_[stress, 0.02, 0]  # then it tears
head = [
    "Gauge length,25,mm",
    "Width,4,mm",
    "Thickness,2,mm",
    "",
    "Time,Extension,Load",
    "(s),(mm),(N)",
]
write(
    "tension.csv",
    head + [f"{x / 2:.2f},{x:.3f},{f:.3f}" for x, f in zip(travel, force, strict=True)],
)

stretch, stress = simulated("equibiaxial", 3, 31)
rows = [f"{100 * (x - 1):.2f};{1000 * s:.1f}" for x, s in zip(stretch, stress, strict=True)]
write("bulge.csv", ["Dehnung [%];Spannung [kPa]", *(row.replace(".", ",") for row in rows)])


def write_a_map():
    """A gel of 4 kPa with a stiffer inclusion, under a sphere of radius 0.05 mm."""
    rng = np.random.default_rng(0)
    shape = {"name": "indentation", "radius": 0.05, "thickness": 0.2}
    depths = 0.032 * np.linspace(0, 1, 41) ** 2
    spec = {"experiment": {"kind": "specimen", "shape": shape, "loads": depths.tolist()}}
    (curve,) = fpdask.simulate(spec, fpdask.Material("neo_hooke", c10=0.5)).curves

    x = xr.DataArray(np.arange(16) / 10, dims="x", attrs={"units": "mm"})
    y = xr.DataArray(np.arange(12) / 10, dims="y", attrs={"units": "mm"})
    inclusion = np.exp(-((((y - 0.6) ** 2 + (x - 0.9) ** 2) / 0.35**2) ** 2))
    modulus = 0.004 * (1 + 4 * inclusion)  # MPa
    contact = 0.032 + 0.002 * y + 0.001 * x - 0.003 * inclusion  # the surface is not level
    travel = xr.DataArray(np.linspace(0, 0.06, 120), dims="point")
    depth = (travel - contact).transpose("y", "x", "point")
    force = modulus * depth.copy(data=np.interp(depth, depths, curve.value))
    force = force + 2e-7 * rng.normal(size=force.shape) + 1e-5 * travel  # noise, and a drift
    force[2, 3] = np.nan  # a curve that the instrument lost
    variables = {
        "travel": travel.assign_attrs(units="mm"),
        "force": force.astype("float32").assign_attrs(units="N"),
    }
    about = "Simulated by fpdask: a neo-Hookean gel of 4 kPa with an inclusion of 20 kPa, and noise"
    curves = xr.Dataset(variables, {"x": x, "y": y}, {"about": about})
    curves.to_netcdf(HERE / "gel_map.nc")


write_a_map()
