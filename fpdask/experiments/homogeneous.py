"""Homogeneous tests as an experiment, which needs no mesh.

The experiment is a list of runs. A run without a time is a set of loads, at which a material gives
its long-term stress. A run with a time is a history of ramps, holds and cycles.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError, located, reject_unknown
from fpdask.experiments.experiment import FORCE, Components, Curve
from fpdask.experiments.modes import TESTS, Test
from fpdask.materials.energies.model import Model
from fpdask.materials.material import Material, material_of
from fpdask.materials.paths import Path
from fpdask.materials.ranges import expand

# The longest step of a history, in logarithmic strain. Straight steps then give a stress to 3e-5.
FINE_STEP = 0.004
# Materials are evaluated in blocks of about this many points in all, which bounds the memory.
_POINTS_AT_ONCE = 2**19
# A spec that asks for more readings in one run is taken for a mistake, before it fills the memory.
_MOST_READINGS = 10_000_000
# The pace at the start of a run is taken over this many readings, so that noise averages out.
_EARLY_READINGS = 3
# A first reading that comes this many times later than that pace explains is from a clock that was
# started before the test.
_MOST_DELAY = 10


def nominal_stress(material: Material, test: str, loads: Floats) -> Floats:
    """The long-term nominal stress in the shape of ``loads``. It is NaN past a locking stretch."""
    return TESTS[test].measure(material, TESTS[test].path(loads))


@dataclass(frozen=True, eq=False)
class Run:
    """One test piece and its loads, which are stretches, shears or pairs of stretches.

    With a ``time`` for each load, the piece starts from rest and meets the loads in their order.
    Between two of them the load changes at a steady rate.
    """

    test: str
    loads: Floats
    time: Floats | None = None


class _Evaluation(NamedTuple):
    """A path whose stresses are computed in one call, and where they go in the fingerprint."""

    test: Test
    path: Path
    recorded: Ints | slice  # the points of the path that are readings
    columns: Ints | slice


@dataclass(frozen=True, eq=False)
class HomogeneousTests:
    """Runs of homogeneous tests, by their names. A fingerprint lists the runs in this order."""

    runs: Mapping[str, Run]
    step: float = FINE_STEP
    # A material with fibres narrows by its own amount on each free side. If this one is given, all
    # materials narrow as it does, so that the stresses of terms add up to that of their sum.
    like: Material | None = None
    # Whether the models of its spec have theta_vol. It simulates any material either way.
    compressible: bool = False

    effort = 0.0

    @classmethod
    def of_loads(cls, loads: Mapping[str, Floats]) -> "HomogeneousTests":
        """One run without a time for each test, under the name of that test."""
        return cls({test: Run(test, each) for test, each in loads.items()})

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> "HomogeneousTests":
        """Read an ``[experiment]`` table of the kind "homogeneous" or "history"."""
        table = dict(table)
        if not isinstance(compressible := table.pop("compressible", False), bool):
            raise FpdaskError(f"compressible is true or false, not {compressible!r}.")
        if table["kind"] == "history":
            return cls(_read_timed_runs(table), compressible=compressible)
        return replace(cls.of_loads(_read_loads_by_test(table)), compressible=compressible)

    def to_table(self) -> dict[str, Any]:
        """The table that `from_table` reads.

        A spec can have neither a test twice without a time, nor runs with and without one. The
        table of such an experiment describes it, but `from_table` refuses it.
        """
        return self._table_of_runs() | ({"compressible": True} if self.compressible else {})

    def _table_of_runs(self) -> dict[str, Any]:
        timed = [run.time is not None for run in self.runs.values()]
        loads_by_test = {run.test: run.loads for run in self.runs.values()}
        if not any(timed) and len(loads_by_test) == len(self.runs):
            return {"kind": "homogeneous"} | {test: x.tolist() for test, x in loads_by_test.items()}
        tables = [
            {
                "name": name,
                "test": run.test,
                "time": None if run.time is None else run.time.tolist(),
                "stretch": run.loads.tolist(),
            }
            for name, run in self.runs.items()
        ]
        return {"kind": "history" if all(timed) else "homogeneous", "run": tables}

    @property
    def is_timed(self) -> bool:
        """Whether any run has a time, so that inelastic terms can show."""
        return any(run.time is not None for run in self.runs.values())

    @cached_property
    def stretches(self) -> Floats:
        """The principal stretches of all loads over (3, point), with free sides narrowing alike."""
        return np.hstack([TESTS[r.test].path(r.loads).principal[0] for r in self.runs.values()])

    def facts(self) -> dict[str, Any]:
        return {"runs": len(self.runs)} if self.is_timed else {}

    def __str__(self) -> str:
        if self.is_timed:
            return f"homogeneous tests along a history, with the runs {', '.join(self.runs)}"
        return "homogeneous tests"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached, which is far larger than the runs, when sent to a worker."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def components(self) -> Components:
        labels = [_labels(name, run) for name, run in self.runs.items()]
        quantity, load, load2, time = map(np.concatenate, zip(*labels, strict=True))
        return Components(
            kind=np.full(len(load), FORCE),
            quantity=quantity,
            load=load,
            load2=None if np.isnan(load2).all() else load2,
            time=time if self.is_timed else None,
        )

    @property
    def paths(self) -> list[Path]:
        """The paths along which materials are evaluated. Together they hold every load."""
        return [evaluation.path for evaluation in self._evaluations]

    def simulate(self, model: Model, values: Mapping[str, Floats]) -> Floats:
        """Raw fingerprints over (entry, component). A material without a solution gives NaN.

        An array with a single value serves every entry, and what depends on such values alone is
        computed only once.
        """
        columns = {name: np.asarray(column)[:, None] for name, column in values.items()}
        count = max(map(len, columns.values()))
        stresses = np.empty((count, len(self.components)))
        for test, path, recorded, places in self._evaluations:
            stress_of = test.stress if self.like else test.measure
            block_size = max(1, _POINTS_AT_ONCE // path.gradients.shape[-1])
            for first in range(0, count, block_size):
                block = slice(first, first + block_size)
                some = {name: x if len(x) == 1 else x[block] for name, x in columns.items()}
                stress = stress_of(material_of(model, some), path)[:, recorded]
                stresses[block, places] = stress.reshape(len(stress), -1)
        stresses[~np.isfinite(stresses).all(axis=1)] = np.nan
        return stresses

    def lateral_stretches(self, material: Material) -> list[Floats]:
        """The stretch of the free sides in each run, or the geometric mean of two that differ."""
        found = []
        for run in self.runs.values():
            test = TESTS[run.test]
            [(_, path, recorded, _)] = replace(self, runs={"": run})._evaluations
            settled = test.settled(material, path)
            strains = [np.log(settled.stretch(axis)) for axis in test.free_axes]
            found.append(np.exp(np.mean(strains, axis=0))[recorded])
        return found

    def curves(self, fingerprint: Floats) -> list[Curve]:
        curves = []
        for name, run in self.runs.items():
            value = fingerprint[self._columns[name]].reshape(run.loads.shape)
            has_own_name = run.time is not None or name != run.test
            curves.append(
                Curve(run.test, run.loads, value, name if has_own_name else None, run.time)
            )
        return curves

    @cached_property
    def _columns(self) -> dict[str, slice]:
        """The components of each run."""
        columns, start = {}, 0
        for name, run in self.runs.items():
            columns[name] = slice(start, start + run.loads.size)
            start += run.loads.size
        return columns

    @cached_property
    def _evaluations(self) -> list[_Evaluation]:
        """One for each run with a time, and one for all other runs of each test."""
        evaluations = []
        untimed: dict[str, list[str]] = {}
        for name, run in self.runs.items():
            if run.time is None:
                untimed.setdefault(run.test, []).append(name)
            else:
                path, recorded = _history(TESTS[run.test], run.loads, run.time, self.step)
                columns = self._columns[name]
                evaluations.append(_Evaluation(TESTS[run.test], path, recorded, columns))
        for test, names in untimed.items():
            path = TESTS[test].path(np.concatenate([self.runs[name].loads for name in names]))
            joined = _joined([self._columns[name] for name in names])
            evaluations.append(_Evaluation(TESTS[test], path, slice(None), joined))
        if self.like is None:
            return evaluations
        return [e._replace(path=e.test.settled(self.like, e.path)) for e in evaluations]


def _joined(slices: Sequence[slice]) -> Ints | slice:
    """The positions of all the slices. A single one stays a slice, which is faster to fill."""
    if len(slices) == 1:
        return slices[0]
    return np.concatenate([np.arange(each.start, each.stop) for each in slices])


def _labels(name: str, run: Run) -> tuple[np.ndarray, Floats, Floats, Floats]:
    """The ``quantity``, ``load``, ``load2`` and ``time`` of a run's components, or NaN for none."""
    test, missing = TESTS[run.test], np.full(run.loads.size, np.nan)
    per_point = len(test.channels)
    if run.time is not None:
        return np.full(run.loads.size, name), run.loads.ravel(), missing, run.time.repeat(per_point)
    quantity = np.tile(test.quantities, len(run.loads))
    if run.loads.ndim == 1:
        return quantity, run.loads, missing, missing
    first, second = run.loads.repeat(per_point, axis=0).T
    return quantity, first, second, missing


def _history(test: Test, loads: Floats, time: Floats, step: float) -> tuple[Path, Ints]:
    """A path from rest through the loads in short steps, and the positions of the loads on it."""
    from_rest = np.insert(loads, 0, test.rest, axis=0)
    strains = test.logarithmic_strain(from_rest).reshape(len(from_rest), -1)
    travels = np.abs(np.diff(strains, axis=0)).sum(axis=1)
    positions = np.cumsum(np.ceil(travels / step).clip(1).astype(int))
    wanted, known = np.arange(positions[-1] + 1), np.append(0, positions)
    fine_loads = _interpolated(wanted, known, from_rest)
    fine_time = np.interp(wanted, known, np.append(_time_of_rest(time, travels), time))
    return replace(test.path(fine_loads), time=fine_time), positions


def _time_of_rest(time: Floats, travels: Floats) -> float:
    """When the piece left rest, given the strain that it travelled up to each reading.

    That is at time zero, unless the clock has plainly run since before the test. The piece is then
    taken to have reached its first load at the pace of its early readings.
    """
    first, early = time[0], min(len(time) - 1, _EARLY_READINGS)
    early_travel = travels[1 : early + 1].sum()
    pace = (time[early] - first) / early_travel if early_travel else 0.0  # seconds per strain
    needed = pace * travels[0]
    starts_with_the_test = first >= 0 and (pace == 0 or first <= _MOST_DELAY * needed)
    return 0.0 if starts_with_the_test else first - needed


def _interpolated(wanted: Floats | Ints, known: Ints, loads: Floats) -> Floats:
    """Loads at other positions, on straight lines between them. They may be pairs."""
    columns = [np.interp(wanted, known, column) for column in loads.reshape(len(loads), -1).T]
    return np.stack(columns, axis=-1).reshape(-1, *loads.shape[1:])


def _read_loads_by_test(table: Mapping[str, Any]) -> dict[str, Floats]:
    """Read an ``[experiment]`` table with a range for each test."""
    reject_unknown(table, ("kind", *TESTS), "key in [experiment]:")
    loads = {test: _read_loads(test, table[test]) for test in table if test != "kind"}
    if not loads:
        raise FpdaskError(
            "[experiment] names no test. Add one, as in "
            "uniaxial = { from = 1.0, to = 2.0, count = 20 }."
        )
    return loads


def _read_timed_runs(table: Mapping[str, Any]) -> dict[str, Run]:
    """Read an ``[experiment]`` table with an ``[[experiment.run]]`` table for each run."""
    reject_unknown(table, ("kind", "run"), "key in [experiment]:")
    tables = table.get("run")
    tables = tables if isinstance(tables, list | tuple) else []
    if not tables or not all(isinstance(each, Mapping) for each in tables):
        raise FpdaskError(
            'give each run an [[experiment.run]] table, as with test = "uniaxial", '
            "time = [0, 10, 60] and stretch = [1, 2, 2]."
        )
    runs = {}
    for number, each in enumerate(tables, 1):
        name = str(each.get("name", f"run{number}"))
        if name in runs or not re.fullmatch(r"[^\s\0][^\0]{0,99}", name):
            raise FpdaskError(f"{name!r} cannot name a run. Give each a short name of its own.")
        with located(f"run {name}"):
            runs[name] = _read_timed_run(each)
    return runs


def _read_timed_run(table: Mapping[str, Any]) -> Run:
    reject_unknown(table, ("name", "test", "time", "stretch", "points"), "key")
    test = str(table.get("test", "uniaxial")).lower()
    reject_unknown([test], TESTS, "test")
    if "stretch" not in table:
        raise FpdaskError("it lacks its stretches, or shears. Add stretch = [1, 2, 1].")
    loads = _read_loads(test, table["stretch"])
    # A law that ignores the rate needs only the order of the loads.
    time = expand(table["time"], "time") if "time" in table else np.arange(float(len(loads)))
    if len(time) != len(loads) or np.any(np.diff(time) < 0):
        raise FpdaskError("give one time for each stretch, and let it never run backwards.")
    points = table.get("points", 1)
    if not isinstance(points, int) or not 1 <= points <= _MOST_READINGS // len(loads):
        raise FpdaskError(
            f"points counts the readings between two times: from 1, and {_MOST_READINGS:,} in all."
        )
    listed = np.arange(len(loads))
    readings = np.arange(points * (len(loads) - 1) + 1) / points
    return Run(test, _interpolated(readings, listed, loads), np.interp(readings, listed, time))


def _read_loads(test: str, written: Any) -> Floats:
    loads = TESTS[test].read_loads(written)
    if TESTS[test].load_name == "stretch" and np.any(loads <= 0):
        raise FpdaskError(f"{test} has a stretch of {loads.min():g}. Stretches are above zero.")
    if np.all(loads == TESTS[test].rest):
        raise FpdaskError(f"{test} never deforms the specimen. Give it a range of loads.")
    return loads
