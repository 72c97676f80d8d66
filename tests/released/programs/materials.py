"""Materials, and the measurements that are simulated from them."""

import pickle

import numpy as np

import fpdask
from fpdask import Material, Model
from tests.released.promises import Close
from tests.released.running import since
from tests.released.tools import SOLVED, curves_of, energy_value, is_refused

TESTS = {
    "uniaxial": [0.7, 1.3, 1.8],
    "equibiaxial": [1.1, 1.3],
    "pure_shear": [1.2, 1.6],
    "simple_shear": [0.2, 0.7],
    "biaxial": [[1.1, 1.3], [1.4, 1.2]],
}
FIRST_MODELS = {
    "neo_hooke": {"c10": 0.4},
    "blatz_ko": {"c01": 0.3},
    "mooney_rivlin": {"c10": 0.3, "c01": 0.05},
    "demiray": {"theta": 1.2, "alpha": 0.2},
    "gent": {"theta": 2.3, "alpha": 0.1},
    "holzapfel": {"theta": 0.8, "alpha": 0.04},
    "ogden": {"theta": 0.06, "alpha": 3.7},
    "yeoh": {"c10": 0.5, "c20": -0.02, "c30": 0.004},
    "arruda_boyce": {"mu": 0.6, "lambda_m": 1.8},
}


def _behaviour(material, experiment):
    measurement = fpdask.simulate({"experiment": experiment}, material)
    return {
        "model": material.model,
        "parameters": dict(material.parameters),
        "energy": energy_value(material.energy),
        "stress": {curve.quantity: curve.value for curve in measurement.curves},
    }


@since("0.1.0")
def energies():
    materials = {name: Material(name, **values) for name, values in FIRST_MODELS.items()}
    materials["sum"] = materials["neo_hooke"] + materials["ogden"] + materials["gent"]
    own = Model("own", "a * sqrt(I2) + b * (l1**n + l2**n + l3**n) / n", stiffness=["a", "b"])
    materials["own"] = Material(own, a=0.2, b=0.1, n=3)
    materials["pickled"] = pickle.loads(pickle.dumps(materials["own"] + materials["gent"]))
    experiment = {"kind": "homogeneous", **TESTS}
    return {name: _behaviour(material, experiment) for name, material in materials.items()}


@since("0.2.0")
def rubber_energies():
    materials = [
        Material("carroll", c1=0.2, c4=3e-5, c2=0.1),
        Material("extended_tube", gc=0.3, delta=0.2, ge=0.18, beta=0.4),
    ]
    return {each.model: _behaviour(each, {"kind": "homogeneous", **TESTS}) for each in materials}


@since("0.2.0")
def fibres():
    experiment = {"kind": "homogeneous", "biaxial": TESTS["biaxial"]}
    experiment |= {f"uniaxial_{axis}": [0.9, 1.2] for axis in (1, 2, 3)}
    experiment |= {f"shear_{axes}": [0.1, 0.4] for axes in (12, 13, 21, 23, 31, 32)}
    matrix, stiffness = Material("neo_hooke", c10=0.2), {"k1": 0.6, "k2": 1.5}
    materials = {}
    for name in ("fibre_exp", "pair_exp", "fibre_fung", "pair_fung"):
        materials[name] = matrix + Material(name, **stiffness, kappa=0.1, angle=25)
    for name in ("normal_exp", "normal_fung"):
        materials[name] = matrix + Material(name, **stiffness, kappa=0.1)
    for name in ("coupling_12", "coupling_13", "coupling_23"):
        materials[name] = matrix + Material(name, **stiffness, angle=25)
    name = "gasser_ogden_holzapfel"
    materials[name] = Material(name, c10=0.2, **stiffness, kappa=0.1, angle=25)
    heart = {"a": 0.3, "b": 2, "a_f": 1.5, "b_f": 3, "a_s": 0.5, "b_s": 2, "a_fs": 0.2, "b_fs": 1}
    for name in ("holzapfel_ogden", "holzapfel_ogden_3"):
        materials[name] = Material(name, **heart, angle=10)
    cord = Model("cord", "c * (I1 - 3) + k * pos(I4_1 - 1)**2")
    materials["own"] = Material(cord, c=0.2, k=1.0, angle1=40)
    return {name: Close(_behaviour(each, experiment), SOLVED) for name, each in materials.items()}


@since("0.2.0")
def histories():
    path = {"time": [0, 2, 6, 8], "points": 3}
    runs = [
        {"name": "pull", "test": "uniaxial", "stretch": [1, 2, 2, 1], **path},
        {"name": "shear", "test": "simple_shear", "stretch": [0, 1, 0.2, 1.5], **path},
    ]
    laws = {"prony": {"g": 0.5, "tau": 3}, "maxwell": {"mu": 0.5, "tau": 3}}
    laws["mullins"] = {"r": 2, "m": 0.3, "beta": 0.1}
    answers = {}
    for name, values in laws.items():
        material = Material("neo_hooke", c10=0.4) + Material(name, **values)
        measurement = fpdask.simulate({"experiment": {"kind": "history", "run": runs}}, material)
        curves = {each.run: [each.time, each.load, each.value] for each in measurement.curves}
        # The laws are integrated in steps, which a release may choose differently.
        answers[name] = Close(curves, 1e-3)
    return answers


@since("0.1.0")
def specimens():
    soft = Material("ogden", theta=0.5, alpha=3, theta_vol=4)
    own_mesh = fpdask.simulate("specimen.toml", soft, mesh="block.msh")
    nodes = fpdask.simulate(fpdask.load_spec("specimen.toml"), soft, field=True)
    field = nodes.to_dataframe(field=True)
    answers = {
        "own mesh": Close(curves_of(own_mesh), SOLVED),
        "field": Close({"rows": len(field), "largest": field.abs().max().to_dict()}, SOLVED),
    }
    for preset, material in {"plate": soft, "strip": Material("neo_hooke", c10=0.4)}.items():
        table = fpdask.simulate(preset, material).to_dataframe()
        forces = table.filter(like="force").iloc[-1].to_dict()
        # A built-in shape promises its forces to 0.3 %, and not the nodes of its mesh.
        answers[preset] = {"columns": list(table), "forces": Close(forces, 0.003)}
    return answers


@since("0.1.0")
def noise():
    spec = {"experiment": {"kind": "homogeneous", "uniaxial": {"from": 1, "to": 2, "count": 5000}}}
    rubber = Material("neo_hooke", c10=0.4)
    clean, first, again, other = (
        fpdask.simulate(spec, rubber, **options).curves[0].value
        for options in ({}, *({"noise": 0.02, "seed": seed} for seed in (1, 1, 2)))
    )
    return {
        "share of the peak": Close(np.std(first - clean) / clean.max(), 0.05),
        "the same seed": np.array_equal(first, again),
        "another seed": np.array_equal(first, other),
    }


@since("0.1.0")
def energy_errors():
    true = Material("demiray", theta=10, alpha=2, theta_vol=5)
    found = Material("neo_hooke", c10=22, theta_vol=6)
    return {
        "incompressible": Close(fpdask.energy_error(true, found), 1e-3),
        "compressible": Close(fpdask.energy_error(true, found, compressible=True), 1e-3),
    }


@since("0.1.0")
def mistakes():
    return {
        "unknown model": is_refused(Material, "neo_hoke", c10=1),
        "missing parameter": is_refused(Material, "ogden", theta=1),
        "code as an energy": is_refused(Model, "own", "__import__('os')"),
        "unknown key of a spec": is_refused(fpdask.load_spec, {"experiment": {"knid": "specimen"}}),
        "no such file": is_refused(fpdask.read_measurement, "absent.csv"),
        "no database": is_refused(fpdask.open_database, "block.msh"),
    }
