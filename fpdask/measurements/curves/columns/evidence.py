"""Checking what a column is called against what it and its neighbours hold.

What the user says of a column is taken on trust.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.errors import FpdaskError
from fpdask.experiments.modes import TESTS
from fpdask.measurements.curves.columns.choice import is_ambiguous, strain_measure
from fpdask.measurements.curves.columns.measures import (
    LARGEST_RATIO,
    STRETCH_POWERS,
    WORDS,
    Axis,
    deformation_of,
    engineering,
)
from fpdask.measurements.log import Log
from fpdask.measurements.tables import datasheet
from fpdask.measurements.tables import vocabulary as words
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.units import PERCENT
from fpdask.wording import option, option_values

_MOST_ROWS = 2000  # are compared, which is plenty for straight lines
_FEWEST_ROWS, _FEWEST_ROWS_OF_A_LINE = 3, 5  # fewer rows bear nothing out
# A datasheet's strains are multiples of this step. Between two of them, no
# rubber's stress rises faster than this power of the strain.
_DATASHEET_STEP, _STEEPEST_POWER = 0.05, 3
_SAME = 0.002  # the misfit of a column that was computed from another, and rounded
_SIZES_AGREE = 0.03  # an area or a length that was typed twice may be rounded this much
# Another measure replaces the named one only if it fits this many times better.
_BETTER_STRAIN, _BETTER_STRESS = 10, 5
_MOSTLY = 0.8  # of the rows or of the load: a column that covers less has a gap that matters
_AT_REST = 0.2  # of the largest stress or deformation, as a record need not start at zero
_LEAST_STRETCH_IF_PULLED = 0.7  # a column that starts lower is no stretch of a tension test
_NOISE_BELOW_ZERO = 0.05  # of the largest stress, which a tension test may show
_MEASURES_DIFFER = 0.05  # the strain from which the measures of stress differ noticeably
_LEAST_CORRELATION = 0.6  # a channel that was not connected has next to none
# A strain is compared with the travel in this many equal parts of the travel. It has failed if in
# one of them it turns back, or jumps, by these shares of its range, or if it stalls in the last.
_PARTS, _TURNS_BACK, _JUMPS, _STALLS = 10, 0.05, 0.6, 0.005


class _Line(NamedTuple):
    """A straight line that was fitted to one column against another."""

    misfit: float  # the scatter about it, as a share of the column's range
    slope: float


def verified(axis: Axis, rows: Bools, log: Log) -> Axis:
    """The columns and measures that the numbers in ``rows`` bear out."""
    columns = dict.fromkeys((axis.strain, axis.stress, *axis.columns))
    values = {c: axis.table.numbers(c) for c in columns}
    rows = rows & ~axis.table.is_footer & np.isfinite(values[axis.stress])
    at = np.flatnonzero(rows & np.isfinite(values[axis.strain]))
    axis = _if_a_datasheet(axis, values[axis.strain][at], values[axis.stress][at], log)
    if len(at) < _FEWEST_ROWS:
        return axis
    reached = np.abs(values[axis.stress][at]).max()
    if reached < _MOSTLY * (peak := np.abs(values[axis.stress][rows]).max()):
        log.warn(
            "rows_dropped",
            f"{axis.strain} is empty past {reached / peak:.0%} of the largest load, so the curve "
            f"ends there ({option('strain_column')} chooses another).",
        )
    at = at[:: len(at) // _MOST_ROWS + 1]
    for numbers in values.values():  # a few gaps in another column do not disqualify it
        known = np.isfinite(numbers[at])
        at = at[known] if known.mean() > _MOSTLY else at
    sample = {column: numbers[at] for column, numbers in values.items()}
    if not axis.options.strain_measure:
        _check_rest(axis, sample[axis.strain], sample[axis.stress])
        if not axis.options.strain_column:
            axis = _against_travel(axis, sample, log)
    if axis.options.stress_measure or axis.stress.role != "stress":
        return axis
    return _against_force(axis, sample, log)


def _if_a_datasheet(axis: Axis, strain: Floats, stress: Floats, log: Log) -> Axis:
    """A datasheet lists stresses at a few round strains, as at 100, 200 and 300 %.

    Its first strain is no stretch at rest, and its first stress no offset of a machine.
    """
    column, options = axis.strain, axis.options
    levels, first_rows = np.unique(strain, return_index=True)
    if strain_measure(column) != "strain" or not 1 < len(levels) <= datasheet.MOST_ROWS:
        return axis
    is_in_per_cent = column.unit is None and levels[-1] > LARGEST_RATIO
    size = PERCENT.size if is_in_per_cent else (column.unit.size if column.unit else 1)
    steps = levels[:-1] * size / _DATASHEET_STEP  # the last strain may be that at break
    is_round = steps.min() > 0 and np.allclose(steps, steps.round())
    first, second = stress[first_rows[:2]]
    # A stress rises less steeply than this, so a lower first one is that of a piece at rest.
    is_loaded = first > second * (levels[0] / levels[1]) ** _STEEPEST_POWER > 0
    if not (is_round and is_loaded) or (is_in_per_cent and levels[-1] < 1 / PERCENT.size):
        return axis
    log.note("A table of stresses at round strains, as on a datasheet.")
    settled = replace(
        options,
        strain_measure=options.strain_measure or ("percent" if is_in_per_cent else "strain"),
        zero="off" if options.zero == "auto" else options.zero,
        slack="off" if options.slack == "auto" else options.slack,
    )
    return replace(axis, options=settled)


def _check_rest(axis: Axis, load: Floats, stress: Floats) -> None:
    """Refuse a column that is called a stretch, but whose value at rest says otherwise."""
    column, measure = axis.strain, strain_measure(axis.strain)
    load = load * (column.unit.size if column.unit and measure == "stretch" else 1)
    least, most = np.abs(stress).argmin(), np.abs(stress).argmax()
    if measure != "stretch" or axis.number is not None:
        return
    is_shear, rests = not TESTS[axis.test].rest, abs(stress[least]) < _AT_REST * abs(stress[most])
    if is_shear and rests and abs(load[least] - 1) < _AT_REST * min(np.ptp(load), 1):
        raise FpdaskError(
            f"{column} is 1 at rest, so it is a stretch and no amount of shear. Give a planar "
            f"test as pure_shear=FILE, or choose the shear with {option('strain_column')}."
        )
    is_pulled = stress.min() > -_NOISE_BELOW_ZERO * stress.max()
    starts_low = load[least] < min(_LEAST_STRETCH_IF_PULLED, load[most])
    if not is_shear and (load[0] <= 0 or (is_pulled and starts_low)):
        per_cent = (column.unit and column.unit.size == PERCENT.size) or load.max() > LARGEST_RATIO
        raise FpdaskError(
            f"{column} runs from 0 like a strain, and a stretch is 1 at rest. If so, give "
            f"{option('strain_measure', 'percent' if per_cent else 'strain')}."
        )


def _against_travel(axis: Axis, sample: dict[Column, Floats], log: Log) -> Axis:
    """Check a strain against the machine's travel, and use the travel if the strain fails."""
    column, measure = axis.strain, strain_measure(axis.strain)
    if measure in (None, "travel", "elongation"):
        return axis
    for load in (axis.stress, *(other for other in axis.columns if other.role == "force")):
        loading = slice(0, int(np.abs(sample[load]).argmax()) + 1)  # after it, anything goes
        travels = {
            other: sample[other][loading] * (other.unit.size if other.unit else 1)
            for other in axis.columns
            if other.role == "travel"
            and _go_together(sample[other][loading], sample[load][loading])
        }
        if travels:
            break
    strain = sample[column][loading]
    first = next((other for other in travels if other.named_role), next(iter(travels), None))
    by_travel = replace(axis, strain=first) if first else axis
    follows = first is None or any(_follows(strain, travel) for travel in travels.values())
    if column.named_role is None:
        if first and first.named_role and (axis.size("length") or not follows):
            return by_travel
        if axis.stress.named_role:
            log.warn(
                "assumption",
                f"Only its unit says that {column} is a strain ({option('strain_column')} "
                "chooses).",
            )
    if not follows:
        why = f"{column} does not follow {first}, as when an extensometer slips or is taken off"
        if not axis.size("length"):
            raise FpdaskError(
                f"{why}. Use the travel with {option('length', placeholder='MM')}, or insist with "
                f"{option('strain_column', column.index + 1)}."
            )
        log.warn(
            "column_mismatch", f"{why}, so the travel is used ({option('strain_column')} chooses)."
        )
        return by_travel
    for other, travel in travels.items() if measure in ("strain", "true") else ():
        if found := _as_computed(axis, strain, other, travel, len(travels) == 1, log):
            return found
    return axis


def _follows(strain: Floats, travel: Floats) -> bool:
    """Whether a strain never turns against the travel, and still moves at its end."""
    progress = np.abs(travel - travel[0]) / np.ptp(travel)
    steps = np.minimum((progress * _PARTS).astype(int), _PARTS - 1)
    levels = np.array([np.median(strain[steps == step]) for step in np.unique(steps)])
    goes_both_ways = np.ptp(np.sign(travel - travel[0])[steps > 0])
    if len(levels) < _PARTS / 2 or goes_both_ways:  # then there is no telling
        return True
    rises = np.diff(levels) * np.sign(levels[-1] - levels[0])
    span = np.ptp(levels)
    jumps = len(levels) == _PARTS and rises.max() > _JUMPS * span
    return bool(rises.min() > -_TURNS_BACK * span and rises[-1] > _STALLS * span and not jumps)


def _as_computed(
    axis: Axis, strain: Floats, source: Column, travel: Floats, is_only: bool, log: Log
) -> Axis | None:
    """The axis as it should be read if its strain was computed from the travel, or else None.

    Such a strain shows both its own measure and the length that the machine used.
    """
    column, named = axis.strain, strain_measure(axis.strain) or ""
    size = axis.size("length")
    ratio = strain * (column.unit.size if column.unit else 1)
    fits = {
        measure: min(_fit_line(travel, engineering(sign * ratio, measure)) for sign in (1, -1))
        for measure in ("strain", "true")
    }
    best = min(fits, key=fits.__getitem__)
    misfit = fits[best].misfit
    if misfit > _SAME / 2:
        return None
    if best != named and fits[named].misfit > max(_BETTER_STRAIN * misfit, _SAME):
        kind = "true" if best == "true" else "engineering"
        log.warn(
            "column_mismatch",
            f"{column} is {kind} strain by {source}, and read so ({option('strain_measure')} "
            "chooses).",
        )
        return replace(axis, options=replace(axis.options, strain_measure=best))
    if size is None or source.unit is None:
        return None
    times = abs(fits[named].slope) * size[0]
    if column.unit is None and abs(times * PERCENT.size - 1) < _SIZES_AGREE:
        log.note(f"Column {column.index + 1} is in per cent, as {source} shows.")
        return replace(axis, options=replace(axis.options, strain_measure="percent"))
    is_local = words.ON_THE_PIECE.search(words.fold(f"{column.name} {source.name}"))
    if abs(times - 1) > _SIZES_AGREE and axis.options.length and is_only and not is_local:
        log.warn(
            "column_mismatch",
            f"{column} is {source} over {size[0] / times:.4g} mm, not over the {option('length')} "
            f"given, so the travel is used ({option('strain_column', column.index + 1)} keeps the "
            "strain).",
        )
        return replace(axis, strain=source)
    return None


def _against_force(axis: Axis, sample: dict[Column, Floats], log: Log) -> Axis:
    """Check a stress against the machine's force, which shows its measure and its area."""
    column, name = axis.stress, words.fold(axis.stress.name)
    named = words.first_match(words.STRESS_MEASURES, name) or "nominal"
    deformation = deformation_of(axis, sample[axis.strain], Log())
    strain = sample[axis.strain] * deformation.factor
    if deformation.name == "stretch":
        strain -= 1
    # Compression may be written positive, and a shear stress is the same in every measure.
    stretches = [1 + engineering(sign * strain, deformation.name) for sign in (1, -1)]
    powers = STRETCH_POWERS if TESTS[axis.test].rest else {named: 0}
    forces = [other for other in axis.columns if other.role == "force"]
    for force in forces:
        with np.errstate(all="ignore"):
            fits = {
                measure: min(_fit_line(sample[force], sample[column] / s**power) for s in stretches)
                for measure, power in powers.items()
            }
        best = min(fits, key=fits.__getitem__)
        if fits[best].misfit > _SAME:
            continue
        if fits[named].misfit > max(_BETTER_STRESS * fits[best].misfit, _SAME):
            kind = f"{WORDS.get(best, best)} stress by {force}"
            log.warn(
                "column_mismatch",
                f"{column} is {kind}, and read so ({option('stress_measure')} chooses).",
            )
            axis, named = replace(axis, options=replace(axis.options, stress_measure=best)), best
        return _of_the_same_area(axis, force, abs(fits[named].slope), log)
    is_checkable = len(forces) == 1 and TESTS[axis.test].rest and named == "nominal"
    if is_checkable and axis.size("area") and _go_together(strain, pull := sample[forces[0]]):
        follows = _go_together(pull, sample[column])
        slope = np.ptp(sample[column]) / np.ptp(pull) if follows else 0.0
        axis = _of_the_same_area(axis, forces[0], slope, log)
    if TESTS[axis.test].rest and np.abs(stretches[0] - 1).max() > _MEASURES_DIFFER:
        _warn_of_open_measure(axis, deformation.name, log)
    return axis


def _of_the_same_area(axis: Axis, force: Column, slope: float, log: Log) -> Axis:
    """Use the force instead of a stress that was computed with another area.

    ``slope`` is the stress over the force, or zero if the one does not follow the other.
    """
    column, size = axis.stress, axis.size("area")
    is_normal = words.NORMAL_STRESS.search(words.fold(column.name))
    if axis.options.stress_column or not (size or is_normal):
        return axis
    if size is None:
        raise FpdaskError(
            f"a rheometer's normal stress is twice the force over the area, and {column} may be "
            f"one. Use {force} with {option('area', placeholder='MM2')}, or take it as it is with "
            f"{option('stress_measure', 'nominal')}."
        )
    by_force = replace(axis, stress=force, options=replace(axis.options, stress_measure="force"))
    if not (force.unit and column.unit):
        return by_force if is_normal else axis
    times = slope * column.unit.size / force.unit.size * size[0]
    if abs(times - 1) < _SIZES_AGREE:
        return axis
    found = f"{column} is {times:.3g} times {force} over the area of {size[0]:.4g} mm²"
    found = found if slope else f"{column} does not follow {force}"
    if axis.options.area or is_normal or not slope:
        log.warn(
            "column_mismatch",
            f"{found}, so the force is used ({option('stress_column', column.index + 1)} keeps "
            "it).",
        )
        return by_force
    log.warn(
        "column_mismatch",
        f"{found}. If that area is right, use the force with {option('stress_measure', 'force')}.",
    )
    return axis


def _warn_of_open_measure(axis: Axis, strain: str, log: Log) -> None:
    """Warn where nothing confirms a stress as nominal, and something speaks against it."""
    column = axis.stress
    if column.role != "stress" or words.first_match(words.STRESS_MEASURES, column.name):
        return
    remarks = [line for line in axis.table.remarks if words.ROLES["stress"].search(line.lower())]
    said = {words.first_match(words.STRESS_MEASURES, line) for line in remarks} - {None, "nominal"}
    if words.NORMAL_STRESS.search(words.fold(column.name)):
        log.warn(
            "assumption",
            f"{column} is taken as force over area, but a rheometer's is twice that. If it is "
            f"one's, export the force; if not, {option('stress_measure', 'nominal')} ends this "
            "warning.",
        )
    elif is_ambiguous(column) or said or strain in ("true", "green", "almansi"):
        log.warn(
            "assumption",
            f"{column} is taken as nominal stress, but may be Cauchy or second Piola-Kirchhoff "
            "stress. Say which with "
            f"{option_values('stress_measure', ['nominal', 'true', 'pk2'])}.",
        )


def _go_together(x: Floats, y: Floats) -> bool:
    """Whether one follows the other at all, unlike the noise of a channel that was not used."""
    return bool(
        np.isfinite(_fit_line(x, y).misfit) and abs(np.corrcoef(x, y)[0, 1]) > _LEAST_CORRELATION
    )


def _fit_line(x: Floats, y: Floats) -> _Line:
    """The least-squares line of ``y`` in ``x``. Its misfit is infinite if either is constant."""
    if len(x) < _FEWEST_ROWS_OF_A_LINE or not (
        np.isfinite(x + y).all() and np.ptp(x) and np.ptp(y)
    ):
        return _Line(np.inf, 0.0)
    span = np.ptp(y)
    x, y = x - x.mean(), (y - y.mean()) / span
    slope = x @ y / (x @ x)
    return _Line(float(np.std(y - slope * x)), float(slope * span))
