"""Runs of homogeneous tests, with and without a time, as one experiment."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import fpdask
from fpdask import FpdaskError, Material
from fpdask.experiments import modes
from fpdask.experiments.experiment import simulate_each
from fpdask.experiments.homogeneous import HomogeneousTests, Run, nominal_stress
from fpdask.experiments.kinds import experiment_from_table
from fpdask.materials.energies.catalogue import resolve_model
from tests.samples import history

SPRING = Material("neo_hooke", c10=0.5)
UNTIMED = {
    "first": Run("uniaxial", np.array([1.5, 2.0])),
    "shear": Run("simple_shear", np.array([0.3])),
    "pairs": Run("biaxial", np.array([[1.2, 1.1], [1.4, 1.0]])),
    "second": Run("uniaxial", np.array([0.8])),
}
HOLD = Run("simple_shear", np.array([0.001, 0.001, 0.001]), np.array([0.0, 1, 2]))


def neo_hooke(run):
    """The nominal stress of a shear modulus of 1."""
    if run.test == "simple_shear":
        return run.loads
    third = run.loads**-0.5 if run.test == "uniaxial" else 1 / run.loads.prod(axis=1, keepdims=True)
    return (run.loads - third**2 / run.loads).ravel()


def test_interleaved_runs_keep_their_order_and_are_evaluated_once_for_each_test(monkeypatch):
    calls, stresses = [], modes.stresses
    monkeypatch.setattr(modes, "stresses", lambda *given: calls.append(1) or stresses(*given))
    tests = HomogeneousTests(UNTIMED)
    (found,) = simulate_each(tests, [SPRING])
    assert found == pytest.approx(np.concatenate([neo_hooke(run) for run in UNTIMED.values()]))
    assert (len(calls), tests.is_timed) == (3, False)
    assert [curve.run for curve in tests.curves(found)] == list(UNTIMED)
    assert tests.components.load.tolist() == [1.5, 2, 0.3, 1.2, 1.2, 1.4, 1.4, 0.8]
    i1 = [2.25 + 2 / 1.5, 5, 3.09, 1.44 + 1.21 + 1.32**-2, 2.96 + 1.4**-2, 0.64 + 2.5]
    assert np.sum(tests.stretches**2, axis=0) == pytest.approx(i1)


def test_only_a_run_with_a_time_relaxes_and_single_values_serve_every_entry():
    tests = HomogeneousTests({"before": UNTIMED["first"], "hold": HOLD, "after": UNTIMED["second"]})
    taus = np.array([0.5, 3.0])
    values = {"c10_1": np.array([0.5]), "g_2": np.array([0.75]), "tau_2": taus}
    found = tests.simulate(resolve_model("neo_hooke + prony"), values)
    for row, tau in zip(found, taus, strict=True):
        before, hold, after = (curve.value for curve in tests.curves(row))
        assert before == pytest.approx(neo_hooke(UNTIMED["first"]))
        assert after == pytest.approx(neo_hooke(UNTIMED["second"]))
        assert hold == pytest.approx(0.001 * (1 + 3 * np.exp(-HOLD.time / tau)), rel=1e-5)
    assert tests.is_timed


@pytest.mark.parametrize(
    "table",
    [
        {"kind": "homogeneous", "pure_shear": [1.5], "biaxial": [[1.1, 1.2], [1.3, 1.0]]},
        history({"name": "a", "test": "biaxial", "time": [0, 2], "stretch": [[1, 1], [1.2, 1.1]]})[
            "experiment"
        ],
    ],
    ids=["homogeneous", "history"],
)
def test_a_table_comes_back_as_it_was_also_on_a_worker(table):
    tests = experiment_from_table(table)
    size = len(pickle.dumps(tests))
    simulate_each(tests, [SPRING])
    assert len(pickle.dumps(tests)) == size
    assert pickle.loads(pickle.dumps(tests)).to_table() == table


@pytest.mark.parametrize("runs", [UNTIMED, {"first": UNTIMED["first"], "hold": HOLD}])
def test_runs_that_no_spec_can_hold_are_not_read_back_as_others(runs):
    with pytest.raises(FpdaskError, match="'run'"):
        experiment_from_table(HomogeneousTests(runs).to_table())


@pytest.mark.parametrize("seed", range(12))
def test_free_sides_narrow_to_the_least_energy_also_with_stiff_fibres(seed):
    random = np.random.default_rng(seed)
    k1, k2, kappa, angle = random.uniform([5, 0.5, 0, 10], [50, 25, 0.1, 45])

    def energy(log_width, stretch):
        width = np.exp(log_width)
        i1 = stretch**2 + width**2 + (stretch * width) ** -2
        i4 = (stretch * np.cos(np.radians(angle))) ** 2 + (width * np.sin(np.radians(angle))) ** 2
        strain = max(0, kappa * (i1 - 3) + (1 - 3 * kappa) * (i4 - 1))
        return 0.05 * (i1 - 3) + k1 / k2 * np.expm1(k2 * strain**2)

    def least(stretch):
        options = {"xatol": 1e-12}
        return minimize_scalar(energy, bounds=(-1.5, 0.3), args=(stretch,), options=options).fun

    stretches = np.array([1.01, 1.05, 1.15, 1.3])
    expected = [(least(stretch + 1e-5) - least(stretch - 1e-5)) / 2e-5 for stretch in stretches]
    tissue = Material("gasser_ogden_holzapfel", c10=0.05, k1=k1, k2=k2, kappa=kappa, angle=angle)
    assert nominal_stress(tissue, "uniaxial", stretches) == pytest.approx(expected, rel=1e-5)
    (curve,) = fpdask.simulate(history({"stretch": stretches.tolist()}), tissue).curves
    assert curve.value == pytest.approx(expected, rel=1e-5)


def test_fibres_with_an_inelastic_term_are_refused_and_not_taken_as_elastic():
    fibre = Material("fibre_exp", k1=1, k2=1, kappa=0, angle=30)
    tests = HomogeneousTests({"pull": Run("uniaxial", np.array([1.0, 1.1]), np.array([0.0, 1]))})
    with pytest.raises(FpdaskError, match="isotropic energies only"):
        simulate_each(tests, [SPRING + fibre + Material("prony", g=0.5, tau=1)])
