"""Converting curves and fields to and from arrays, DataFrames and CSV.

A clean form is a table in fpdask's own layout, in which every row is taken as it is.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError, reject_unknown
from fpdask.experiments.modes import BIAXIAL, TESTS
from fpdask.measurements.dic.columns import clean_name
from fpdask.measurements.records import (
    CONTACT_TESTS,
    LATERAL_STRETCH,
    MARKER,
    Curve,
    Field,
    with_sides,
)
from fpdask.measurements.tables.cells import is_missing
from fpdask.measurements.tables.escaping import as_cell, escaped, is_ordinary, on_one_line
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.units import parse_unit, split_unit
from fpdask.measurements.tables.vocabulary import SUMMARY, fold

FIELD_COLUMNS = ("load", "x", "y", "ux", "uy")
CLEAN_FORMS = (
    "experiment, stretch, stress (homogeneous tests); stretch1, stretch2, stress1, stress2 "
    "(general biaxial); experiment, travel, force (a button or an indentation); or load, force_x, "
    "force_y, ux_0, …, uy_0, … (a specimen)"
)


def curves_from_arrays(arrays: Mapping[str, Any]) -> tuple[Curve, ...]:
    """Read test → (loads, stresses), or a specimen's ``load`` and its quantities."""
    if "load" in arrays:
        return _specimen_curves(arrays)
    reject_unknown(arrays, (*TESTS, *CONTACT_TESTS, "load"), "test")
    curves = []
    for test, given in arrays.items():
        if isinstance(given, Mapping):
            curves += [_array_curve(test, parts, str(run)) for run, parts in given.items()]
        else:
            listed = given if lists_curves(given, len(TESTS[test].channels)) else [given]
            curves += [_array_curve(test, parts, None) for parts in listed]
    return tuple(curves)


def lists_curves(given: Any, dimensions: int) -> bool:
    """Whether ``given`` lists several specimens, rather than being one (loads, stresses)."""
    try:
        return np.ndim(given[0][0]) == dimensions
    except (TypeError, LookupError, ValueError):
        return False


def _array_curve(test: str, parts: Any, run: str | None) -> Curve:
    if not hasattr(parts, "__len__") or len(parts) not in (2, 3, 4):
        raise FpdaskError(
            f"give {test} as a pair of arrays, {test}=(stretch, stress), or with the time as a "
            "third and the lateral stretch as a fourth."
        )
    load, stress, time, lateral = (*parts, None, None)[:4]
    load, stress = as_floats(load, test), as_floats(stress, test)
    return _with_lateral(Curve(test, load, stress, run, as_seconds(time)), lateral)


def _with_lateral(curve: Curve, given: Any) -> Curve:
    return curve if given is None else with_sides(curve, as_floats(given, LATERAL_STRETCH))


def as_seconds(time: Any = None) -> Floats | None:
    """Numbers as they are, durations in seconds, and dates in seconds from the earliest."""
    if time is None:
        return None
    kind = getattr(getattr(time, "dtype", None), "kind", "")
    if kind in ("m", "M"):
        time = pd.Series(time)
        time = (time - time.min() if kind == "M" else time).dt.total_seconds()
    seconds = as_floats(time, "time")
    return None if np.isnan(seconds).all() else seconds


def _specimen_curves(arrays: Mapping[str, Any]) -> tuple[Curve, ...]:
    load = as_floats(arrays["load"], "load")
    curves = []
    for name, given in arrays.items():
        values = as_floats(given, name)
        if name in ("ux", "uy"):
            if values.ndim != 2:
                raise FpdaskError(f"give {name} over (load step, marker), or name it {name}_0.")
            curves += [Curve(f"{name}_{i}", load, column) for i, column in enumerate(values.T)]
        elif name != "load":
            curves.append(Curve(name, load, values))
    return tuple(curves)


def field_from_columns(columns: Any) -> Field:
    """Read a DataFrame or a mapping with load, x, y, ux and uy."""
    if not hasattr(columns, "keys") or any(name not in columns for name in FIELD_COLUMNS):
        raise FpdaskError(f"a field needs the columns {', '.join(FIELD_COLUMNS)}.")
    load, x, y, ux, uy = parts = [as_floats(columns[name], name) for name in FIELD_COLUMNS]
    if any(part.shape != (load.size,) for part in parts):
        raise FpdaskError("the columns of a field must be flat arrays of the same length.")
    return Field(load, np.column_stack([x, y]), np.column_stack([ux, uy]))


def curves_from_frame(frame: pd.DataFrame) -> tuple[Curve, ...]:
    """Read a DataFrame in one of the clean forms."""
    if not isinstance(frame, pd.DataFrame):
        raise FpdaskError(f"expected a pandas DataFrame, not {type(frame).__name__}.")
    frame = frame.rename(columns=lambda name: str(name).strip())
    if frame.columns.has_duplicates:
        raise FpdaskError("two columns have the same name. Rename or drop one.")
    if "load" in frame:
        return _specimen_curves({name: frame[name] for name in frame})
    frame = frame.rename(columns=str.lower)
    if "experiment" not in frame:
        frame = frame.assign(experiment=BIAXIAL)
    keys = [key for key in ("experiment", "specimen", "run") if key in frame]
    groups = frame.groupby(keys, sort=False, dropna=False, observed=True)
    return tuple(_test_curve(str(key[0]), rows) for key, rows in groups)


def _test_curve(test: str, rows: pd.DataFrame) -> Curve:
    reject_unknown([test], TESTS, "experiment")
    names = {what: TESTS[test].columns(what) for what in ("stretch", "stress")}
    _require(rows, names["stretch"] + names["stress"])
    load, stress = (as_floats(rows[n if n[1:] else n[0]], what) for what, n in names.items())
    run = rows["run"].iloc[0] if "run" in rows else ""
    name = None if pd.isna(run) else str(run).strip() or None
    curve = Curve(test, load, stress, name, as_seconds(rows.get("time")))
    return _with_lateral(curve, rows.get(LATERAL_STRETCH))


def _require(frame: pd.DataFrame, names: Sequence[str]) -> None:
    if any(name not in frame for name in names):
        raise FpdaskError(f"the columns are in none of the clean forms. Name them {CLEAN_FORMS}.")


def as_floats(given: Any, what: str) -> Floats:
    try:
        if np.iscomplexobj(given):
            raise ValueError("some are complex")
        return np.ma.filled(np.ma.array(given, dtype=np.float64, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise FpdaskError(f"{what} must hold only real numbers ({error}).") from None


def tests_to_frame(curves: Sequence[Curve], *, is_numbered: bool = False) -> pd.DataFrame:
    """A row for each point.

    The specimens of a test are numbered where nothing else tells them apart, or if ``is_numbered``.
    """
    seen: Counter[tuple[str, str | None]] = Counter()
    parts, runs = [], []
    for curve in curves:
        key = curve.quantity, None if is_numbered else curve.run
        seen[key] += 1
        # The reader gives this name to a specimen that has only its number.
        runs.append(
            None if curve.run == f"{curve.quantity}#{seen[key]}" and is_numbered else curve.run
        )
        names = [n for what in ("stretch", "stress") for n in TESTS[curve.quantity].columns(what)]
        part = pd.DataFrame(np.column_stack([curve.load, curve.value]), columns=names)
        if curve.lateral_stretch is not None:
            part[LATERAL_STRETCH] = curve.lateral_stretch
        part.insert(0, "time", np.nan if curve.time is None else curve.time)
        part.insert(0, "run", runs[-1] or "")
        part.insert(0, "specimen", seen[key])
        part.insert(0, "experiment", curve.quantity)
        parts.append(part)
    needless = {
        "experiment": all(curve.quantity == BIAXIAL for curve in curves),
        "specimen": max(seen.values()) == 1,
        "run": not any(runs),
        "time": all(curve.time is None for curve in curves),
    }
    return pd.concat(parts, ignore_index=True).drop(columns=[n for n in needless if needless[n]])


def specimen_to_frame(curves: Sequence[Curve]) -> pd.DataFrame:
    """A row for each load step."""
    load = curves[0].load
    if all(np.array_equal(curve.load, load) for curve in curves):
        return pd.DataFrame({"load": load} | {curve.quantity: curve.value for curve in curves})
    columns = {c.quantity: pd.Series(c.value).groupby(c.load).mean() for c in curves}
    return pd.DataFrame(columns).rename_axis("load").reset_index()


def field_to_frame(field: Field) -> pd.DataFrame:
    """A row for each point and load step."""
    rows = np.column_stack([field.load, field.position, field.displacement])
    return pd.DataFrame(rows, columns=list(FIELD_COLUMNS))


def tests_for_csv(table: pd.DataFrame, unit: str | None) -> pd.DataFrame:
    """The clean form of tests, with its unit in the headings and the names of runs as cells."""
    stresses = [name for name in table.columns if name.startswith("stress")]
    return runs_as_cells(table).rename(columns={name: _with_unit(name, unit) for name in stresses})


def runs_as_cells(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the names of its runs as they are written to a file."""
    if "run" not in table:
        return table
    cells = {name: _run_cell(name, rows) for name, rows in Counter(table["run"]).items()}
    return table.assign(run=[cells[name] for name in table["run"]])


def _run_cell(name: str, rows: int) -> str:
    # A single row that is called "mean" would be read as a summary under the table.
    return escaped(name) if rows == 1 and SUMMARY.search(fold(name)) else as_cell(name)


def specimen_for_csv(
    table: pd.DataFrame, force_unit: str | None, length_unit: str | None
) -> pd.DataFrame:
    """The clean form of a specimen or its field, with headings that give names and units."""
    is_field = tuple(table.columns) == FIELD_COLUMNS
    headings = {}
    for name in table.columns:
        if is_field or name == "load" or MARKER.fullmatch(name):
            headings[name] = _with_unit(name, length_unit)
        else:
            is_kept = _is_read_as_this_force(name, table.columns)
            headings[name] = _with_unit(name if is_kept else escaped(name), force_unit)
    return table.rename(columns=headings)


def _is_read_as_this_force(name: str, neighbours: Iterable[str]) -> bool:
    """Whether a heading can stay as it is. The reader would take ``force_n`` to be in newtons."""
    column = Column(0, name)
    if not (re.fullmatch(r"[^\W\d_][\w ]*", name) and is_ordinary(name)):
        return False
    if split_unit(name) != (name, None) or parse_unit(name) or is_missing(name):
        return False
    if clean_name(column) not in (None, name) or name in FIELD_COLUMNS:
        return False
    if column.role is None and "_" not in name:  # beside force_x, this is taken for a remark
        return not any(other.startswith("force_") for other in neighbours)
    return column.role in ("force", None)


def _with_unit(heading: str, unit: str | None) -> str:
    return f"{heading} ({on_one_line(unit)})" if unit else heading
