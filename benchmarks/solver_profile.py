"""The solver alone, on one core: cost and accuracy by model, where the time goes, and cost by mesh.

python benchmarks/solver_profile.py [--spec paper-plate] [--mesh FILE] [--samples N] [--batch N]
"""

import argparse
import time
from collections import Counter
from unittest import mock

import numpy as np
import skfem
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu
from skfem.models.elasticity import linear_elasticity
from threadpoolctl import threadpool_limits

from fpdask.database.spec import load_spec
from fpdask.experiments.solver import sweep
from fpdask.experiments.solver.body import Body
from fpdask.experiments.solver.problem import Problem
from fpdask.experiments.solver.solve import solve
from fpdask.materials.energies.catalogue import BUILT_IN

COLD_GROUP = 8  # so few entries are each solved from rest


def timed(function, *arguments, **options):
    """A function's result, and its milliseconds of processor time."""
    start = time.process_time()
    result = function(*arguments, **options)
    return result, 1e3 * (time.process_time() - start)


def timed_by_part(*arguments):
    """As `timed` for `solve`, with the milliseconds in the corrector and in Newton's method."""
    parts = Counter()

    def watched(owner, name):
        function = getattr(owner, name)

        def call(*arguments, **options):
            result, ms = timed(function, *arguments, **options)
            parts[name] += ms
            return result

        return mock.patch.object(owner, name, call)

    with watched(Body, "correct"), watched(sweep, "advance"):
        return *timed(solve, *arguments), parts


def profile_grid(problem, grid, batch, checks):
    """Milliseconds an entry in a batch, its shares, the same cold, failures, the largest gap."""
    start = max(0, (grid.size - batch) // 2)
    values = grid.values(start, min(start + batch, grid.size))
    solve(problem, grid.model, grid.values(0, 1))  # compiles the model, and loads the kernels
    found, batch_ms, parts = timed_by_part(problem, grid.model, values)
    groups = np.random.default_rng(0).choice(len(found), (checks, COLD_GROUP))
    subsets = [{name: column[group] for name, column in values.items()} for group in groups]
    cold, cold_ms = timed(lambda: np.vstack([solve(problem, grid.model, s) for s in subsets]))
    errors = np.abs(found[groups.ravel()] - cold)
    split = problem.force_readout.shape[0] * len(problem.loads)
    difference = max(
        np.nanmax(errors[:, part].max(axis=1) / np.abs(cold[:, part]).max(axis=1))
        for part in (slice(split), slice(split, None))
    )
    shares = " | ".join(f"{100 * parts[name] / batch_ms:.0f} %" for name in ("correct", "advance"))
    failed = np.isnan(found[:, 0]).sum()
    return batch_ms / len(found), shares, cold_ms / len(cold), failed, difference


def by_model(spec, batch, checks):
    problem = spec.experiment.problem
    solve(problem, spec.grids[0].model, spec.grids[0].values(0, min(20, spec.grids[0].size)))
    print("| model | entries | ms an entry | corrector | Newton | cold | failed | gap to cold |")
    print("|---" * 8 + "|")
    for grid in spec.grids:
        warm, shares, cold, failed, difference = profile_grid(problem, grid, batch, checks)
        print(
            f"| {grid.model.name} | {min(batch, grid.size):,} | {warm:.3f} | {shares} | {cold:.2f} "
            f"| {failed} | {difference:.0e} |"
        )


def holed_square(nodes):
    """A quarter plate in plane strain with about so many nodes, and its scikit-fem mesh."""
    side = np.linspace(0, 1, round((nodes / 0.91) ** 0.5))
    mesh = skfem.MeshTri.init_tensor(side, side)
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda x: x.max(axis=0) < 0.3))
    points, unknowns = mesh.p.T.copy(), mesh.p.T.ravel()
    fixed = np.flatnonzero((unknowns == 0) | (unknowns == 1))
    per_load = unknowns[fixed] * np.where(fixed % 2, 1.0, 0.5)
    force, marker = csr_array([unknowns == 1], dtype=float), csr_array([unknowns])
    loads = np.linspace(0, 0.3, 11)
    return Problem(points, mesh.t.T.astype(int), False, loads, fixed, per_load, force, marker), mesh


def by_mesh(sizes, batch):
    """The peer is SuperLU's factorisation of the same mesh's elastic matrix."""
    count = round(batch**0.5)
    theta, alpha = np.meshgrid(*[np.linspace(0.5, 5, count)] * 2, indexing="ij")
    values = {"theta": theta.ravel(), "alpha": alpha.ravel(), "theta_vol": np.ones(count**2)}
    few = {name: column[:: count + 1][:COLD_GROUP] for name, column in values.items()}
    print("\n| nodes | ms an entry | cold | SuperLU factor | cold / factor |")
    print("|---|---|---|---|---|")
    for nodes in sizes:
        problem, mesh = holed_square(nodes)
        basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()))
        matrix = skfem.condense(linear_elasticity().assemble(basis), D=problem.fixed, expand=False)
        factor = min(timed(splu, matrix.tocsc(), "MMD_AT_PLUS_A")[1] for _ in range(3))
        solve(problem, BUILT_IN["demiray"], few)  # lays out the mesh, and compiles the model
        warm = timed(solve, problem, BUILT_IN["demiray"], values)[1] / count**2
        cold = timed(solve, problem, BUILT_IN["demiray"], few)[1] / len(few["theta"])
        print(
            f"| {mesh.nvertices:,} | {warm:.2f} | {cold:.1f} | {factor:.1f} | {cold / factor:.1f} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spec", default="paper-plate")
    parser.add_argument("--mesh")
    parser.add_argument("--samples", type=int)
    parser.add_argument("--batch", type=int, default=10_000, help="entries of each model")
    parser.add_argument("--checks", type=int, default=8, help="groups of eight cold solves")
    parser.add_argument("--nodes", type=int, nargs="*", default=[500, 1000, 2000, 5000])
    arguments = parser.parse_args()
    spec = load_spec(arguments.spec, mesh=arguments.mesh, samples=arguments.samples)
    with threadpool_limits(1):
        by_model(spec, arguments.batch, arguments.checks)
        if arguments.nodes:
            by_mesh(arguments.nodes, arguments.batch // 4)


if __name__ == "__main__":
    main()
