"""A button and an indentation: what an entry of a grid costs on one core, against felupe.

python benchmarks/axisymmetric_speed.py [--entries 1000]

The grid is of Ogden's exponent from 1 to 10, at 20 loads. felupe solves one entry on the same mesh,
with all that favours it: its hand-written neo-Hookean law, which is Ogden's at an exponent of 2, a
constant pressure that it condenses in each cell, and a residual of 1e-5. It has no curved tool, so
this script gives it a penalty on the same nodes.
"""

import argparse
import time

import felupe as fem
import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import fpdask
from fpdask.materials.energies.catalogue import BUILT_IN

CASES = {
    "sphere on a layer": ({"name": "indentation", "radius": 2.5, "thickness": 5}, 1.5),
    "sphere on an endless body": ({"name": "indentation", "radius": 2.5}, 1.5),
    "button": ({"name": "button", "diameter": 29, "height": 12.5}, 3.75),
}
LOADS = 20
BULK_MODULUS, PENALTY = 1e4, 1e4  # felupe's, at a shear modulus of 1


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - start


def contact(specimen, displacements, load):
    """How deep each node is in the tool, and the matrix by which displacements lessen that."""
    tool, size = specimen.tool, displacements.size
    centre = tool.flat_radius, tool.height + tool.fillet + tool.motion * load
    offsets = (specimen.points + displacements)[tool.nodes] - centre
    offsets = np.column_stack([np.maximum(offsets[:, 0], 0), np.minimum(offsets[:, 1], 0)])
    distances = np.linalg.norm(offsets, axis=1)
    normals, depths = offsets / distances[:, None], tool.fillet - distances
    unknowns = 2 * tool.nodes[:, None] + np.arange(2)
    places = np.arange(len(normals)).repeat(2), unknowns.ravel()
    return depths, sparse.csr_array((normals.ravel(), places), shape=(len(normals), size))


def felupe_forces(specimen):
    """The force at each load, by Newton's method from the field at the last."""
    # felupe's axis is its first coordinate. Swapping the two turns each cell round.
    cells = specimen.mesh.cells[0][:, [0, 3, 2, 1, 7, 6, 5, 4, 8]]
    region = fem.RegionBiQuadraticQuad(fem.Mesh(specimen.points[:, ::-1], cells, "quad9"))
    field = fem.FieldContainer([fem.FieldAxisymmetric(region, dim=2)])
    solid = fem.SolidBodyNearlyIncompressible(fem.NeoHooke(mu=1), field, bulk=BULK_MODULUS)
    problem, size = specimen.problem, specimen.points.size
    swapped = np.arange(size) ^ 1
    on_body = problem.fixed < size
    fixed, motion = problem.fixed[on_body], problem.fixed_per_load[on_body]
    free = np.setdiff1d(np.arange(size), fixed)
    # Rounding keeps the residual up in the huge cells far out in an endless body.
    near = free[np.abs(specimen.points[free // 2]).max(axis=1) < 10 * specimen.length]
    base = fixed[(fixed % 2 == 1) & (motion == 0)]

    forces, u, touches, pressed = [], np.zeros(size), False, 0.0
    for load in specimen.loads:
        for iteration in range(100):
            field[0].values = u.reshape(-1, 2)[:, ::-1].copy()
            internal = solid.assemble.vector(field).toarray().ravel()[swapped]
            depths, along = contact(specimen, u.reshape(-1, 2), load)
            # A node is let go only if the last step pulled on it. Otherwise the nodes chatter.
            touches = np.where(touches, pressed > 0, depths > 0)
            springs = touches * PENALTY * specimen.points[specimen.tool.nodes, 0]
            residual, step = internal - along.T @ (springs * depths), np.zeros(size)
            if iteration and np.abs(residual[near]).sum() < 1e-5 * np.abs(internal[base]).sum():
                break
            matrix = sparse.csr_array(solid.assemble.matrix())[swapped][:, swapped]
            matrix += along.T @ sparse.diags_array(springs) @ along
            step[fixed] = load * motion - u[fixed]
            right = -(residual + matrix @ step)[free]
            step[free] = sparse.linalg.spsolve(matrix[free][:, free].tocsc(), right)
            u, pressed = u + step, depths - along @ step
        else:
            raise RuntimeError(f"felupe did not converge at a load of {load}")
        forces.append(internal[base].sum())
    return np.array(forces)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=1000)
    alphas, ogden = np.linspace(1, 10, parser.parse_args().entries), BUILT_IN["ogden"]
    print("| | Nodes | ms an entry | From rest | felupe, ms | Ratio | Last forces differ |")
    print("|---" * 7 + "|")
    for name, (shape, travel) in CASES.items():
        loads = {"from": travel / LOADS, "to": travel, "count": LOADS}
        table = {"kind": "specimen", "shape": shape, "loads": loads}
        specimen = fpdask.load_spec({"experiment": table}).experiment
        ours = specimen.simulate(ogden, {"theta": 0.5, "alpha": 2.0})[0]  # this also compiles
        grid, seconds = timed(specimen.simulate, ogden, {"theta": 1.0, "alpha": alphas})
        assert np.isfinite(grid).all()
        _, cold = timed(specimen.simulate, ogden, {"theta": 1.0, "alpha": np.linspace(1, 10, 8)})
        theirs, peer = timed(felupe_forces, specimen)
        entry = seconds / len(alphas)
        print(
            f"| {name} | {len(specimen.points):,} | {1e3 * entry:.1f} | {1e3 * cold / 8:.0f} "
            f"| {1e3 * peer:,.0f} | {peer / entry:,.0f} | {theirs[-1] / ours[-1] - 1:+.1%} |"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
