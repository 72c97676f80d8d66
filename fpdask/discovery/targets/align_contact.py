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
    loading_parts,
    starts_off_zero,
    zero_of,
)
from fpdask.discovery.contact.database import check_depth, own_database
from fpdask.discovery.contact.entries import Entries
from fpdask.discovery.contact.matching import Matches, closest_fits, match_curves
from fpdask.discovery.contact.passes import match_pressing
from fpdask.discovery.contact.shapes import Shape, name_from_sizes, shape_of
from fpdask.discovery.targets.contact import ContactTarget
from fpdask.discovery.targets.target import Query, given_weights
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import Curve
from fpdask.experiments.specimen import Specimen
from fpdask.findings import Finding
from fpdask.measurements.measurement import Measurement
from fpdask.measurements.records import FORCE, ContactTest, Direction, Reading


def contact_test_of(measurement: Measurement, choices: Choices) -> ContactTest | None:
    """What it was read as. A lone force against a load, as `simulate` gives, goes by the sizes."""
    sizes = choices.sizes_with({}).keys() - {"thickness"}
    is_a_lone_force = all(curve.quantity == FORCE for curve in measurement.curves)
    if measurement._contact_test or not (sizes and is_a_lone_force):
        return measurement._contact_test
    loads = np.concatenate([curve.load for curve in measurement.curves])
    direction: Direction = "compression"
    if loads.min() < 0:
        direction = "both" if loads.max() > 0 else "tension"
    return ContactTest(name_from_sizes(sizes), {}, frozenset({direction}))


def align_contact(
    measurement: Measurement, test: ContactTest, db: xr.Dataset | None, choices: Choices
) -> ContactTarget:
    """Find or build the database, and match each curve with all of its entries."""
    runs = measurement.curves
    choices.refuse_all_but_contact(has_a_database=db is not None)
    shape = shape_of(test.name, choices.sizes_with(test.sizes), db)
    factors, direction = _factors(runs, test.name, choices), _direction(test)
    travel, force, contacts = _first_estimates(runs, shape, direction)
    lowest, highest = np.nanmin(travel - contacts), np.nanmax(travel - contacts)
    travels = {"compression": (0, highest), "tension": (-highest, 0), "both": (lowest, highest)}

    notes = [f"It is compared with simulations of {shape}, in mm."]
    if db is None:
        db, path = own_database(shape, travels[direction], choices)
        notes += [f"The database is kept in {path}"] if path else []
    entries = Entries.of(db, direction, choices.named_models(db))
    check_depth(travels[direction], entries.travel_range, "of the database")
    bins, matches, is_used = _matched(travel, force, contacts, entries)

    # Without its baseline, a curve's score and R² are those of the material's force alone.
    fitted = closest_fits(bins, matches, entries.polynomials)
    baselines = entries.sign * bins.baseline(bins.force - fitted, travel)
    used = [
        replace(run, value=run.value - baseline[: len(run.load)]).at(at[: len(run.load)])
        for run, baseline, at in zip(runs, baselines, is_used, strict=True)
    ]
    is_cut, specimen = np.isfinite(travel) & ~is_used, experiment_of(db)
    assert isinstance(specimen, Specimen)
    if choices.weights == "equal":
        factors = factors / bins.squared_length
    return ContactTarget(
        curves=tuple(used),
        weights=np.repeat(factors, [len(curve.load) for curve in used]),
        query=Query(entries.db, np.full(entries.db.sizes["component"], np.nan), None),
        findings=(*_about_cuts(runs, is_cut, entries), *_about_zeros(runs, bins, direction)),
        specimen=specimen,
        readings=(Reading("the curve", tuple(notes)),),
        entries=entries,
        bins=bins,
        matches=matches,
        factors=factors,
        closest=fitted,
    )


def _factors(runs: Sequence[Curve], test: str, choices: Choices) -> Floats:
    names = [run.run or test for run in runs]
    factors = given_weights(names, choices.weights or "plain")
    return np.array([factors[name] for name in names])


def _direction(test: ContactTest) -> Direction:
    first, *others = test.directions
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


def _about_zeros(runs: Sequence[Curve], bins: Bins, direction: Direction) -> Iterator[Finding]:
    for run, is_off in zip(runs, starts_off_zero(bins), strict=True):
        if is_off and direction != "both":
            finding = Finding(
                "offset",
                "The record has no approach, and its first force is not zero. That was taken for a "
                "preload. If the load cell was not tared, the modulus is wrong: take its offset "
                "off the forces, or record some of the approach.",
            )
            yield finding.about(run.run) if run.run else finding
