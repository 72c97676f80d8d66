"""Converting the rows that a machine recorded of one test piece into its curves."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.experiments.modes import TESTS
from fpdask.measurements.checks import check_test
from fpdask.measurements.curves.columns.measures import Axis, Measure, engineering, nominal
from fpdask.measurements.curves.conventions import direction, signs, zeros_of
from fpdask.measurements.curves.loading import ROUNDING, Part, Selector
from fpdask.measurements.log import Log, name_lines
from fpdask.measurements.preprocess.raw_record import RawRecord
from fpdask.measurements.preprocess.record import Record
from fpdask.measurements.preprocess.scatter import noise
from fpdask.measurements.preprocess.segmentation import segment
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
        curve = with_sides(self._curve(strain, stress, run, rows.time), rows.lateral_stretch)
        limit = self.axes[0].options.max_strain
        return curve if limit is None else _up_to(curve, limit)

    def cleaned(self, rows: RecordedRows, run: str | None, log: Log) -> list[Curve]:
        """The loading curve, with the whole record, of each protocol that was run."""
        raw, (rows, zeros) = rows, self._converted(rows, log)
        # An approach may still be in the strain, so its size is checked later.
        within_height = rows.strain / max(1, -2 * rows.strain.min())
        check_test(self._curve(within_height + TESTS[self.test].rest, rows.stress))
        protocols = _protocols(rows) if len(self.axes) > 1 else [slice(None)]
        if len(protocols) == 1:
            return [self._loading_curve(raw, rows, zeros, run, log)]
        names = [f"{run or 'protocol'} {number}" for number in range(1, len(protocols) + 1)]
        return [
            self._loading_curve(raw[part], rows[part], zeros, name, log.about(name))
            for part, name in zip(protocols, names, strict=True)
        ]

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

    def _converted(self, rows: RecordedRows, log: Log) -> tuple[RecordedRows, Floats]:
        """Engineering strain and nominal stress, from zero and with tension positive.

        With them come the readings that were taken for zero, over (strain or stress, axis).
        """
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
        at_rest = np.array([rest if name == "stretch" else 0 for name in names])
        strain = rows.strain - at_rest
        _check_that_it_moves(axis, strain, rows.stress)
        zeros = zeros_of(strain, rows.stress, axis.options.zero, log, is_travel="travel" in names)
        strain, stress = strain - zeros[0], rows.stress - zeros[1]
        zeros[0] += at_rest
        turned = self._signs(strain, stress, log) if rest and stress.any() else np.ones((2, 1))
        strain, stress = strain * turned[0], stress * turned[1]
        for at, (of_strain, of_stress) in enumerate(self.measures):
            strain[:, at] = engineering(strain[:, at], of_strain.name)
            if of_stress.name not in ("nominal", "force"):  # its conversion needs the true stretch
                self._check_height(strain)
            stress[:, at] = nominal(stress[:, at], strain[:, at] + rest, self.test, of_stress.name)
        return replace(rows, strain=strain, stress=stress), zeros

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

    def _loading_curve(
        self, raw: RecordedRows, rows: RecordedRows, zeros: Floats, run: str | None, log: Log
    ) -> Curve:
        """The cleaned loading curve, which carries the whole record as ``whole``."""
        record, toward = _along_its_path(rows)
        options, rest = self.axes[0].options, TESTS[self.test].rest
        # The limit holds for each axis, and the record's travel is measured along both.
        limit = (options.max_strain or np.inf) / (np.abs(toward).max() or 1)
        selector = Selector(
            record,
            rows.lines,
            options,
            log,
            is_compression=toward.sum() < 0,
            is_travel=self.measures[0][0].name == "travel",
            limit=limit,
        )
        loading, whole, phases = selector.select()
        lines = rows.lines[loading.rows]
        log.note(f"{self.test}: {len(lines):,} points from {name_lines(lines)}.")
        if len(whole.rows) > len(loading.rows):
            log.note(
                f"With {option('viscous', True)} or {option('mullins', True)} instead: "
                f"{name_lines(rows.lines[whole.rows])}."
            )

        def taken(part: Part) -> tuple[Floats, Floats, Floats]:
            strain = rows.strain[part.rows] - part.slack * toward
            if part.slack:  # while it is slack, the piece is at rest
                strain[record.travel[part.rows] < part.slack] = 0
            self._check_height(strain)
            return (
                strain + rest,
                rows.stress[part.rows] - part.offset * toward / (np.abs(toward).sum() or 1),
                rows.time[part.rows],
            )

        load, stress, time = taken(whole)
        all_of_it = self._curve(load, stress, run, time - time[np.isfinite(time).argmax()])
        at = int(np.abs(toward).argmax())  # the axis that moves most
        # The zero is shown in the file's own measures, so it is looked up and not converted back.
        touch = loading.rows[np.abs(record.travel[loading.rows] - loading.slack).argmin()]
        travel_zero = raw.strain[touch, at] if loading.slack else zeros[0, at]
        way = np.sign(raw.stress[record.force.argmax(), at] - zeros[1, at])
        shown = RawRecord.of(
            Record(raw.strain[:, at], raw.stress[:, at], raw.time),
            labels=self._labels(at),
            zero=(travel_zero, zeros[1, at] + way * loading.offset),
            phases=phases,
            used=loading.mask(len(record)),
            used_whole=whole.mask(len(record)),
        )
        log.show(shown)
        lateral = rows[loading.rows].lateral_stretch
        return with_sides(self._curve(*taken(loading)[:2], run, whole=all_of_it), lateral)

    def _labels(self, at: int) -> tuple[str, str]:
        """What the readings of an axis are, once they are plain ratios and in one unit."""
        strain, stress = self.measures[at]
        unit = next((measure.unit for _, measure in self.measures if measure.unit), None)
        of_strain = {"travel": "travel / length", "stretch": TESTS[self.test].load_name}
        of_stress = "force / area" if stress.name == "force" else "stress"
        in_unit = f" ({unit.name})" if unit else ""
        return of_strain.get(strain.name, "strain"), of_stress + in_unit

    def _check_height(self, strain: Floats) -> None:
        for axis, own in zip(self.axes, strain.T, strict=True):
            if TESTS[self.test].rest and own.min() <= -1:
                raise FpdaskError(
                    f"{axis.strain} gives a compression of {-own.min():.0%}, which is more than "
                    f"the whole height. Check {option('strain_measure')}, {option('length')} and "
                    f"{option('direction')}, or give the approach with {option('slack')}."
                )


def _up_to(curve: Curve, limit: float) -> Curve:
    """The points of a clean form within a strain. A history ends where it first passes that."""
    strain = (
        np.abs(curve.load - TESTS[curve.quantity].rest).reshape(len(curve.load), -1).max(axis=1)
    )
    is_within = strain <= limit * ROUNDING
    is_before = np.logical_and.accumulate(is_within)
    kept = is_within if curve.time is None else is_before
    if not strain[kept].any():
        raise FpdaskError(
            f"no point lies within a strain of {limit:g}. Raise {option('max_strain')}."
        )

    def only(rows: Bools) -> Curve:
        time = None if curve.time is None else curve.time[rows]
        lateral = None if curve.lateral_stretch is None else curve.lateral_stretch[rows]
        load, value = curve.load[rows], curve.value[rows]
        return replace(curve, load=load, value=value, time=time, lateral_stretch=lateral)

    has_own_history = strain[is_before].any() and is_before.sum() < kept.sum()
    return replace(only(kept), whole=only(is_before) if has_own_history else None)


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
        return Record(rows.strain @ toward, rows.stress @ toward, rows.time), toward
    strain, stress = np.hypot(*rows.strain.T), rows.stress.sum(axis=1)
    peak = np.abs(stress).argmax()
    record = Record(strain, stress * np.sign(stress[peak]), rows.time)
    return record, rows.strain[peak] / (strain[peak] or 1)


def _protocols(rows: RecordedRows) -> list[slice]:
    """Split a biaxial record where the ratio of its strains changes from one cycle to the next."""
    record, _ = _along_its_path(rows)
    cycles = segment(record, may_break=False).cycles
    angles = [np.arctan2(*rows.strain[cycle.top]) for cycle in cycles]
    changes = np.flatnonzero(np.abs(np.diff(angles)) > _SAME_RATIO) + 1
    edges = [0, *(cycles[change].start for change in changes), len(record) - 1]
    return [slice(start, stop + 1) for start, stop in pairwise(edges)]
