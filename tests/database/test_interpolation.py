"""The adaptive interpolation of a grid, against functions that are known everywhere."""

import os
import pickle
from dataclasses import dataclass, field

import numpy as np
import pytest

from fpdask.database.interpolation.entries import entries_between
from fpdask.database.interpolation.refinement import Refinement, solve_runs
from fpdask.database.schema import normalise
from fpdask.database.spec import Grid
from fpdask.experiments.experiment import Components
from fpdask.materials.energies.model import Model
from fpdask.materials.ranges import Range

LOADS = np.linspace(0.2, 1, 3)


@dataclass
class Known:
    """An experiment whose forces and displacements depend on one function of the parameters."""

    function: object
    effort: float = 1.0
    simulated: list = field(default_factory=list)
    components = Components(
        np.repeat(["force", "displacement"], 3), np.repeat(["f", "u"], 3), np.tile(LOADS, 2)
    )

    def raw(self, values):
        angles = np.multiply.outer(self.function(*values.values()), LOADS)
        return np.hstack([np.exp(angles), 2 + np.sin(angles)])

    def simulate(self, model, values):
        self.simulated += zip(*values.values(), strict=True)
        return self.raw(values)


def grid_of(*axes):
    names = "abcdefg"[: len(axes)]
    model = Model("own", f"a * (I1 - 3) ** ({' + '.join(['1', *names[1:]])})")
    return Grid(model, dict(zip(names, axes, strict=True)))


def errors_against(columns, experiment, values):
    """The distance of the fingerprints, or a norm's relative error. Failures must be the same."""
    true = normalise(experiment.raw(values), experiment)
    np.testing.assert_array_equal(columns["converged"], true["converged"])
    errors = [np.linalg.norm(columns["fingerprint"] - true["fingerprint"], axis=0)]
    errors += [np.abs(columns[n] / true[n] - 1) for n in ("force_norm", "displacement_norm")]
    return np.nan_to_num(np.max(errors, axis=0))


def build(function, grid, tolerance=1e-4):
    """Check all that is promised of a whole grid, and return the share of it that was solved."""
    experiment = Known(function)
    refinement = Refinement.start(grid, experiment, tolerance).finished(experiment)
    columns = entries_between(refinement, 0, grid.size, experiment)
    errors = errors_against(columns, experiment, grid.values())
    assert np.mean(errors > tolerance) <= 1e-3
    assert errors.max() < 10 * tolerance
    is_solved = np.isnan(columns["interpolation_error"])
    assert errors[is_solved].max() < 1e-10
    assert (columns["interpolation_error"][~is_solved] <= tolerance).all()
    np.testing.assert_array_equal(np.isnan(columns["interpolation_tolerance"]), is_solved)
    if len(set(zip(*grid.values().values(), strict=True))) == grid.size:
        assert len(experiment.simulated) == is_solved.sum()  # so none was solved twice
    return len(experiment.simulated) / grid.size


def smooth(*values):
    return sum(np.arctan(x) / (1 + n) for n, x in enumerate(values)) / 2


SHUFFLED = np.random.default_rng(0).permutation(np.linspace(0.5, 3, 90))
SMOOTH_GRIDS = {
    "one short axis": ([np.geomspace(0.5, 2, 40)], 0.4),
    "linear": ([np.linspace(0.1, 10, 150)] * 2, 0.02),
    "logarithmic": ([np.geomspace(0.01, 20, 150)] * 2, 0.04),
    "descending": ([np.linspace(3, 1, 100), -np.geomspace(1, 9, 100)], 0.02),
    "unsorted, with repeats": ([SHUFFLED, np.tile(SHUFFLED[:40], 2)], 0.02),
    "two clusters": ([np.append(np.linspace(1, 1.1, 200), np.linspace(50, 51, 200))], 0.06),
    "signed": ([np.linspace(-1, 2, 100), np.linspace(-2, 1, 101)], 0.06),
    "from zero": ([np.linspace(0, 2, 100), np.append(0, np.geomspace(1e-3, 1, 99))], 0.04),
    "short and fixed axes": ([np.array([2.0, 1.0]), np.linspace(1, 4, 300), np.ones(1)], 0.06),
    "three": ([np.linspace(1, 2, 14)] * 3, 0.15),
    "six": ([np.linspace(1, 1.03, 7)] * 6, 0.2),
}


@pytest.mark.parametrize(("axes", "most"), SMOOTH_GRIDS.values(), ids=SMOOTH_GRIDS)
def test_a_smooth_grid_is_interpolated_from_few_entries(axes, most):
    assert build(smooth, grid_of(*axes)) < most


HARD = {
    "kink": lambda a, b: smooth(a, b) + np.maximum(a + b - 3.3, 0),
    "slight kink": lambda a, b: smooth(a, b) + 0.01 * np.abs(a - 1.37),
    "jump in a corner": lambda a, b: smooth(a, b) + 0.1 * (a + b < 2.1),
    "locking": lambda a, b: np.where(
        a * b < 3.5, -0.1 * np.log(np.abs(3.5 - a * b) + 1e-9), np.nan
    ),
    "failing edge": lambda a, b: np.where(b == 1, np.nan, smooth(a, b)),
}


@pytest.mark.parametrize("function", HARD.values(), ids=HARD)
def test_entries_are_solved_only_around_what_is_not_smooth(function):
    assert build(function, grid_of(*[np.linspace(1, 2, 300)] * 2)) < 0.3


@pytest.mark.parametrize(
    "function",
    [lambda a, b: np.sin(1e4 * a * b), lambda a, b: np.full(len(a), np.nan)],
    ids=["noise", "no solution"],
)
def test_where_nothing_helps_little_is_tried_and_all_is_solved(function):
    grid, experiment = grid_of(*[np.linspace(1, 2, 100)] * 2), Known(function)
    assert build(function, grid) == 1
    refinement = Refinement.start(grid, experiment, 1e-4).finished(experiment)
    assert len(refinement.solved.points) < 0.1 * grid.size


@pytest.mark.parametrize("lengths", [[1], [2], [5], [6, 2], [3, 3, 3]])
def test_a_tiny_grid_is_solved(lengths):
    assert build(smooth, grid_of(*[np.linspace(1, 2, length) for length in lengths])) == 1


def test_a_closed_form_is_not_interpolated():
    grid = grid_of(np.linspace(1, 2, 1000))
    assert Refinement.start(grid, Known(smooth, effort=0), 1e-2).is_finished


def test_the_norms_are_held_to_the_tolerance_too():
    class OnlyStiffer(Known):
        def raw(self, values):
            return np.outer(1 + np.abs(values["a"] - 1.4), np.arange(1.0, 7))

    grid, experiment = grid_of(np.linspace(1, 2, 2000)), OnlyStiffer(None)
    refinement = Refinement.start(grid, experiment, 1e-4).finished(experiment)
    columns = entries_between(refinement, 0, grid.size, experiment)
    assert refinement.accepted
    assert errors_against(columns, experiment, grid.values()).max() < 1e-4


def test_the_solves_do_not_grow_with_the_entries():
    counts = []
    for length in (300, 30_000_000):
        axes = Range(0.1, 10, length, is_log=False), Range(10, 0.1, length, is_log=True)
        grid, experiment = grid_of(*axes, Range(1, 1, 1, is_log=False)), Known(smooth)
        refinement = Refinement.start(grid, experiment, 1e-4).finished(experiment)
        for start in (0, grid.size // 3, grid.size - 500):
            columns = entries_between(refinement, start, start + 500, experiment)
            assert errors_against(columns, experiment, grid.values(start, start + 500)).max() < 1e-4
        counts.append(len(experiment.simulated))
    assert counts[1] < 1.3 * counts[0]


def test_sharing_out_the_rounds_changes_nothing():
    grid, experiment = grid_of(*[np.linspace(1, 2, 100)] * 2), Known(HARD["kink"])
    shared = Refinement.start(grid, experiment, 1e-4)
    alone = shared.finished(experiment)
    for _ in range(6):
        parts = solve_runs(shared.points, experiment, shared.runs[::-1])
        shared = pickle.loads(pickle.dumps(shared.advanced(parts)))
    np.testing.assert_equal(
        entries_between(shared.finished(experiment), 0, grid.size, experiment),
        entries_between(alone, 0, grid.size, experiment),
    )


@pytest.mark.parametrize("seed", range(int(os.environ.get("FPDASK_TEST_EXAMPLES", 20))))
def test_random_grids_with_a_random_fault_keep_the_tolerance(seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 4)
    lengths = random.integers(2, [600, 130, 30][count - 1], count)
    spacings = [np.linspace, np.geomspace, lambda low, high, n: random.uniform(low, high, n)]
    axes = [spacings[random.integers(3)](1, 3, n) for n in lengths]
    normal, through = random.normal(size=count), random.uniform(1, 3, count)
    size, power = 10 ** random.uniform(-4, 0), random.choice([0, 0.5, 1, 2])

    def function(*values):
        beyond = (np.column_stack(values) - through) @ normal
        return smooth(*values) + size * (beyond > 0) * np.abs(beyond) ** power

    build(function, grid_of(*axes), tolerance=10 ** random.uniform(-6, -2))
