"""Converting the runs of a button or an indentation to and from arrays and DataFrames."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fpdask.errors import FpdaskError, located
from fpdask.measurements.checks import check_finite
from fpdask.measurements.clean_forms import as_floats, as_seconds, lists_curves, runs_as_cells
from fpdask.measurements.contact_tests.run import ContactRun
from fpdask.measurements.curves.recording import Origin
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.preprocess.record import Record
from fpdask.measurements.records import BUTTON, CONTACT_TESTS, Curve
from fpdask.measurements.tables.units import unit_of_kind


def runs_from_arrays(arrays: Mapping[str, Any], log: Log) -> list[ContactRun]:
    """Read test → (travel, force), a list of those, or a dict that names them."""
    test = next(name for name in arrays if name in CONTACT_TESTS)
    if others := [name for name in arrays if name != test]:
        raise FpdaskError(
            f"{test} and {others[0]} cannot be one measurement. Give them separately."
        )
    given, origin = arrays[test], Origin(Path(test), "", "", log)
    named: list[tuple[str | None, Any]]
    if isinstance(given, Mapping):
        named = [(str(name), parts) for name, parts in given.items()]
    else:
        named = [(None, parts) for parts in (given if lists_curves(given, 1) else [given])]
    if not named:
        raise FpdaskError("the measurement is empty. Give at least one run with data.")
    runs = []
    for name, parts in named:
        with located(f"{test}, run {name}" if name else test):
            record = _record(test, parts)
        runs.append(
            ContactRun(
                test=test,
                origin=origin,
                options=Options(),
                record=record,
                lines=np.arange(len(record)) + 1,
                has_our_signs=test == BUTTON,  # a tip only presses, whatever the signs
                label=name,
                is_called_a_run=name is not None,
                is_one_of_several=len(named) > 1,
            )
        )
    return runs


def _record(test: str, parts: Any) -> Record:
    if not hasattr(parts, "__len__") or len(parts) not in (2, 3):
        raise FpdaskError(
            f"give a pair of arrays, {test}=(travel, force), or with the time as a third."
        )
    travel, force, time = (*parts, None)[:3]
    record = Record(as_floats(travel, "travel"), as_floats(force, "force"), as_seconds(time))
    shapes = [values.shape for values in vars(record).values() if values is not None]
    if record.travel.ndim != 1 or len(set(shapes)) > 1:
        raise FpdaskError(
            f"the arrays have the shapes {', '.join(map(str, shapes))}. Give flat arrays of the "
            "same length."
        )
    check_finite(record.travel, "travel")
    check_finite(record.force, "force")
    return record


def arrays_in_frame(frame: Any) -> dict[str, Any] | None:
    """What a DataFrame in this clean form holds, as `runs_from_arrays` takes it."""
    if not isinstance(frame, pd.DataFrame) or not {"experiment", "travel", "force"} <= set(frame):
        return None
    arrays: dict[str, Any] = {}
    for test, rows in frame.groupby("experiment", sort=False, dropna=False, observed=True):
        if test not in CONTACT_TESTS:
            raise FpdaskError(
                f"travel and force are of the experiment {' or '.join(CONTACT_TESTS)}, not {test}."
            )
        if "run" in rows:
            runs = rows.groupby("run", sort=False, dropna=False, observed=True)
            arrays[test] = {name: (own["travel"], own["force"]) for name, own in runs}
        else:
            arrays[test] = (rows["travel"], rows["force"])
    return arrays


def to_frame(test: str, curves: Sequence[Curve], unit: str | None) -> pd.DataFrame:
    """A row for each point, in mm and N whatever the ``unit`` of stress is."""
    parts = [
        pd.DataFrame({"experiment": test, "run": c.run or "", "travel": c.load, "force": c.value})
        for c in curves
    ]
    frame = pd.concat(parts, ignore_index=True)
    frame["force"] *= unit_of_kind(unit or "MPa", "stress").size
    return frame if any(curve.run for curve in curves) else frame.drop(columns="run")


def for_csv(table: pd.DataFrame) -> pd.DataFrame:
    """The clean form with its units in the headings, and the names of its runs as cells."""
    headings = {"travel": "travel (mm)", "force": "force (N)"}
    return runs_as_cells(table).rename(columns=headings)
