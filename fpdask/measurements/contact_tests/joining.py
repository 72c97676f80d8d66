"""Joining the runs of a button or an indentation into the parts of one measurement."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from fpdask.errors import FpdaskError, located
from fpdask.measurements.contact_tests.approach import approach_of
from fpdask.measurements.contact_tests.loading import loading_curves
from fpdask.measurements.contact_tests.run import ContactRun
from fpdask.measurements.contact_tests.signs import new_ground
from fpdask.measurements.log import Log
from fpdask.measurements.preprocess.record import Record
from fpdask.measurements.records import CONTACT_SIZES, ContactTest, Curve
from fpdask.measurements.runs import COMPARED_SHARES, WITHOUT_A_CAUSE, run_names
from fpdask.measurements.tables.units import unit_of_kind
from fpdask.wording import listed, option

_SAME_SIZE = 0.01  # the files of one batch may round a size differently
_PULLED = 0.05  # of the travel: a curve that goes so far below its start has tension
_OTHER_SIZE = 0.1  # a size that was measured again differs by less from the nominal one


def measurement_fields(runs: Sequence[ContactRun], unit: str | None, of_all: Log) -> dict[str, Any]:
    """The fields of the `Measurement` of these runs, whose force over mm² is in ``unit``."""
    if len(tests := dict.fromkeys(run.test for run in runs)) > 1:
        raise FpdaskError(f"{' and '.join(tests)} cannot be one measurement. Give them separately.")
    stress, curves, directions = unit_of_kind(unit or "MPa", "stress"), [], set()
    for run, name in zip(runs, run_names(runs), strict=True):
        place = f"run {name}" if run.is_one_of_several and name else ""
        with located(run.origin), located(place) if place else nullcontext():
            own, direction = loading_curves(run, name, run.origin.log.about(place))
        curves += own
        directions.add(direction)
    if not _warn_of_conditions(runs, of_all) and len(runs) > 1:
        _compare_stiffnesses(curves, runs[0].test, of_all)
    return {
        "curves": tuple(replace(curve, value=curve.value / stress.size) for curve in curves),
        "unit": stress.name,
        "force_unit": "N" if stress.name == "MPa" else f"{stress.name}·mm²",
        "length_unit": "mm",
        "_contact_test": ContactTest(runs[0].test, _common_sizes(runs), frozenset(directions)),
    }


def _common_sizes(runs: Sequence[ContactRun]) -> dict[str, float | str]:
    sizes: dict[str, float | str] = {}
    for name in CONTACT_SIZES[runs[0].test]:
        of_each = {run.origin: _size(run, name) for run in runs}
        known = [(origin, size) for origin, size in of_each.items() if size is not None]
        for origin, size in known:
            first = sizes.setdefault(name, size)
            if size != first and (isinstance(size, str) or _differ(size, first, _SAME_SIZE)):
                raise FpdaskError(
                    f"the {name} is {first} for {known[0][0].name} and {size} for {origin.name}, "
                    "and one measurement has one geometry. Give the files separately, or one "
                    f"{option(name)} for all."
                )
        for origin in of_each.keys() - dict(known).keys() if known else ():
            origin.log.note(f"It states no {name}, which is taken to be {sizes[name]} as well.")
    return sizes


def _size(run: ContactRun, name: str) -> Any:
    """The size that the user gave, or else the one that the file states."""
    given, stated = getattr(run.options, name), run.sizes.get(name)
    if given and stated and given != stated and _differ(given, stated, 1e-9):
        text = f"It states a {name} of {stated:g} mm, and {option(name, given)} is used instead."
        if all(text not in finding.message for finding in run.origin.log.findings):
            is_far = _differ(given, stated, _OTHER_SIZE)
            run.origin.log.warn_or_note("assumption", text, warn=is_far)
    return stated if given is None else given


def _differ(first: Any, second: Any, share: float) -> bool:
    return bool(abs(first - second) > share * max(first, second))


def _warn_of_conditions(runs: Sequence[ContactRun], log: Log) -> bool:
    """Whether the runs were made at different temperatures, or of materials of different names."""
    values: dict[str, dict[str, None]] = defaultdict(dict)
    for run in runs:
        for heading, value in run.conditions.items():
            values[heading][value] = None
    differing = {heading: list(stated) for heading, stated in values.items() if len(stated) > 1}
    for heading, stated in differing.items():
        log.warn(
            "runs_differ",
            f"The runs differ in {heading!r}: {listed(stated)}. They are fitted as one material; "
            f"choose with {option('where')}.",
        )
    return bool(differing)


def _compare_stiffnesses(curves: Sequence[Curve], test: str, log: Log) -> None:
    """Compare the runs that press at the depths that all of them reach, each from its contact."""
    loadings = {}
    for curve in curves:
        ramp = Record(curve.load, curve.value)[new_ground(curve.load)]
        if ramp.travel[0] - curve.load.min() < _PULLED * np.ptp(curve.load):
            approach = approach_of(ramp, test)
            loadings[curve.run] = ramp.travel - approach.onset, approach.load(ramp)
    if len(loadings) < 2:
        return
    shared = COMPARED_SHARES * min(depth[-1] for depth, _ in loadings.values())
    means = sorted((np.interp(shared, *own).mean(), str(run)) for run, own in loadings.items())
    (least, softest), (most, stiffest) = means[0], means[-1]
    if most > WITHOUT_A_CAUSE * least > 0:
        log.warn(
            "runs_differ",
            f"Run {stiffest} is about {most / least:.2g} times as stiff as run {softest}, and they "
            "are fitted as one material. If they are not, give each by itself, or choose with "
            f"{option('where')} or {option('sheet')}.",
        )
