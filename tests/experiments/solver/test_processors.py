"""The vector width follows the processor, and no result depends on it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fpdask.experiments.solver.kernels import jit
from fpdask.experiments.solver.kernels.jit import WIDTH, lanes_for
from fpdask.experiments.solver.solve import solve
from fpdask.materials.energies.catalogue import resolve_model
from tests.experiments.solver.bodies import block, difference, product

# The other files here test what is built on the solver, or compare it with other programs.
TESTS_OF_THE_KERNELS = ["laws", "kernel", "newton", "solve", "batches"]
PROBLEM = block([0.1, 0.2], cells=5)


def solved_here():
    values = product(
        theta_1=[0.3],
        alpha_1=[3.5],
        k1_2=np.geomspace(0.5, 2, 13),
        k2_2=[0.7],
        kappa_2=[0.1],
        angle_2=[-20.0, 35.0, 70.0],
        theta_vol=[2.0],
    )
    found = solve(PROBLEM, resolve_model("ogden + fibre_exp"), values)
    return {"width": WIDTH, "cache": jit._VERSION, "found": found.tolist()}


@pytest.mark.parametrize(
    ("name", "features", "lanes"),
    [
        ("znver5", "+avx,+avx2,+avx512f", 8),
        ("znver5", "+avx,+avx2,-avx512f", 4),  # a virtual machine may hide features
        ("znver4", "+avx,+avx2,+avx512f", 4),
        ("sapphirerapids", "+avx,+avx2,+avx512f", 4),
        ("neoverse-v1", "+neon", 4),
        ("generic", "-avx,+sse2", 2),
    ],
)
def test_the_width_follows_the_processor(name, features, lanes):
    assert lanes_for(name, features) == lanes


def run_at_this_width(report):
    """In a process of another width: report one batch, then exit as the kernels' tests do."""
    Path(report).write_text(json.dumps(solved_here()))
    files = [str(Path(__file__).with_name(f"test_{name}.py")) for name in TESTS_OF_THE_KERNELS]
    sys.exit(pytest.main(["--quiet", "-p", "no:cacheprovider", "-p", "no:xdist", *files]))


@pytest.mark.parametrize("width", sorted({2, 4, 8} - {WIDTH}))
def test_another_width_passes_the_same_tests_and_gives_the_same_numbers(width, tmp_path):
    # The width is fixed on import, and compiling for it is most of the cost. So each width gets
    # one process for everything, and the narrowest also stands for a processor without AVX.
    settings = {"FPDASK_LANES": str(width), "PYTEST_ADDOPTS": ""}
    if width == 2:
        settings["NUMBA_CPU_NAME"] = "generic"
    script = f"import sys, {__name__} as test; test.run_at_this_width(sys.argv[1])"
    process = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "report.json"],
        env=os.environ | settings,
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stdout + process.stderr

    theirs, ours = json.loads((tmp_path / "report.json").read_text()), solved_here()
    assert theirs["width"] == width
    assert theirs["cache"] != ours["cache"]
    assert np.isfinite(ours["found"]).all()
    assert difference(PROBLEM, np.array(theirs["found"]), np.array(ours["found"])) < 1e-7
