"""The checks that every measurement must pass, however it was made."""

from collections.abc import Sequence

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError, located
from fpdask.experiments.modes import TESTS
from fpdask.measurements.records import MARKER, Curve, Field
from fpdask.wording import option

_OPPOSED = -0.5  # at this agreement, three quarters of the work is negative


def check_measurement(curves: Sequence[Curve], field: Field | None) -> None:
    """Refuse what is empty, all zero, not finite or of plainly the wrong sign."""
    if not curves and field is None:
        raise FpdaskError("the measurement is empty. Give at least one test with data.")
    tests = [curve for curve in curves if curve.quantity in TESTS]
    if not tests:
        _check_specimen(curves, field)
    elif field is not None or len(tests) < len(curves):
        raise FpdaskError(
            "homogeneous tests and a specimen cannot be one measurement. Give them separately."
        )
    for curve in tests:
        with located(f"{curve.quantity}, run {curve.run}" if curve.run else curve.quantity):
            check_test(curve)


def check_test(curve: Curve) -> None:
    """Refuse a homogeneous test's curve that no material can have given."""
    test, load, stress = TESTS[curve.quantity], curve.load, curve.value
    _check_shape(curve, (2,) if test.channels[1:] else ())
    check_finite(load, test.load_name)
    check_finite(stress, "stress")
    if curve.time is not None and curve.time.shape != load.shape[:1]:
        raise FpdaskError(
            f"there are {len(load)} points, and the times have shape {curve.time.shape}. Give "
            "one time for each point."
        )
    if curve.lateral_stretch is not None:
        _check_lateral(curve.lateral_stretch, len(load))
    if test.rest and load.min() <= 0:
        raise FpdaskError(
            f"a stretch is {load.min():g}, but stretches are above zero (1 at rest). If these "
            "are strains, add 1 to them or name the column strain."
        )
    if not stress.any():
        raise FpdaskError("every stress is zero. Check that it is the right column.")
    if np.all(load == test.rest):
        raise FpdaskError("the specimen is never deformed. Check that it is the right column.")
    if _agreement(curve) < _OPPOSED:
        raise FpdaskError(
            "the stresses have the wrong sign: they oppose the deformation. Tension is a stretch "
            "above 1 with positive stress, compression a stretch below 1 with negative stress. "
            f"Turn the sign, as {option('direction', 'compression')} does for a file, or check "
            "that the stretch is not a strain."
        )


def _check_lateral(stretches: Floats, points: int) -> None:
    if stretches.shape != (points,):
        raise FpdaskError(
            f"there are {points} points, and lateral_stretch has shape {stretches.shape}. Give one "
            "for each point, and NaN where it was not measured."
        )
    known = stretches[~np.isnan(stretches)]
    if not (np.isfinite(known) & (known > 0)).all():
        raise FpdaskError(
            f"lateral_stretch runs from {known.min():g} to {known.max():g}, but it is a stretch, "
            "which is 1 at rest. If these are strains, add 1 to them."
        )


def _agreement(curve: Curve) -> float:
    """From 1 if every stress pulls the way that the specimen is deformed, to −1 if none does."""
    strain = TESTS[curve.quantity].strain(curve.load).reshape(len(curve.load), -1)
    size = np.abs(strain).max(axis=1)
    work = strain / size.max() * (curve.value / np.abs(curve.value).max()).reshape(strain.shape)
    # A viscous material pushes back once it is unloaded, but never while it is first loaded.
    further = np.diff(np.maximum.accumulate(size), prepend=0) > 0
    parts = (part for part in (work, work[further]) if part.any())
    return max((float(part.sum() / np.abs(part).sum()) for part in parts), default=0.0)


def _check_specimen(curves: Sequence[Curve], field: Field | None) -> None:
    for curve in curves:
        with located(curve.quantity):
            _check_shape(curve, ())
            check_finite(curve.load, "load")
            if np.isinf(curve.value).any():
                raise FpdaskError("a value is not finite. Leave it empty (NaN) if it was lost.")
    forces = [curve.value for curve in curves if not MARKER.fullmatch(curve.quantity)]
    if not forces:
        raise FpdaskError(
            "there are displacements but no forces, so the stiffness cannot be found. Add the "
            "forces, as columns load, force_x, force_y."
        )
    if not np.nan_to_num(np.concatenate(forces)).any():
        raise FpdaskError("every force is zero or missing. Check the force columns.")
    if field is not None:
        with located("the field"):
            _check_field(field)


def _check_field(field: Field) -> None:
    rows = (len(field.load), 2)
    if field.position.shape != rows or field.displacement.shape != rows:
        raise FpdaskError("give a load, x, y, ux and uy for each row.")
    check_finite(field.load, "load")
    if np.isinf(field.position).any() or np.isinf(field.displacement).any():
        raise FpdaskError("a value is not finite. Leave it empty (NaN) if the point was lost.")
    if not np.nan_to_num(field.displacement).any():
        raise FpdaskError("every displacement is zero or missing. Check the columns ux and uy.")


def _check_shape(curve: Curve, trailing: tuple[int, ...]) -> None:
    load, value = curve.load, curve.value
    if not load.size and not value.size:
        raise FpdaskError("it is empty. Give it at least one point.")
    if not load.ndim or load.shape[1:] != trailing or value.shape != load.shape:
        wanted = "(point, 2)" if trailing else "(point,)"
        raise FpdaskError(
            f"the loads have shape {load.shape} and the values {value.shape}. Give two arrays "
            f"of the same shape {wanted}."
        )


def check_finite(values: Floats, what: str) -> None:
    bad = np.argwhere(~np.isfinite(values))
    if len(bad):
        raise FpdaskError(
            f"the {what} of point {bad[0, 0] + 1} is {values[tuple(bad[0])]}, not a finite "
            "number. Correct or remove that point."
        )
