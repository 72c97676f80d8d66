"""`read_measurement` reads files into one measurement."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fpdask.errors import FpdaskError, located, reject_unknown
from fpdask.files import PathLike
from fpdask.findings import as_fields
from fpdask.measurements.contact_tests.files import contact_runs, runs_in_tables
from fpdask.measurements.contact_tests.joining import measurement_fields
from fpdask.measurements.contact_tests.run import ContactRun
from fpdask.measurements.contact_tests.table_runs import contact_test_in
from fpdask.measurements.curves.axis_files import joined_axes
from fpdask.measurements.curves.behaviour import curve_findings
from fpdask.measurements.curves.columns.naming import family
from fpdask.measurements.curves.rates import with_deformation
from fpdask.measurements.curves.reader import CurveReader
from fpdask.measurements.curves.recording import Origin, Recording, scaled
from fpdask.measurements.dic.frame_files import frames_with_log, list_frames
from fpdask.measurements.dic.frames import read_series
from fpdask.measurements.dic.machine_log import log_in_frames, read_machine_log, with_frames
from fpdask.measurements.dic.specimen_files import (
    SpecimenTable,
    is_specimen,
    join_specimen_tables,
    read_specimen_table,
)
from fpdask.measurements.instruments.formats import NETCDF
from fpdask.measurements.log import LoadingFinding, Log
from fpdask.measurements.measurement import Measurement, Reading
from fpdask.measurements.options import OPTIONS
from fpdask.measurements.records import CONTACT_TESTS, INDENTATION
from fpdask.measurements.runs import Run, compare_runs, run_names
from fpdask.measurements.selection import place_of, select_tables
from fpdask.measurements.sources import FRAMES, TEST_NAMES, Source, list_sources
from fpdask.measurements.tables.load import load_tables
from fpdask.measurements.tables.units import Unit, unit_of_kind
from fpdask.measurements.usable_options import (
    check_file_options,
    check_without_frames,
    for_frames_and_log,
)
from fpdask.wording import for_reader, listed, named_file, option


def read_measurement(*files: PathLike, **tests_and_options: Any) -> Measurement:
    """Read a testing machine's exports, or files in the clean forms.

    Parameters
    ----------
    *files
        Files that say themselves what they hold: a clean form, a specimen's forces and full
        field, or a TOML file that lists other files.
    **tests_and_options
        ``uniaxial``, ``equibiaxial``, ``pure_shear``, ``simple_shear``, ``biaxial``, ``tension``,
        ``compression``, ``button`` or ``indentation``: a file, or a list with one for each
        specimen. ``frames``: a folder or a pattern with a file for each frame of a camera, beside
        the machine's log among ``files``. Every other keyword is a reading flag of ``fpdask
        discover`` with underscores, such as ``area`` (mm²), ``length`` or ``radius`` (mm),
        ``unit``, ``sheet``, ``strain_column``, ``rate`` or ``where``. They are listed in
        docs/lab-files.md.

    Returns
    -------
    Measurement
        Its ``readings`` say how each file was understood and which lines were left out.

    Raises
    ------
    FpdaskError
        If a file cannot be read, or can be read in two ways. The message names the option that
        settles it.

    Examples
    --------
    >>> read_measurement("field.csv", "forces.csv")  # doctest: +SKIP
    >>> read_measurement("log.csv", frames="run/", pixel_size=0.0434)  # doctest: +SKIP
    >>> read_measurement(uniaxial=["a.xlsx", "b.xlsx"], area=12, length=33)  # doctest: +SKIP
    """
    reject_unknown(tests_and_options, (*TEST_NAMES, *OPTIONS), "test or option")
    tests = [(name, given) for name, given in tests_and_options.items() if name in TEST_NAMES]
    options = {name: given for name, given in tests_and_options.items() if name in OPTIONS}
    return read_sources(list_sources([*((None, file) for file in files), *tests], options))


def read_sources(sources: list[Source]) -> Measurement:
    """Read each source, and join them in one unit."""
    logs, of_all = {source: Log() for source in sources}, Log()
    wanted = {source.options.unit for source in sources} - {None}
    if len(wanted) > 1:
        raise FpdaskError("the result has one unit. Set unit once, and file_unit for a file.")
    unit = wanted.pop() if wanted else None
    if any(source.test == FRAMES for source in sources):
        measurement = _read_frames(logs, unit)
    else:
        measurement = _read_files(logs, unit, of_all)
    if not measurement.is_homogeneous:
        measurement = replace(measurement, _length=_length_of_the_specimen(logs))
    notes = {source: tuple(dict.fromkeys(log.notes)) for source, log in logs.items()}
    findings = [
        finding.about(source.path.name or source.path)
        for source, log in logs.items()
        for finding in log.findings
    ]
    return replace(
        measurement,
        readings=tuple(
            Reading(str(source.path), notes[source], tuple(log.records))
            for source, log in logs.items()
            if notes[source]
        ),
        _of_loading_curves=frozenset(f.message for f in findings if isinstance(f, LoadingFinding)),
        **as_fields([*findings, *of_all.findings]),
    )


def _read_frames(logs: dict[Source, Log], unit: str | None) -> Measurement:
    """Read a camera's frames, and the machine's log if there is one."""
    cameras = [source for source in logs if source.test == FRAMES]
    camera, others = cameras[0], [source for source in logs if source not in cameras]
    if others[1:] or any(source.test for source in others):
        raise FpdaskError(
            f"frames go with one other file, the machine's log, as in {frames_with_log()}. Put a "
            "pattern in quotes."
        )
    machine = others[0] if others else None
    with located(camera.path):
        of_frames, of_forces = for_frames_and_log(
            [source.options for source in cameras], machine.options if machine else None
        )
        paths = list_frames([s.path for s in cameras], [s.path for s in others], logs[camera])
        check_file_options(paths[-1], of_frames, machine.path if machine else None, of_forces)
        series = read_series(paths, of_frames, logs[camera])
        if machine is None:
            machine_log = log_in_frames(series, of_forces, logs[camera])
            return with_frames(series, machine_log, of_forces, unit)
    with located(machine.path):
        machine_log = read_machine_log(machine.path, series, of_forces, logs[machine])
        return with_frames(series, machine_log, of_forces, unit)


def _length_of_the_specimen(logs: dict[Source, Log]) -> float | None:
    """The size that was given with a specimen's files, which `discover` then scales it to."""
    lengths = {source.options.length for source in logs} - {None}
    length = next(iter(lengths), None)
    if len(lengths) > 1 or isinstance(length, tuple):
        raise FpdaskError(f"a specimen has one size. Give {option('length')} once, as one number.")
    return length


def _read_files(logs: dict[Source, Log], unit: str | None, of_all: Log) -> Measurement:
    """Read files of homogeneous tests, of one specimen, or of a button or an indentation."""
    parts = [part for source, log in logs.items() for part in _read_tables(source, log)]
    if runs := [part for part in parts if isinstance(part, ContactRun)]:
        if len(runs) < len(parts):
            raise FpdaskError(
                f"{runs[0].origin}: the {runs[0].test} cannot be one measurement with other "
                "tests. Give them separately."
            )
        return Measurement(**measurement_fields(runs, unit, of_all))
    readers = [part for part in parts if isinstance(part, CurveReader)]
    specimens = [part for part in parts if isinstance(part, SpecimenTable)]
    with located(", ".join(dict.fromkeys(str(source.path) for source in logs))):
        if readers and specimens:
            raise FpdaskError("these mix homogeneous tests and a specimen. Give them separately.")
        has_field = any(table.is_field for table in specimens)
        for source in logs:
            check_without_frames(source.options, is_specimen=bool(specimens), has_field=has_field)
        if specimens:
            return join_specimen_tables(specimens, unit)
    recordings = [each for r in readers if not r.lone_stress for each in r.recordings()]
    recordings += joined_axes([reader for reader in readers if reader.lone_stress])
    _warn_of_other_tests(logs)
    return _join_runs(recordings, unit, of_all)


def _read_tables(source: Source, log: Log) -> Sequence[CurveReader | SpecimenTable | ContactRun]:
    options = source.options
    parts: list[CurveReader | SpecimenTable] = []
    with located(source.path):
        if source.test in CONTACT_TESTS:
            return contact_runs(source, log)
        _refuse_netcdf(source.path)
        tables = load_tables(source.path, options, log)
        if source.test is None and (test := contact_test_in(tables[0])):
            return runs_in_tables(tables, replace(source, test=test), log)
        tables = [with_deformation(table, options) for table in tables]
        tables = select_tables(tables, source.test, options, log)
        for table in tables:
            place = place_of(table) if table.sheet or len(tables) > 1 else ""
            if source.test is None and is_specimen(table):
                parts.append(read_specimen_table(table, options, log.about(place)))
            else:
                origin = Origin(source.path, table.sheet, place, log.about(place))
                parts.append(CurveReader(table, source.test, options, origin))
    return parts


def _refuse_netcdf(path: Path) -> None:
    """Such a file is a map or a database, and exporting it as a table would be the wrong remedy."""
    if path.suffix.lower() in NETCDF and path.is_file():
        as_a_map = for_reader(
            command_line=f"Give a map of curves as {named_file(INDENTATION, path.name)}",
            python="Open a map of curves with `open_curves`",
        )
        raise FpdaskError(
            f"it is a netCDF file, and not a table. {as_a_map}, and give a database with "
            f"{option('db')}."
        )


def _warn_of_other_tests(logs: dict[Source, Log]) -> None:
    """Warn of the tests in a file that were not asked for under any of its names."""
    for source, log in logs.items():
        same_file = [other for other in logs if other.path == source.path and other != source]
        asked = {name for other in same_file for name in (other.test, other.options.direction)}
        asked |= {family(name) for name in asked if name}
        missed = [test for test in dict.fromkeys(log.other_tests) if family(test) not in asked]
        if missed and all(other.test for other in same_file):
            keeps = named_file(
                missed[0] if missed[0] in TEST_NAMES else "uniaxial", source.path.name
            )
            log.warn(
                "rows_dropped",
                f"It also holds {listed(missed)}, which is left out. Add {keeps} to keep that, or "
                "give the file without the name of a test.",
            )


def _join_runs(recordings: list[Recording], wanted: str | None, of_all: Log) -> Measurement:
    """Name the runs of all files, and join their curves in one unit of stress."""
    units = [recording.unit for recording in recordings if recording.unit]
    unit = unit_of_kind(wanted, "stress") if wanted else next(iter(units), None)
    runs = []
    for recording, name in zip(recordings, run_names(recordings), strict=True):
        curves = recording.curves(name)
        if recording.unit is None and units:
            raise FpdaskError(
                f"{recording.origin.name} states no unit, and the rest is in {units[0].name}. Give "
                f"its unit with {option('file_unit')}."
            )
        factor = _conversion(recording, unit)
        runs += [Run(scaled(curve, factor), recording) for curve in curves]
    for origin in dict.fromkeys(recording.origin for recording in recordings):
        own = [run for run in runs if run.recording.origin is origin and run.recording.is_clean]
        origin.log.add(curve_findings([run.curve for run in own]))
    compare_runs(runs, of_all)
    is_numbered = any(run.curve.run and not run.recording.is_called_a_run for run in runs)
    curves = [run.curve for run in runs]
    return Measurement(tuple(curves), unit=unit.name if unit else None, _is_numbered=is_numbered)


def _conversion(recording: Recording, unit: Unit | None) -> float:
    """The factor that brings a recording's stresses to ``unit``."""
    own, log = recording.unit, replace(recording.origin.log, prefix="")
    if unit is None or own == unit:
        return 1.0
    if own is None:
        log.note(f"It states no unit, so its stresses are taken to be in {unit.name}.")
        return 1.0
    log.note(f"Converted {own.name} to {unit.name} ({option('unit')} changes it).")
    return own.size / unit.size
