"""The compiled pieces against numpy and a plain scikit-fem assembly."""

import numpy as np
import pytest
import skfem
from skfem.helpers import ddot, grad

from fpdask.experiments.solver.body import Body
from fpdask.experiments.solver.solve import solve_fields
from fpdask.materials.energies.model import isochoric_energy, principal_stresses
from tests.experiments.solver.bodies import MATERIALS, NAMES, block

THETA_VOL = 3.0


def energy_and_stress(model, values, plane_stress, gradient):
    """W and the first Piola stress, by singular values: nothing like the kernel's route."""
    left, stretches, right = np.linalg.svd(np.moveaxis(gradient, (0, 1), (-2, -1)) + np.eye(2))
    in_plane = np.moveaxis(stretches, -1, 0)
    j = in_plane.prod(axis=0)
    isochoric = np.array([*in_plane, 1 / j] if plane_stress else [*in_plane, j**0] / np.cbrt(j))
    energy = isochoric_energy(model, values, isochoric)
    kirchhoff = principal_stresses(model, values, isochoric)
    if plane_stress:
        kirchhoff -= kirchhoff[2]
    else:
        energy = energy + THETA_VOL * (j - 1) ** 2
        kirchhoff += 2 * THETA_VOL * (j - 1) * j - kirchhoff.mean(axis=0)
    return energy, np.einsum("...ik,k...,...kj->ij...", left, kirchhoff[:2] / in_plane, right)


def assemble(problem, model, values, field):
    mesh = skfem.MeshTri(problem.points.T.copy(), problem.triangles.T.copy())
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()), intorder=1)
    gradient = grad(basis.interpolate(field))

    def law(change=0.0):
        return energy_and_stress(model, values, problem.plane_stress, gradient + change)

    @skfem.BilinearForm
    def tangent(u, v, _):
        return ddot(law(1e-6 * grad(u))[1] - law(-1e-6 * grad(u))[1], grad(v)) / 2e-6

    energy = skfem.Functional(lambda _: law()[0]).assemble(basis)
    forces = skfem.LinearForm(lambda v, _: ddot(law()[1], grad(v))).assemble(basis)
    return energy, forces, tangent.assemble(basis)


@pytest.mark.parametrize("plane_stress", [False, True])
@pytest.mark.parametrize(("model", "values"), MATERIALS, ids=NAMES)
def test_residual_and_tangent_equal_a_plain_assembly(model, values, plane_stress):
    problem = block([0.2], plane_stress=plane_stress)
    free = np.setdiff1d(np.arange(problem.points.size), problem.fixed)
    solved = solve_fields(problem, model, values | {"theta_vol": THETA_VOL}).ravel()
    reactions = assemble(problem, model, values, solved)[1]
    assert np.abs(reactions[free]).max() < 1e-10 * np.abs(reactions).max()

    field = solved + np.random.default_rng(1).normal(0, 5e-4, solved.shape)
    energy, forces, tangent = assemble(problem, model, values, field)
    body = Body(problem, model)
    row = np.array([[*values.values()] + [THETA_VOL] * (not plane_stress)])
    fields, order = np.zeros((1, body.layout.field_length)), body.layout.unknowns
    fields[0, order] = field
    ours, our_energy = body.forces_and_energies(row, fields)
    steps, definite = body.newton_steps(row, fields, ours)
    assert our_energy == pytest.approx([energy], rel=1e-12)
    assert ours[0, order] == pytest.approx(forces, abs=1e-12 * np.abs(forces).max())
    assert definite.all()
    assert not steps[0, order][problem.fixed].any()
    cancelled = (tangent @ steps[0, order] + forces)[free]
    assert np.abs(cancelled).max() < 1e-7 * np.abs(forces[free]).max()
