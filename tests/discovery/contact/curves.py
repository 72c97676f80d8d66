"""Simulated curves of a button and of a sphere on a layer, as an instrument would record them."""

from functools import cache

import numpy as np

import fpdask
from fpdask import Material

BUTTON = {"diameter": 20.0, "height": 10.0}
LAYER = {"radius": 2.5, "thickness": 5.0}
SIZES = {"button": BUTTON, "indentation": LAYER}
DEPTHS = {"button": 2.5, "indentation": 1.5}
STIFFENING = Material("ogden", theta=0.001, alpha=7)
MODULUS = 0.001 * 7**2 / 2
NEO_HOOKEAN = Material("neo_hooke", c10=MODULUS / 2)


def spec(test, loads, **sizes):
    shape = {"name": test, **SIZES[test], **sizes}
    return {"experiment": {"kind": "specimen", "shape": shape, "loads": list(loads)}}


@cache
def _exact(test, model, values, depth):
    depths = depth * np.arange(1, 41) / 40
    return depths, fpdask.simulate(spec(test, depths), Material(model, **dict(values))).curves[
        0
    ].value


def exact(test, material=STIFFENING, depth=None):
    return _exact(test, material.model, tuple(material.parameters.items()), depth or DEPTHS[test])


def recorded(test, material=STIFFENING, *, contact=3.0, noise=0.0, tilt=0.03, seed=0, depth=None):
    """Travel and force, with an approach and a tilted baseline that is off zero."""
    depths, forces = exact(test, material, depth)
    travel = np.append(-depths[19::-1] + depths[0], depths)
    baseline = 0.05 + tilt * travel / np.ptp(travel)
    scatter = np.random.default_rng(seed).normal(0, 1, len(travel)) * noise
    return contact + travel, np.append(np.zeros(20), forces) + abs(forces[-1]) * (
        baseline + scatter
    )


def measured(test, *arguments, **options):
    return fpdask.Measurement.from_arrays(**{test: recorded(test, *arguments, **options)})


@cache
def layer_database():
    """A user's own, which is quicker to build than the one that `discover` would."""
    exponents = {"from": 1, "to": 10, "count": 46}
    models = [
        {"name": "neo_hooke", "c10": 1},
        {"name": "ogden", "theta": 1, "alpha": exponents},
        {"name": "ogden", "theta": 1, "alpha": exponents | {"from": -6, "to": -0.5, "count": 23}},
    ]
    table = spec("indentation", 1.6 * np.linspace(0.1, 1, 10) ** 2) | {"models": models}
    return fpdask.build_database(table, tolerance=3e-3).compute()


def database_for(test):
    return layer_database() if test == "indentation" else None
