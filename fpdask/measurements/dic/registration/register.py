"""Registering a full field to its specimen, which gives the curves of the markers."""

from collections.abc import Sequence

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.experiments.specimen import Specimen
from fpdask.materials.material import Material
from fpdask.measurements.dic.columns import as_complex, as_pairs
from fpdask.measurements.dic.machine import Frames
from fpdask.measurements.dic.registration.diagnostics import Diagnostics
from fpdask.measurements.dic.registration.markers import at_markers, point_spacing
from fpdask.measurements.dic.registration.placement import find_placement
from fpdask.measurements.dic.registration.pose import Step, spread, typical
from fpdask.measurements.dic.registration.search import PoseSearch
from fpdask.measurements.dic.registration.steps import RegisteredStep, StepRegistrar
from fpdask.measurements.dic.registration.synchronisation import joined
from fpdask.measurements.dic.registration.templates import Templates
from fpdask.measurements.log import Log
from fpdask.measurements.measurement import Measurement
from fpdask.measurements.records import Curve, Field, Snapshot

_FITTED_POINTS, _SHOWN_POINTS = 600, 2500


def register_field(
    measurement: Measurement, specimen: Specimen, materials: Sequence[Material], log: Log
) -> tuple[tuple[Curve, ...], Snapshot]:
    """The forces and markers against the load, and the most deformed step for the maps.

    The fields of ``materials`` serve as templates, so they should differ as much as they can.
    """
    field, templates = measurement.field, Templates(specimen, materials)
    assert field is not None
    steps = _steps(field)
    search, noise = _search(steps, field, templates)
    trial = find_placement(search, noise, field.has_loads, log)
    registrar = StepRegistrar(search, trial, field.has_loads)
    registered = [registrar.register(step) for step in steps]
    registered = registered if field.has_loads else _unbroken(registered, log)
    loads = np.array([each.step.label if field.has_loads else each.load for each in registered])
    last = np.abs(specimen.loads).max()
    is_covered = (np.abs(loads) <= 1.001 * last) & [len(each.miss) > 0 for each in registered]
    top = int(np.argmax(np.where(is_covered, np.abs(loads), -np.abs(loads) - last)))
    Diagnostics(registered, registered[top], search, trial.pose, field.has_loads, log).tell()
    forces: Sequence[Curve] = measurement.curves
    markers = _marker_curves(registered, loads, field)
    if isinstance(field, Frames):
        numbers = np.array([each.step.label for each in registered])
        forces = joined(field, numbers, loads, specimen, log)
        forces, markers = ([_trimmed(c, last) for c in curves] for curves in (forces, markers))
    return (*forces, *markers), _snapshot(registered[top].step, loads[top])


def _steps(field: Field) -> list[Step]:
    is_known = np.isfinite(field.position + field.displacement).all(axis=1)
    order = np.flatnonzero(is_known)[np.argsort(field.load[is_known], kind="stable")]
    labels, starts = np.unique(field.load[order], return_index=True)
    return [
        Step(label, as_complex(field.position[rows]), as_complex(field.displacement[rows]))
        for label, rows in zip(labels, np.split(order, starts[1:]), strict=False)
    ]


def _search(steps: list[Step], field: Field, templates: Templates) -> tuple[PoseSearch, float]:
    """Set up a search on up to three steps, and tell their noise from their roughness."""
    moving = [step.only(step.displacement != 0) for step in steps]
    moving = [step for step in moving if len(step.position) and (step.label or not field.has_loads)]
    if not moving:
        raise FpdaskError("no point of the field moves under load. Check its columns.")
    most = max(len(step.position) for step in moving)
    moving = [step for step in moving if len(step.position) >= most / 2]
    if field.has_loads:
        moving.sort(key=lambda step: abs(step.label))
    # Past the database's loads the templates only guess.
    reach = spread((templates.table[..., 0][[0, -1]].sum(axis=0))[templates.clearance > 0])
    reach = reach if templates.loads[0] * templates.loads[-1] == 0 else np.inf
    moving = [step for step in moving if spread(step.displacement) <= 1.2 * reach] or moving[:3]
    chosen = [moving[row] for row in sorted({int(s * (len(moving) - 1)) for s in (0.5, 0.7, 0.9)})]
    chosen = chosen if len(moving) > 5 else moving[-3:]
    random, top = np.random.default_rng(0), chosen[-1]
    samples = [s.only(random.permutation(len(s.position))[:_FITTED_POINTS]) for s in chosen]
    spacing = float(np.clip(point_spacing(top.position), *templates.size * np.array([0.005, 0.03])))
    return PoseSearch(samples, templates, field.placing, spacing), _roughness(top, samples[-1])


def _roughness(step: Step, sample: Step) -> float:
    """The noise, from how well the points of a sample follow from all the others."""
    others = step.only(~np.isin(step.position, sample.position[: len(step.position) // 10]))
    some = sample.only(np.arange(min(len(sample.position), len(step.position) // 10)))
    gaps = at_markers(others.position, others.displacement, some.position) - some.displacement
    return typical(gaps[np.isfinite(gaps)]) / 1.2 / spread(step.displacement)


def _unbroken(registered: list[RegisteredStep], log: Log) -> list[RegisteredStep]:
    """Leave out the frames in which the correlation broke down."""
    usual = np.median([typical(each.miss) for each in registered])
    least = max(len(each.miss) for each in registered) / 10
    sound = [
        each
        for each in registered
        if len(each.miss) > least
        and typical(each.miss) <= max(5 * usual, 0.2 * spread(each.step.displacement))
    ]
    if sound and (broken := [f"{each.step.label:.0f}" for each in registered if each not in sound]):
        log.warn(
            "rows_dropped",
            f"Frames whose field is mostly lost or outliers were left out: {', '.join(broken)}.",
        )
    return sound or registered


def _marker_curves(registered: list[RegisteredStep], loads: Floats, field: Field) -> list[Curve]:
    values = np.array([each.markers for each in registered])
    if not field.has_loads:  # the reference image, from which displacements count
        is_loaded = np.abs(loads) > 0.005 * np.abs(loads).max()
        loads, values = (
            np.r_[0, loads[is_loaded]],
            np.r_[[np.zeros_like(values[0])], values[is_loaded]],
        )
    order = np.argsort(loads)
    return [
        Curve(f"{name}_{number}", loads[order], column[order])
        for name, part in (("ux", values.real), ("uy", values.imag))
        for number, column in enumerate(part.T)
    ]


def _trimmed(curve: Curve, last: float) -> Curve:
    """A test to the database's last load overshoots it a little, which needs no warning."""
    kept = ~((np.abs(curve.load) > last) & (np.abs(curve.load) < 1.02 * last))
    return Curve(curve.quantity, curve.load[kept], curve.value[kept])


def _snapshot(step: Step, load: float) -> Snapshot:
    rows = np.sort(np.random.default_rng(0).permutation(len(step.position))[:_SHOWN_POINTS])
    # Six digits keep a result's file small.
    parts = (as_pairs(each[rows]) for each in (step.position, step.displacement))
    return Snapshot(float(load), *(np.char.mod("%.6g", part).astype(float) for part in parts))
