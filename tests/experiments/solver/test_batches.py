"""Entries that start from their neighbours must equal entries solved alone."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fpdask.experiments.solver import solve as solve_module
from fpdask.experiments.solver import sweep
from fpdask.experiments.solver.plan import linear_parameters, plan_for
from fpdask.experiments.solver.solve import solve
from fpdask.materials.energies.catalogue import BUILT_IN, resolve_model
from tests.experiments.solver.bodies import MATERIALS, NAMES, block, difference, product

DEMIRAY = BUILT_IN["demiray"]
GRID = product(theta=np.linspace(0.1, 10, 60), alpha=np.geomspace(0.1, 3, 50), theta_vol=[1.0])


def alone(problem, model, values, entries):
    """Fewer than a dozen entries are each solved from rest."""
    groups = np.array_split(entries, -(-len(entries) // 8))
    return np.vstack([solve(problem, model, {k: v[g] for k, v in values.items()}) for g in groups])


@pytest.mark.parametrize("plane_stress", [False, True])
@pytest.mark.parametrize(("model", "typical"), MATERIALS, ids=NAMES)
def test_a_run_of_a_grid_equals_cold_solves(model, typical, plane_stress):
    random = np.random.default_rng(2)
    count = {1: 200, 2: 30, 3: 10, 4: 6}[len(typical)]
    axes = {name: value * np.geomspace(0.1, 1.5, count) for name, value in typical.items()}
    start, stop = random.integers(1, 40, 2)
    values = {name: v[start:-stop] for name, v in product(theta_vol=[2.0], **axes).items()}
    problem = block([0, 0.05, 0.15, 0.3, -0.03], plane_stress=plane_stress, cells=5)
    found = solve(problem, model, values)
    entries = np.r_[0:8, random.choice(len(found), 23), -1]
    assert difference(problem, found[entries], alone(problem, model, values, entries)) < 1e-7


@pytest.mark.parametrize(
    ("name", "axes", "loads"),
    [
        ("neo_hooke", {"c10": np.geomspace(1e-3, 1, 64)}, [-0.1, -0.2, -0.3]),  # buckles
        ("gent", {"theta": [1.0], "alpha": np.linspace(0.1, 20, 64)}, [0.1, 0.2, 0.3]),  # locks
        ("ogden", {"theta": [0.5], "alpha": np.linspace(-8, 8, 65)}, [0.1, 0.2]),  # crosses zero
        ("mooney_rivlin", {"c10": [1.0], "c01": np.linspace(-2, 2, 65)}, [0.1, 0.2]),
        ("neo_hooke", {"c10": 1 + 2e-16 * np.arange(40)}, [0.1]),
    ],
)
def test_rough_grids_equal_cold_solves(name, axes, loads):
    problem, values = block(loads), product(**axes, theta_vol=[1.0])
    found = solve(problem, BUILT_IN[name], values)
    expected = alone(problem, BUILT_IN[name], values, np.arange(len(found)))
    assert np.isfinite(found).all(axis=1).sum() > 10
    assert difference(problem, found, expected) < 1e-7


def test_a_grid_of_fibres_is_one_plan_through_zero():
    model, problem = resolve_model("neo_hooke + fibre_exp"), block([0.1, 0.2], plane_stress=True)
    shapes = {"k2_2": [0.5, 1], "kappa_2": [0, 0.1, 0.2], "angle_2": np.arange(-30.0, 31, 5)}
    values = product(c10_1=[1.0], k1_2=np.geomspace(0.3, 3, 6), **shapes)
    assert linear_parameters(model, values).tolist() == [False, False, False, True, True]
    found, entries = solve(problem, model, values), np.arange(0, 468, 19)
    assert difference(problem, found[entries], alone(problem, model, values, entries)) < 1e-7


def test_few_entries_of_a_smooth_grid_need_newton(monkeypatch):
    counts, advance = [], sweep.advance

    def counted(body, values, **state):
        counts.append(len(values))
        return advance(body, values, **state)

    monkeypatch.setattr(sweep, "advance", counted)
    assert np.isfinite(solve(block([0.1]), DEMIRAY, GRID)).all()
    assert 0 < sum(counts) < 0.05 * len(GRID["theta"])


def test_wrong_predictions_are_caught_by_the_residual(monkeypatch):
    def spoilt(*arguments, **options):
        plan = plan_for(*arguments, **options)
        for stage in plan.stages[1:]:
            stage.weights[:] += np.random.default_rng(0).normal(0, 1e-5, stage.weights.shape)
        return plan

    problem = block([0.1, 0.2])
    expected = solve(problem, DEMIRAY, GRID)
    monkeypatch.setattr(solve_module, "plan_for", spoilt)
    assert 0 < difference(problem, solve(problem, DEMIRAY, GRID), expected) < 1e-7


def test_a_batch_too_large_for_memory_is_split(monkeypatch):
    problem = block([0.1, 0.2])
    expected = solve(problem, DEMIRAY, GRID)
    monkeypatch.setattr(solve_module, "_MOST_STORED_NUMBERS", 30_000)
    assert 0 < difference(problem, solve(problem, DEMIRAY, GRID), expected) < 1e-7


def test_entries_that_their_neighbours_fail_midway_go_on_alone(monkeypatch):
    problem, values = (
        block([-0.1, -0.2, -0.3]),
        product(c10=np.geomspace(1e-3, 1, 200), theta_vol=[1.0]),
    )
    failed_midway, give_spare_slots = [], sweep._SweepState._give_spare_slots

    def counted(state, stage, rows):
        failed_midway.extend(rows if len(state.loads) > 2 else [])
        give_spare_slots(state, stage, rows)

    monkeypatch.setattr(sweep._SweepState, "_give_spare_slots", counted)
    found = solve(problem, BUILT_IN["neo_hooke"], values)
    monkeypatch.setattr(sweep, "_MOST_SPARE_NUMBERS", 0)
    assert failed_midway
    assert difference(problem, found, solve(problem, BUILT_IN["neo_hooke"], values)) < 1e-7


def test_order_and_repeats_do_not_change_a_result():
    problem = block([0.1])
    shuffled = np.r_[np.random.default_rng(0).permutation(3000), 5, 5]
    found = solve(problem, DEMIRAY, {name: v[shuffled] for name, v in GRID.items()})
    assert np.array_equal(found, solve(problem, DEMIRAY, GRID)[shuffled])


def test_scattered_values_are_each_solved_from_rest():
    problem, random = block([0.1, 0.2]), np.random.default_rng(0)
    values = {name: random.uniform(0.5, 2, 30) for name in GRID}
    expected = alone(problem, DEMIRAY, values, np.arange(30))
    assert np.array_equal(solve(problem, DEMIRAY, values), expected)


def test_threads_give_identical_results():
    problem = block([0.1, 0.2])
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda _: solve(problem, DEMIRAY, GRID), range(3))
    assert all(np.array_equal(first, other) for other in others)
