"""`register_field` turns a full field into the curves of a specimen's markers and forces.

It simulates a few fields (templates.py), finds the pose on a sample of the points (search.py,
placement.py), and applies it to every step (steps.py). A camera's frames are then joined to the
machine's log (synchronisation.py).
"""

from collections.abc import Sequence

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.experiments.specimen import Specimen
from fpdask.materials.material import Material
from fpdask.measurements.dic.columns import as_complex, as_pairs
from fpdask.measurements.dic.machine_log import Frames
from fpdask.measurements.dic.registration.diagnostics import Diagnostics
from fpdask.measurements.dic.registration.markers import at_markers, point_spacing
from fpdask.measurements.dic.registration.placement import find_placement
from fpdask.measurements.dic.registration.pose import FieldStep, robust_rms, spread
from fpdask.measurements.dic.registration.search import PoseSearch
from fpdask.measurements.dic.registration.steps import RegisteredStep, StepRegistrar
from fpdask.measurements.dic.registration.synchronisation import force_curves
from fpdask.measurements.dic.registration.templates import Templates
from fpdask.measurements.log import Log
from fpdask.measurements.measurement import Measurement
from fpdask.measurements.records import Curve, Field, Snapshot

_FITTED_POINTS = 600  # of each step; they fix the dozen unknowns of a pose well enough
_SHOWN_POINTS = 2500  # these fill a map, and keep a result's file small
# The pose is fitted this far along the loading: late for a strong signal, and not at the very end,
# where the correlation is the likeliest to fail.
_FITTED_STEPS = 0.5, 0.7, 0.9
_FURTHEST_EXTRAPOLATION = 1.2  # of the templates, beyond the spread at the database's last load
_SPACING_LIMITS = np.array([0.005, 0.03])  # of the specimen's size, as the spacing sets tolerances
_HELD_OUT = 10  # one in this many points is predicted from the others, to measure the noise
_INTERPOLATION_GAIN = 1.2  # the error of that prediction also holds the noise of the neighbours
# A frame has broken down if it keeps less than this share of the most points. It has too if its
# residual passes both a multiple of the usual one and a share of its own spread.
_LEAST_KEPT, _BROKEN_RESIDUAL, _BROKEN_SHARE = 0.1, 5, 0.2
_AT_REST = 0.005  # of the largest load: such frames show nothing but noise
_SAME_LOAD = 1.001  # allows for a load that was rounded in its file
_OVERSHOOT = 1.02  # by which a test that aims for the database's last load may pass it


def register_field(
    measurement: Measurement, specimen: Specimen, materials: Sequence[Material], log: Log
) -> tuple[tuple[Curve, ...], Snapshot]:
    """The forces and markers against the load, and the most deformed step for the maps.

    The fields of ``materials`` serve as templates, so they should differ as much as they can.
    """
    field, templates = measurement.field, Templates(specimen, materials)
    assert field is not None
    steps = _steps(field)
    search, noise = _pose_search(steps, field, templates)
    fit = find_placement(search, noise, field.has_loads, log)
    registrar = StepRegistrar(search, fit, field.has_loads)
    registered = [registrar.register(step) for step in steps]
    if field.has_loads:
        loads = np.array([each.step.label for each in registered])
    else:
        registered = _without_broken_frames(registered, log)
        loads = np.array([each.load for each in registered])
    last_load = np.abs(specimen.loads).max()
    top = _most_deformed(registered, loads, last_load)
    Diagnostics(
        registered=registered,
        top=registered[top],
        search=search,
        pose=fit.pose,
        is_clean=field.has_loads,
        log=log,
    ).report()
    curves = _marker_curves(registered, loads, field)
    if isinstance(field, Frames):
        numbers = np.array([each.step.label for each in registered])
        forces = force_curves(field, numbers, loads, specimen, log)
        curves = [_without_overshoot(curve, last_load) for curve in forces + curves]
    else:
        curves = [*measurement.curves, *curves]
    return tuple(curves), _snapshot(registered[top].step, loads[top])


def _steps(field: Field) -> list[FieldStep]:
    """The points that are not lost, step by step."""
    is_known = np.isfinite(field.position + field.displacement).all(axis=1)
    order = np.flatnonzero(is_known)[np.argsort(field.load[is_known], kind="stable")]
    labels, starts = np.unique(field.load[order], return_index=True)
    return [
        FieldStep(label, as_complex(field.position[rows]), as_complex(field.displacement[rows]))
        for label, rows in zip(labels, np.split(order, starts[1:]), strict=False)
    ]


def _pose_search(
    steps: list[FieldStep], field: Field, templates: Templates
) -> tuple[PoseSearch, float]:
    """A search on samples of a few steps, and their noise as a share of their spread."""
    chosen, random = _steps_to_fit(steps, field, templates), np.random.default_rng(0)
    samples = [
        step.only(random.permutation(len(step.position))[:_FITTED_POINTS]) for step in chosen
    ]
    spacing = np.clip(point_spacing(chosen[-1].position), *templates.size * _SPACING_LIMITS)
    search = PoseSearch(samples, templates, field.placing, float(spacing))
    return search, _noise(chosen[-1], samples[-1])


def _steps_to_fit(steps: list[FieldStep], field: Field, templates: Templates) -> list[FieldStep]:
    """A few loaded steps that have many points and lie within the database, by rising load."""
    loaded = [step for step in steps if step.label or not field.has_loads]
    moving = [step.only(step.displacement != 0) for step in loaded if step.displacement.any()]
    if not moving:
        raise FpdaskError("no point of the field moves under load. Check its columns.")
    most = max(len(step.position) for step in moving)
    moving = [step for step in moving if len(step.position) >= most / 2]
    if field.has_loads:
        moving.sort(key=lambda step: abs(step.label))
    count, limit = len(_FITTED_STEPS), _FURTHEST_EXTRAPOLATION * _largest_spread(templates)
    moving = [step for step in moving if spread(step.displacement) <= limit] or moving[:count]
    if len(moving) < 2 * count:
        return moving[-count:]
    return [moving[row] for row in sorted({int(at * (len(moving) - 1)) for at in _FITTED_STEPS})]


def _largest_spread(templates: Templates) -> float:
    """The spread of the mean template at the database's last load, past which it only guesses."""
    first, last = templates.loads[[0, -1]]
    if first and last:  # the database both pushes and pulls, and the direction is not known yet
        return np.inf
    return spread(templates.table[0 if first else -1, templates.clearance > 0, 0])


def _noise(step: FieldStep, sample: FieldStep) -> float:
    """The noise, from how well some points of a sample follow from all the other points."""
    held_out = sample.only(np.arange(min(len(sample.position), len(step.position) // _HELD_OUT)))
    others = step.only(~np.isin(step.position, held_out.position))
    predicted = at_markers(others.position, others.displacement, held_out.position)
    errors = (predicted - held_out.displacement)[np.isfinite(predicted)]
    return robust_rms(errors) / _INTERPOLATION_GAIN / spread(step.displacement)


def _without_broken_frames(registered: list[RegisteredStep], log: Log) -> list[RegisteredStep]:
    """Leave out the frames in which the correlation broke down, unless it did in all."""
    usual = np.median([robust_rms(each.residual) for each in registered])
    fewest = _LEAST_KEPT * max(len(each.residual) for each in registered)

    def is_sound(frame: RegisteredStep) -> bool:
        if len(frame.residual) <= fewest:
            return False
        limit = max(_BROKEN_RESIDUAL * usual, _BROKEN_SHARE * spread(frame.step.displacement))
        return bool(robust_rms(frame.residual) <= limit)

    sound = list(filter(is_sound, registered))
    if sound and (broken := [f"{each.step.label:.0f}" for each in registered if each not in sound]):
        log.warn(
            "rows_dropped",
            f"Frames whose field is mostly lost or outliers were left out: {', '.join(broken)}.",
        )
    return sound or registered


def _most_deformed(registered: list[RegisteredStep], loads: Floats, last_load: float) -> int:
    """The step with the largest load that the database covers, or else the least loaded one."""
    has_points = np.array([len(each.residual) > 0 for each in registered])
    covered = np.flatnonzero(has_points & (np.abs(loads) <= _SAME_LOAD * last_load))
    return int(covered[np.abs(loads[covered]).argmax()] if len(covered) else np.abs(loads).argmin())


def _marker_curves(registered: list[RegisteredStep], loads: Floats, field: Field) -> list[Curve]:
    values = np.array([each.markers for each in registered])  # over (step, marker)
    if not field.has_loads:  # the reference image stands for all frames at rest
        is_loaded = np.abs(loads) > _AT_REST * np.abs(loads).max()
        loads = np.r_[0, loads[is_loaded]]
        values = np.vstack([np.zeros_like(values[0]), values[is_loaded]])
    order = np.argsort(loads)
    return [
        Curve(f"{name}_{number}", loads[order], column[order])
        for name, part in (("ux", values.real), ("uy", values.imag))
        for number, column in enumerate(part.T)
    ]


def _without_overshoot(curve: Curve, last_load: float) -> Curve:
    """Drop the points just past the database's last load, so that they cause no warning."""
    overshoots = (np.abs(curve.load) > last_load) & (np.abs(curve.load) < _OVERSHOOT * last_load)
    return Curve(curve.quantity, curve.load[~overshoots], curve.value[~overshoots])


def _snapshot(step: FieldStep, load: float) -> Snapshot:
    rows = np.sort(np.random.default_rng(0).permutation(len(step.position))[:_SHOWN_POINTS])
    # Six digits keep a result's file small.
    parts = (as_pairs(each[rows]) for each in (step.position, step.displacement))
    return Snapshot(float(load), *(np.char.mod("%.6g", part).astype(float) for part in parts))
