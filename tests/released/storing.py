"""The files that a release stores when it is recorded."""

import shutil

import numpy as np
import xarray as xr

import fpdask
from fpdask import Material
from tests.released.running import HERE, version_numbers

# For each spec: the release that brought its kind, and a material between its entries.
KINDS = {
    "homogeneous": ("0.1.0", "ogden", {"theta": 0.3, "alpha": 3.6}),
    "specimen": ("0.1.0", "demiray", {"theta": 3.3, "alpha": 2.2, "theta_vol": 3.0}),
    "fibres": (
        "0.2.0",
        "neo_hooke + fibre_exp",
        {"c10_1": 0.2, "k1_2": 0.65, "k2_2": 1.0, "kappa_2": 0.0, "angle_2": 32.0},
    ),
    "history": ("0.2.0", "neo_hooke + prony", {"c10_1": 0.4, "g_2": 0.48, "tau_2": 3.2}),
    "sheet": ("0.2.0", "mooney_rivlin", {"c10": 0.2, "c01": 0.1}),
    "foam": ("0.3.0", "hyperfoam", {"mu": 0.2, "alpha": 7.8, "nu": 0.11}),
    "button": ("0.3.0", "ogden", {"theta": 0.002, "alpha": 5.3}),
}
BUTTON = {"name": "button", "diameter": 20.0, "height": 10.0}
DEPTHS = np.linspace(0.1, 2.3, 23)


def kinds_of(release):
    numbers = version_numbers(release)
    return [kind for kind, (first, *_) in KINDS.items() if version_numbers(first) <= numbers]


def truth(kind):
    """The material of a kind's stored measurement."""
    _, model, parameters = KINDS[kind]
    return Material(model, **parameters)


def store(release):
    """Fill the working folder with a spec, a database, a measurement and a result of each kind."""
    shutil.copy(HERE / "inputs" / "block.msh", ".")
    for kind in kinds_of(release):
        spec = shutil.copy(HERE / "inputs" / f"{kind}.toml", ".")
        for path in (f"{kind}.nc", f"{kind}/"):
            fpdask.save_database(fpdask.build_database(spec), path)
        measurement = fpdask.simulate(spec, truth(kind), noise=0.005, seed=0)
        measurement.to_csv(f"{kind}.csv")
        fpdask.discover(measurement, f"{kind}.nc").save(f"{kind}.json")
    fpdask.build_index("specimen.nc")
    fpdask.build_index("homogeneous/")

    with_field = fpdask.simulate("specimen.toml", truth("specimen"), field=True)
    with_field.to_csv("forces.csv", field="field.csv")

    two_terms = Material("neo_hooke", c10=0.3) + Material("ogden", theta=0.01, alpha=5.0)
    measurement = fpdask.simulate("homogeneous.toml", two_terms, noise=0.001, seed=0)
    models = ["neo_hooke", "ogden"]
    fpdask.discover(measurement, models=models, terms=2, refine=True).save("sum.json")
    fpdask.discover(measurement, "homogeneous.nc", models="power_law", top=2).save("own.json")
    if "button" in kinds_of(release):
        _store_force_curves()


def _store_force_curves():
    """A button's curve with an unknown contact, its result, and a map of such curves."""
    (curve,) = fpdask.simulate(
        {"experiment": {"kind": "specimen", "shape": BUTTON, "loads": DEPTHS.tolist()}},
        truth("button"),
    ).curves
    travel, force = np.append(-DEPTHS[9::-1], DEPTHS) + 1, np.append(np.zeros(10), curve.value)
    measurement = fpdask.Measurement.from_arrays(button=(travel, force + 0.1))
    measurement.to_csv("pressed.csv")
    fpdask.discover(measurement, "button.nc").save("pressed.json")
    stiffness = xr.DataArray([[1.0, 2.0], [3.0, np.nan]], {"y": [0.0, 1.0], "x": [0.0, 1.0]})
    force = stiffness * xr.DataArray(force, dims="point")
    xr.Dataset({"travel": ("point", travel), "force": force}).to_netcdf("curves.nc")
