"""Converting the rows that a machine recorded of one test piece into its curves."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.experiments.modes import TESTS
from fpdask.measurements.checks import check_test
from fpdask.measurements.curves.cleanup import Part, Record, clean_up
from fpdask.measurements.curves.columns.measures import Axis, Measure, engineering, nominal
from fpdask.measurements.curves.offsets import zeroed
from fpdask.measurements.curves.signals import noise, reversals
from fpdask.measurements.curves.signs import direction, signs
from fpdask.measurements.log import Log, name_lines
from fpdask.measurements.records import Curve, with_sides
from fpdask.wording import option, option_values

_SAME_RATIO = np.radians(6)  # under force control, the ratio of the strains drifts a little
_STARTS_LOADED = 0.5  # of the largest stress: a record that starts above this has lost its ramp
# An axis that carries and moves less than these shares of the other is held or left free.
_AXIS_IS_LOADED, _AXIS_MOVES = 0.3, 0.2
# A strain only scatters if its range is within this many times its noise, while the noise of the
# stress is below this share of the stress's range.
_RANGE_OF_NOISE, _QUIET_STRESS = 10, 0.05
# A strain is held if it moves by less than this share of itself, or this share of what would
# explain the fall of the stress in an elastic piece, or this much in all.
_HELD_SHARE, _EXPLAINED_SHARE, _LEAST_MOTION = 0.02, 0.2, 1e-3


@dataclass(frozen=True, eq=False)
class RecordedRows:
    """Readings over (row, axis) as plain ratios and in one unit, in the file's own measures."""

    strain: Floats
    stress: Floats
    time: Floats  # NaN where it is not known
    lines: Ints
    lateral_stretch: Floats | None = None

    def __getitem__(self, rows: slice | Ints) -> "RecordedRows":
        return RecordedRows(
            **{k: column[rows] for k, column in vars(self).items() if column is not None}
        )


@dataclass(frozen=True)
class RowConverter:
    """Turns rows into curves. ``measures`` has the strain's and the stress's for each axis."""

    axes: list[Axis]
    measures: list[tuple[Measure, Measure]]
    file_name: str

    @property
    def test(self) -> str:
        return self.axes[0].test

    def as_written(self, rows: RecordedRows, run: str | None, pushed: bool) -> Curve:
        """Every row as it is. Rows that are called compression may be written positive."""
        strain, stress = rows.strain.copy(), rows.stress.copy()
        rest = TESTS[self.test].rest
        for at, (of_strain, of_stress) in enumerate(self.measures):
            if of_strain.name != "stretch":
                turn = -1 if pushed and strain[:, at].min() >= 0 else 1
                strain[:, at] = engineering(turn * strain[:, at], of_strain.name) + rest
            if pushed and strain[:, at].max() <= rest and stress[:, at].sum() > 0:
                stress[:, at] *= -1
            stress[:, at] = nominal(stress[:, at], strain[:, at], self.test, of_stress.name)
        return with_sides(self._curve(strain, stress, run, rows.time), rows.lateral_stretch)

    def cleaned(self, rows: RecordedRows, run: str | None, log: Log) -> list[Curve]:
        """The loading curve, with the whole record, of each protocol that was run."""
        rows = self._converted(rows, log)
        check_test(self._curve(rows.strain + TESTS[self.test].rest, rows.stress))
        protocols = _protocols(rows) if len(self.axes) > 1 else [rows]
        if len(protocols) == 1:
            return [self._loading_curve(rows, run, log)]
        names = [f"{run or 'protocol'} {number}" for number in range(1, len(protocols) + 1)]
        pairs = zip(protocols, names, strict=True)
        return [self._loading_curve(part, name, log.about(name)) for part, name in pairs]

    def _curve(
        self,
        load: Floats,
        stress: Floats,
        run: str | None = None,
        time: Floats | None = None,
        whole: Curve | None = None,
    ) -> Curve:
        shape = load.shape if len(self.axes) > 1 else (-1,)
        time = None if time is None or np.isnan(time).all() else time
        is_true = bool(TESTS[self.test].rest) and any(m.name == "true" for _, m in self.measures)
        load, stress = load.reshape(shape), stress.reshape(shape)
        return Curve(self.test, load, stress, run, time, whole, from_true_stress=is_true)

    def _converted(self, rows: RecordedRows, log: Log) -> RecordedRows:
        """Engineering strain and nominal stress, from zero and with tension positive."""
        (axis, *_), rest = self.axes, TESTS[self.test].rest
        names = [strain.name for strain, _ in self.measures]
        starts_unloaded = abs(rows.stress[0, 0]) < _STARTS_LOADED * np.abs(rows.stress).max()
        rests_at_1 = starts_unloaded and rows.strain[0, 0] == 1
        if names[0] == "strain" and rests_at_1 and not axis.options.strain_measure:
            raise FpdaskError(
                f"{axis.strain} starts at 1, like a stretch. Give "
                f"{option_values('strain_measure', ['stretch', 'strain'])}."
            )
        if rest and names[0] == "stretch" and rows.strain.min() <= 0:
            check_test(self._curve(rows.strain, rows.stress))
        strain = rows.strain - [rest if name == "stretch" else 0 for name in names]
        _check_that_it_moves(axis, strain, rows.stress)
        strain, stress = zeroed(
            strain, rows.stress, axis.options.zero, log, is_travel="travel" in names
        )
        turned = self._signs(strain, stress, log) if rest and stress.any() else np.ones((2, 1))
        strain, stress = strain * turned[0], stress * turned[1]
        for at, (of_strain, of_stress) in enumerate(self.measures):
            strain[:, at] = engineering(strain[:, at], of_strain.name)
            if rest and strain[:, at].min() <= -1:
                raise FpdaskError(
                    f"{self.axes[at].strain} gives a compression of {-strain[:, at].min():.0%}, "
                    f"which is more than the whole height. Check {option('strain_measure')}, "
                    f"{option('length')} and {option('direction')}."
                )
            stress[:, at] = nominal(stress[:, at], strain[:, at] + rest, self.test, of_stress.name)
        return replace(rows, strain=strain, stress=stress)

    def _signs(self, strain: Floats, stress: Floats, log: Log) -> Floats:
        """The factors that make tension positive, over (strain or stress, axis).

        An axis that is held or left free takes the signs of the other.
        """
        moved, loaded = (np.abs(values).max(axis=0) for values in (strain, stress))
        lead = int((moved * loaded).argmax())
        turned = {}
        for at, axis in enumerate(self.axes):
            is_loaded = loaded[at] > _AXIS_IS_LOADED * loaded[lead]
            if at == lead or (is_loaded and moved[at] > _AXIS_MOVES * moved[lead]):
                own = strain[:, at], stress[:, at]
                is_stretch = self.measures[at][0].name == "stretch"
                said = direction(axis, *own, is_stretch, self.file_name)
                turned[at] = signs(*own, is_stretch=is_stretch, said=said, log=axis.log(log))
        return np.array([turned.get(at, turned[lead]) for at in range(len(self.axes))]).T

    def _loading_curve(self, rows: RecordedRows, run: str | None, log: Log) -> Curve:
        """The cleaned loading curve, which carries the whole record as ``whole``."""
        record, toward = _along_its_path(rows)
        loading, whole = clean_up(record, toward.sum() < 0, self.axes[0].options, log)
        log.note(f"{self.test}: {len(loading.lines):,} points from {name_lines(loading.lines)}.")
        if len(whole.lines) > len(loading.lines):
            log.note(
                f"With {option('viscous', True)} or {option('mullins', True)} instead: "
                f"{name_lines(whole.lines)}."
            )

        def taken(part: Part) -> tuple[Floats, Floats, Floats]:
            at = np.searchsorted(rows.lines, part.lines)
            strain = rows.strain[at] - part.slack * toward
            if part.slack:  # while it is slack, the piece is at rest
                strain[record.strain[at] < part.slack] = 0
            return strain + TESTS[self.test].rest, rows.stress[at], rows.time[at]

        load, stress, time = taken(whole)
        all_of_it = self._curve(load, stress, run, time - time[np.isfinite(time).argmax()])
        lateral = rows[np.searchsorted(rows.lines, loading.lines)].lateral_stretch
        return with_sides(self._curve(*taken(loading)[:2], run, whole=all_of_it), lateral)


def _check_that_it_moves(axis: Axis, strain: Floats, stress: Floats) -> None:
    """Refuse a record that starts loaded, and whose strain is too still to explain its stress."""
    at = int(np.abs(stress).max(axis=0).argmax())
    moved, level, load = np.ptp(strain, axis=0).max(), np.abs(strain).max(), np.abs(stress[:, at])
    if len(load) < 3 or load[0] <= _STARTS_LOADED * load.max():
        return
    is_quiet = noise(load) < _QUIET_STRESS * np.ptp(load)
    scatters = is_quiet and moved < _RANGE_OF_NOISE * noise(strain[:, at])
    relaxed = 1 - load[-1] / load[0]
    least = max(_HELD_SHARE * level, _EXPLAINED_SHARE * relaxed * level, _LEAST_MOTION)
    if scatters or moved < least:
        raise FpdaskError(
            f"the strain does not change: {axis.strain} stays where it starts, as in a hold. "
            "Export the ramp that led there as well, or choose another with "
            f"{option('strain_column')}."
        )


def _along_its_path(rows: RecordedRows) -> tuple[Record, Floats]:
    """One strain and one stress that rise with loading, and the unit vector that it goes toward."""
    if rows.strain.shape[1] == 1:
        toward = np.array([-1.0 if rows.strain[np.abs(rows.stress).argmax(), 0] < 0 else 1.0])
        return Record(rows.strain @ toward, rows.stress @ toward, rows.time, rows.lines), toward
    strain, stress = np.hypot(*rows.strain.T), rows.stress.sum(axis=1)
    peak = np.abs(stress).argmax()
    record = Record(strain, stress * np.sign(stress[peak]), rows.time, rows.lines)
    return record, rows.strain[peak] / (strain[peak] or 1)


def _protocols(rows: RecordedRows) -> list[RecordedRows]:
    """Split a biaxial record where the ratio of its strains changes from one cycle to the next."""
    record, _ = _along_its_path(rows)
    turns = reversals(record.strain, record.stress)
    legs = [(a, b) for a, b in pairwise(turns) if record.strain[b] > record.strain[a]]
    angles = [np.arctan2(*rows.strain[top]) for _, top in legs]
    changes = np.flatnonzero(np.abs(np.diff(angles)) > _SAME_RATIO) + 1
    edges = [0, *(legs[change][0] for change in changes), len(record) - 1]
    return [rows[start : stop + 1] for start, stop in pairwise(edges)]
