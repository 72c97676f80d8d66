"""Paths that end and paths that only bend, and the precision of the corrector's factor."""

import numpy as np
import pytest

from fpdask.experiments.solver.body import Body
from fpdask.experiments.solver.continuation import advance
from fpdask.experiments.solver.solve import solve
from fpdask.materials.energies.catalogue import BUILT_IN
from tests.experiments.solver.bodies import block, product


def from_rest(body, values, load):
    rates = np.tile(body.layout.elastic_field, (len(values), 1))
    return advance(body, values, 0 * rates, rates, load)


def test_only_a_path_that_ends_counts_as_branched():
    body, values = Body(block([1]), BUILT_IN["neo_hooke"]), np.array([[1.0, 50.0]])
    assert from_rest(body, values, -0.3).branched.all()  # it buckles

    # The hole opens wide: one leap lands on an indefinite tangent, but short increments never do.
    body = Body(block([1], cells=12), BUILT_IN["neo_hooke"])
    assert not body.newton_steps(values, *[0.3 * body.layout.elastic_field[None]] * 2)[1].any()
    fields, _, branched, _ = from_rest(body, values, 0.3)
    assert np.isfinite(fields).all()
    assert not branched.any()


@pytest.mark.parametrize(
    ("c10", "theta_vol", "dtype"),
    [(1, 1e3, np.float32), (1, 1e5, np.float64), (1e40, 1e41, np.float64)],
)
def test_the_corrector_turns_to_double_precision_where_it_must(monkeypatch, c10, theta_vol, dtype):
    calls, correct = [], Body.correct

    def watched(body, *arguments, **options):
        corrected = correct(body, *arguments, **options)
        calls.append((body.preconditioner.system.matrix.dtype, corrected.converged.mean()))
        return corrected

    monkeypatch.setattr(Body, "correct", watched)
    values = product(c10=c10 * np.geomspace(1, 10, 100), theta_vol=[theta_vol])
    found = solve(block([0.01, 0.02], pull=(1, None), cells=14), BUILT_IN["neo_hooke"], values)
    assert np.isfinite(found).all()
    assert calls[-1] == (dtype, 1)


def test_an_energy_that_falls_without_bound_is_given_up_early():
    body = Body(block([1], plane_stress=True, pull=(1, None)), BUILT_IN["mooney_rivlin"])
    fields, _, _, factorisations = from_rest(body, np.array([[1.0, -0.6], [1.0, 0.1]]), 2.0)
    assert np.isfinite(fields).all(axis=1).tolist() == [False, True]
    assert factorisations[0] < 150
