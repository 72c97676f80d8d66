"""Small problems for the solver, made without the specimen layer."""

import numpy as np
from scipy.sparse import csr_array
from skfem import MeshTri

from fpdask import Model
from fpdask.experiments.solver.problem import Problem
from fpdask.materials.energies.catalogue import BUILT_IN

OWN = Model(
    "mixed",
    "a * ((1 + b * (I1 - 3))**n - 1) + c * (sqrt(I2) - sqrt(3))"
    " + c * (log(l1)**2 + log(l2)**2 + log(l3)**2) + a * (I1 - 3)**2.5",
)
MATERIALS = [
    (BUILT_IN["neo_hooke"], {"c10": 0.5}),
    (BUILT_IN["blatz_ko"], {"c01": 0.7}),
    (BUILT_IN["mooney_rivlin"], {"c10": 0.4, "c01": 0.1}),
    (BUILT_IN["demiray"], {"theta": 0.8, "alpha": 1.3}),
    (BUILT_IN["gent"], {"theta": 2.0, "alpha": 0.2}),
    (BUILT_IN["holzapfel"], {"theta": 1.5, "alpha": 0.9}),
    (BUILT_IN["ogden"], {"theta": 0.2, "alpha": 3.7}),
    (BUILT_IN["ogden"], {"theta": 0.2, "alpha": -2.6}),
    (BUILT_IN["yeoh"], {"c10": 0.5, "c20": -0.02, "c30": 0.01}),
    (BUILT_IN["arruda_boyce"], {"mu": 0.9, "lambda_m": 1.8}),
    (OWN, {"a": 0.6, "b": 0.5, "n": 1.7, "c": 0.2}),
]
NAMES = [model.name for model, _ in MATERIALS]


def block(loads, *, plane_stress=False, pull=(0.5, 1.0), cells=7, hole=True):
    """A unit square on rollers, whose far edges move by ``pull``; None leaves an edge free.

    It records the force on each far edge, and the displacements of all nodes.
    """
    mesh = MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    if hole:
        mesh = mesh.remove_elements(mesh.elements_satisfying(lambda x: np.hypot(*x) < 0.3))
    points = mesh.p.T.copy()
    inner = mesh.interior_nodes()
    points[inner] += np.random.default_rng(0).uniform(-0.2, 0.2, (len(inner), 2)) / cells
    per_load, forces = np.full(points.shape, np.nan), np.zeros((2, *points.shape))
    for axis in range(2):
        per_load[points[:, axis] == 0, axis] = 0
        per_load[points[:, axis] == 1, axis] = np.nan if pull[axis] is None else pull[axis]
        forces[axis, points[:, axis] == 1, axis] = 1
    triangles = mesh.t.T.astype(np.int64)
    clockwise = np.linalg.det(points[triangles[:, 1:]] - points[triangles[:, :1]]) < 0
    triangles[clockwise] = triangles[clockwise, ::-1]
    fixed = np.flatnonzero(np.isfinite(per_load))
    readouts = csr_array(forces.reshape(2, -1)), csr_array(np.eye(points.size))
    loads = np.array(loads, dtype=float)
    return Problem(
        points, triangles, plane_stress, loads, fixed, per_load.ravel()[fixed], *readouts
    )


def product(**axes):
    """Every combination, the last axis fastest."""
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}


def difference(problem, found, expected):
    """The largest error of the forces or displacements of any entry, relative to their size."""
    assert np.array_equal(np.isnan(found), np.isnan(expected))
    split = problem.force_readout.shape[0] * len(problem.loads)
    return max(
        np.nanmax(np.abs(found - expected)[:, part].max(1) / np.abs(expected[:, part]).max(1))
        for part in (slice(split), slice(split, None))
    )
