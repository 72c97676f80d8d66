"""The homogeneous tests that a result keeps for its plots, as runs that can be simulated again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.experiments.homogeneous import HomogeneousTests, Run, nominal_stress
from fpdask.experiments.modes import BIAXIAL, TESTS
from fpdask.materials.material import Material, as_one_model, laws_of
from fpdask.results.records import FittedCurve
from fpdask.results.result import Result

_HELD_STRETCHES = (0.3, 3.0)  # a biaxial tester holds an axis well within these
_HUGE_STRESS = 1e300  # stands for one that overflows, or lies past locking


@dataclass(frozen=True, eq=False)
class KeptRun:
    """A run with its measured stresses and the winner's. Both are NaN where they were not kept."""

    run: Run
    measured: Floats
    predicted: Floats
    # The key in `r2_by_test` that its stresses count towards. A biaxial run may have one for each.
    tests: tuple[str, ...]

    @property
    def is_kept(self) -> Bools:
        return np.isfinite(self.predicted)


def stresses_along(run: Run, material: Material) -> Floats:
    """The nominal stresses of a run, in the shape of its loads. All are NaN if it locks."""
    model, values = as_one_model(material)
    columns = {name: np.array([value], dtype=float) for name, value in values.items()}
    return HomogeneousTests({"": run}).simulate(model, columns).reshape(run.loads.shape)


def kept_runs(result: Result) -> list[KeptRun]:
    """At the points where the winner was compared. A specimen has none."""
    if result.specimen is not None:
        return []
    runs: list[KeptRun] = []
    channels: dict[str, dict[int, FittedCurve]] = {}
    for curve in result.curves:
        if curve.quantity == BIAXIAL and curve.load.ndim == 1:
            name, _, ending = str(curve.run).rpartition("_")
            channels.setdefault(name, {})[TESTS[BIAXIAL].channels.index(ending)] = curve
        else:
            runs += _compared_part(curve, result)
    for name, by_axis in channels.items():
        runs += _biaxial_run(name, by_axis, result.material)
    return runs


def _compared_part(curve: FittedCurve, result: Result) -> Iterator[KeptRun]:
    compared = np.isfinite(curve.predicted + curve.measured).reshape(len(curve.load), -1).all(1)
    if compared.any():
        time = _time_of(curve, result.material)
        run = Run(curve.quantity, curve.load[compared], None if time is None else time[compared])
        test = str(curve.run) if curve.run in result.r2_by_test else curve.quantity
        yield KeptRun(run, curve.measured[compared], curve.predicted[compared], (test,))


def _time_of(curve: FittedCurve, material: Material) -> Floats | None:
    """An elastic material needs no time, and softening needs only the order of the points."""
    if not laws_of(material):
        return None
    return np.arange(float(len(curve.load))) if curve.time is None else curve.time


def _biaxial_run(
    name: str, by_axis: dict[int, FittedCurve], material: Material
) -> Iterator[KeptRun]:
    """Join the two stresses of a run, each of which is kept against a single stretch."""
    some = next(iter(by_axis.values()))
    missing = np.full(len(some.load), np.nan)
    curves = [by_axis.get(axis) for axis in (0, 1)]
    measured = np.column_stack([missing if c is None else c.measured for c in curves])
    predicted = np.column_stack([missing if c is None else c.predicted for c in curves])
    if not np.isfinite(some.predicted).all():
        return
    loads = np.column_stack([(curve or some).load for curve in curves])
    runs = [
        Run(BIAXIAL, each, _time_of(some, material))
        for each in _possible_loads(loads, predicted, material)
    ]
    gaps = [np.abs(stresses_along(run, material) - predicted)[:, list(by_axis)] for run in runs]
    closest = np.argmin([np.nan_to_num(gap.max(), nan=np.inf) for gap in gaps])
    tests = tuple(f"{name}_{ending}" for ending in TESTS[BIAXIAL].channels)
    yield KeptRun(runs[closest], measured, predicted, tests)


def _possible_loads(loads: Floats, predicted: Floats, material: Material) -> Sequence[Floats]:
    """Where an axis was held or free, both stresses are kept against the other one's stretch.

    Its own stretch is then 1, or else the one at which the winner gives the stress that it gave.
    """
    if not np.array_equal(*loads.T):
        return [loads]
    from scipy.optimize.elementwise import find_root

    def pairs(driven: Floats, other: Floats, axis: int) -> Floats:
        return np.stack([driven, other] if axis else [other, driven], axis=-1)

    def excess(other: Floats, driven: Floats, wanted: Floats, axis: int) -> Floats:
        stress = nominal_stress(material, BIAXIAL, pairs(driven, other, axis))[..., axis]
        return np.where(np.isfinite(stress), stress - wanted, np.sign(other - 1) * _HUGE_STRESS)

    driven, possible = loads[:, 0], [loads]
    for axis in (0, 1):
        wanted = np.nan_to_num(predicted[:, axis])  # a free side's stress is not kept
        with np.errstate(all="ignore"):
            found = find_root(partial(excess, axis=axis), _HELD_STRETCHES, args=(driven, wanted))
        for other in (np.ones_like(driven), np.where(found.success, found.x, 1.0)):
            possible.append(pairs(driven, other, axis))
    return possible
