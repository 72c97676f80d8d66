"""`read_measurement` reads files into one measurement."""

from dataclasses import replace
from typing import Any

from fpdask.errors import FpdaskError, located, reject_unknown
from fpdask.files import PathLike
from fpdask.findings import as_fields
from fpdask.measurements.checks import check_test
from fpdask.measurements.curves.reader import CurveReader, CurveWithUnit
from fpdask.measurements.dic.frame_files import frames_with_log, list_frames
from fpdask.measurements.dic.frames import read_series
from fpdask.measurements.dic.machine_log import log_in_frames, read_machine_log, with_frames
from fpdask.measurements.dic.specimen_files import (
    SpecimenTable,
    is_specimen,
    join_specimen_tables,
    read_specimen_table,
)
from fpdask.measurements.dic.usable_options import (
    check_file_options,
    check_without_frames,
    for_frames_and_log,
)
from fpdask.measurements.log import Log
from fpdask.measurements.measurement import Curve, Measurement, Reading
from fpdask.measurements.options import OPTIONS
from fpdask.measurements.selection import select_tables
from fpdask.measurements.sources import FRAMES, TEST_NAMES, Source, list_sources
from fpdask.measurements.tables.load import load_tables
from fpdask.measurements.tables.units import unit_of_kind
from fpdask.wording import option


def read_measurement(*files: PathLike, **tests_and_options: Any) -> Measurement:
    """Read a testing machine's exports, or files in the clean forms.

    Parameters
    ----------
    *files
        Files that say themselves what they hold: a clean form, a specimen's forces and full
        field, or a TOML file that lists other files.
    **tests_and_options
        ``uniaxial``, ``equibiaxial``, ``pure_shear``, ``simple_shear``, ``biaxial``, ``tension``
        or ``compression``: a file, or a list with one for each specimen. ``frames``: a folder or
        a pattern with a file for each frame of a camera, beside the machine's log among ``files``.
        Every other keyword is
        a reading flag of ``fpdask discover`` with underscores, such as ``area`` (mm²),
        ``length`` (mm), ``unit``, ``sheet``, ``strain_column`` or ``cycle``. They are listed in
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
    logs = {source: Log() for source in sources}
    wanted = {source.options.unit for source in sources} - {None}
    if len(wanted) > 1:
        raise FpdaskError("the result has one unit. Set unit once, and file_unit for a file.")
    read = _read_frames if any(source.test == FRAMES for source in sources) else _read_files
    measurement = read(logs, wanted.pop() if wanted else None)
    notes = {source: tuple(dict.fromkeys(log.notes)) for source, log in logs.items()}
    findings = [
        finding.about(source.path.name or source.path)
        for source, log in logs.items()
        for finding in log.findings
    ]
    return replace(
        measurement,
        readings=tuple(
            Reading(str(source.path), notes[source]) for source in logs if notes[source]
        ),
        **as_fields(findings),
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


def _read_files(logs: dict[Source, Log], unit: str | None) -> Measurement:
    """Read files of homogeneous tests, or those of one specimen."""
    tests: list[tuple[Source, CurveWithUnit]] = []
    specimens: list[SpecimenTable] = []
    for source, log in logs.items():
        with located(source.path):
            for part in _read_source(source, log):
                if isinstance(part, SpecimenTable):
                    specimens.append(part)
                else:
                    tests.append((source, part))
    with located(", ".join(dict.fromkeys(str(source.path) for source in logs))):
        if tests and specimens:
            raise FpdaskError("these mix homogeneous tests and a specimen. Give them separately.")
        has_field = any(table.is_field for table in specimens)
        for source in logs:
            check_without_frames(source.options, is_specimen=bool(specimens), has_field=has_field)
        return (
            join_specimen_tables(specimens, unit) if specimens else _join_tests(tests, unit, logs)
        )


def _read_source(source: Source, log: Log) -> list[CurveWithUnit | SpecimenTable]:
    options = source.options
    tables = select_tables(load_tables(source.path, options, log), source.test, options, log)
    parts: list[CurveWithUnit | SpecimenTable] = []
    for table in tables:
        place = f"sheet {table.sheet!r}" if table.sheet else ""
        own_log = log.about(place or (f"table at line {table.lines[0]}" if tables[1:] else ""))
        if source.test is None and is_specimen(table):
            parts.append(read_specimen_table(table, options, own_log))
            continue
        for stated in CurveReader(table, source.test, source.path.name, options, own_log).read():
            with located(stated.curve.quantity):
                check_test(stated.curve)
            parts.append(stated)
    return parts


def _join_tests(
    tests: list[tuple[Source, CurveWithUnit]], wanted: str | None, logs: dict[Source, Log]
) -> Measurement:
    """Join the curves of all files in one unit of stress."""
    units = [stated.unit for _, stated in tests if stated.unit]
    unit = unit_of_kind(wanted, "stress") if wanted else next(iter(units), None)
    curves = []
    for source, stated in tests:
        curve = stated.curve
        if stated.unit is None and units:
            raise FpdaskError(
                f"{source.path.name} states no unit, and the rest is in {units[0].name}. Give its "
                f"unit with {option('file_unit')}."
            )
        if stated.unit is None and unit:
            logs[source].note(f"It states no unit, so its stresses are taken to be in {unit.name}.")
        elif stated.unit and unit and stated.unit != unit:
            curve = _scaled(curve, stated.unit.size / unit.size)
            logs[source].note(
                f"Converted {stated.unit.name} to {unit.name} ({option('unit')} changes it)."
            )
        curves.append(curve)
    return Measurement(tuple(curves), unit=unit.name if unit else None)


def _scaled(curve: Curve, factor: float) -> Curve:
    whole = curve.whole and _scaled(curve.whole, factor)
    return replace(curve, value=curve.value * factor, whole=whole)
