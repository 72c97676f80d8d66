"""From the curves of a button or an indentation to their target and its database."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from fpdask.arrays import Bools, Floats
from fpdask.database.schema import experiment_of
from fpdask.discovery.choices import Choices
from fpdask.discovery.contact.bins import Bins
from fpdask.discovery.contact.curves import (
    NO_MATCH,
    depths_and_faults,
    direction_of_a_button,
    loading_parts,
    zero_of,
)
from fpdask.discovery.contact.database import check_depth, own_database
from fpdask.discovery.contact.entries import Direction, Entries
from fpdask.discovery.contact.matching import Matches, closest_fits, match_curves
from fpdask.discovery.contact.passes import match_pressing
from fpdask.discovery.contact.shapes import Shape, shape_of
from fpdask.discovery.targets.contact import ContactTarget
from fpdask.discovery.targets.target import Query, given_weights
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import Curve
from fpdask.experiments.specimen import Specimen
from fpdask.experiments.specimen.axisymmetric import Button
from fpdask.findings import Finding
from fpdask.measurements.measurement import Measurement
from fpdask.measurements.records import Reading


def align_contact(
    measurement: Measurement, db: xr.Dataset | None, choices: Choices
) -> ContactTarget:
    """Find or build the database, and match each curve with all of its entries."""
    test, runs = measurement._contact_test, measurement.curves
    assert test is not None
    choices.refuse_all_but_contact(has_a_database=db is not None)
    shape = shape_of(test.name, choices.sizes_with(test.sizes), db)
    factors, direction = _factors(runs, choices), _direction(runs, shape)
    travel, force, contacts = _first_estimates(runs, shape, direction)
    lowest, highest = np.nanmin(travel - contacts), np.nanmax(travel - contacts)
    travels = {"compression": (0, highest), "tension": (-highest, 0), "both": (lowest, highest)}

    notes = [f"It is compared with simulations of {shape}, in mm."]
    if db is None:
        db, path = own_database(shape, travels[direction], choices)
        notes += [f"The database is kept in {path}"] if path else []
    entries = Entries.of(db, direction)
    check_depth(travels[direction], entries.travel_range, "of the database")
    bins, matches, is_used = _matched(travel, force, contacts, entries)

    # Without its baseline, a curve's score and R² are those of the material's force alone.
    fitted = closest_fits(bins, matches, entries.polynomials)
    baselines = entries.sign * bins.baseline(bins.force - fitted, travel)
    used = [
        replace(run, value=run.value - baseline[: len(run.load)]).at(at[: len(run.load)])
        for run, baseline, at in zip(runs, baselines, is_used, strict=True)
    ]
    specimen = experiment_of(db)
    assert isinstance(specimen, Specimen)
    if choices.weights == "equal":
        factors = factors / bins.squared_length
    return ContactTarget(
        curves=tuple(used),
        weights=np.repeat(factors, [len(curve.load) for curve in used]),
        query=Query(entries.db, np.full(entries.db.sizes["component"], np.nan), None),
        findings=tuple(_about_cuts(runs, np.isfinite(travel) & ~is_used, entries)),
        specimen=specimen,
        readings=(Reading("the curve", tuple(notes)),),
        entries=entries,
        bins=bins,
        matches=matches,
        factors=factors,
        closest=fitted,
    )


def _factors(runs: Sequence[Curve], choices: Choices) -> Floats:
    names = [run.run or run.quantity for run in runs]
    factors = given_weights(names, choices.weights or "plain")
    return np.array([factors[name] for name in names])


def _direction(runs: Sequence[Curve], shape: Shape) -> Direction:
    if not isinstance(shape, Button):
        return "compression"
    known = (run.at(np.isfinite(run.value)) for run in runs)
    first, *others = dict.fromkeys(direction_of_a_button(run.load, run.value) for run in known)
    if others:
        raise FpdaskError(
            "these records of a button do not all go the same way. Give those in compression and "
            "those in tension separately."
        )
    return first


def _first_estimates(
    runs: Sequence[Curve], shape: Shape, direction: Direction
) -> tuple[Floats, Floats, Floats]:
    """Travel and force over (curve, point), with tension alone mirrored, and the contacts."""
    travel, force = np.full((2, len(runs), max(len(run.load) for run in runs)), np.nan)
    sign = -1 if direction == "tension" else 1
    for row, run in enumerate(runs):
        travel[row, : len(run.load)] = np.where(np.isfinite(run.value), sign * run.load, np.nan)
        force[row, : len(run.load)] = sign * run.value
    if direction == "both":
        known = (run.at(np.isfinite(run.value)) for run in runs)
        return travel, force, np.array([[zero_of(run.load, run.value)] for run in known])
    travel, force = loading_parts(travel, force)
    depths, faults = depths_and_faults(travel, force, shape)
    for run, fault in zip(runs, faults, strict=True):
        if fault:
            raise FpdaskError(
                f"{run.run or 'the curve'}: {fault}. Check its columns; the travel goes into the "
                "body, and a pressing force is positive."
            )
    return travel, force, (np.nanmax(travel, axis=1) - depths)[:, None]


def _matched(
    travel: Floats, force: Floats, contacts: Floats, entries: Entries
) -> tuple[Bins, Matches, Bools]:
    """The curves in bins, their matches, and the points that the database reaches."""
    if entries.polynomials.has_both_signs:
        lowest, highest = entries.travel_range
        is_used = (lowest <= travel - contacts) & (travel - contacts <= highest)
        bins = Bins.of_both_signs(np.where(is_used, travel, np.nan), force, contacts[:, 0])
        matches = match_curves(bins, entries.polynomials)
    else:
        depths = np.nanmax(travel - contacts, axis=1)
        bins, matches = match_pressing(travel, force, depths, entries.polynomials)
        is_used = travel <= bins.end[:, None]
    if (matches.losses.min(axis=1) == 1).any():
        raise FpdaskError(
            f"{NO_MATCH}. Check its columns, and that the database has solved entries."
        )
    return bins, matches, is_used


def _about_cuts(runs: Sequence[Curve], is_cut: Bools, entries: Entries) -> Iterator[Finding]:
    lowest, highest = entries.travel_range
    for run, count in zip(runs, is_cut.sum(axis=1), strict=True):
        if count:
            finding = Finding(
                "outside_database",
                f"{count:,} of {len(run.load):,} points lie outside the range that is simulated, "
                f"{lowest:.3g} to {highest:.3g} mm from the contact, and are left out.",
            )
            yield finding.about(run.run) if run.run else finding
