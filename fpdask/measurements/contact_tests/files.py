"""Reading the runs of a button or an indentation from one file, of whatever kind."""

import os
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from fpdask.errors import FpdaskError, located
from fpdask.measurements.contact_tests.columns import with_contact_roles
from fpdask.measurements.contact_tests.run import ContactRun
from fpdask.measurements.contact_tests.table_runs import spring_note, table_runs
from fpdask.measurements.curves.rates import with_deformation
from fpdask.measurements.curves.recording import Origin
from fpdask.measurements.instruments import library
from fpdask.measurements.instruments.formats import JPK, is_instrument_file, is_map
from fpdask.measurements.instruments.jpk import index_jpk
from fpdask.measurements.log import Log
from fpdask.measurements.preprocess.record import Record
from fpdask.measurements.records import INDENTATION
from fpdask.measurements.selection import place_of, select_tables
from fpdask.measurements.sources import Source
from fpdask.measurements.tables.load import load_tables
from fpdask.measurements.tables.table import Table
from fpdask.measurements.usable_options import check_contact_test
from fpdask.wording import for_reader, named_file


def contact_runs(source: Source, log: Log) -> list[ContactRun]:
    """The runs in a file."""
    path = source.path
    if source.test == INDENTATION and is_map(path) and os.path.exists(path):
        remedy = for_reader(
            command_line="Give it by itself, as indentation=MAP",
            python="Open it with `open_curves`",
        )
        raise FpdaskError(f"it is a map of curves, and not one measurement. {remedy}.")
    if is_instrument_file(path) and path.is_file():
        return [_run_of_a_microscope(source, replace(log, row_name="point"))]
    return runs_in_tables(load_tables(path, source.options, log), source, log)


def _run_of_a_microscope(source: Source, log: Log) -> ContactRun:
    path = source.path
    if source.test != INDENTATION:
        raise FpdaskError(
            f"it is a microscope's indentation. Give it as {named_file(INDENTATION, path.name)}."
        )
    check_contact_test(source.options, INDENTATION, is_a_table=False)
    library.afmformats()
    with library.decoding():
        if path.suffix.lower() in JPK:
            curve = index_jpk(path).file.curve(0)
        else:
            curve = library.curve_of(library.load(path)[0])
    log.note(f"Decoded by afmformats, with the channel {curve.channel!r} as the travel.")
    if curve.stiffness is None:
        log.warn(
            "assumption",
            "It states no spring constant, so the cantilever's deflection stays in the travel, and "
            "the material is stiffer than is found. Enter it in the instrument's software.",
        )
    elif np.isfinite(curve.stiffness):
        log.note(spring_note(curve.stiffness))
    return ContactRun(
        test=INDENTATION,
        origin=Origin(path, "", "", log),
        options=source.options,
        record=Record(curve.travel, curve.force, curve.time),
        lines=np.arange(len(curve.force)) + 1,
        deflection=curve.deflection,
        has_our_signs=True,
    )


def runs_in_tables(tables: list[Table], source: Source, log: Log) -> list[ContactRun]:
    """The runs in those of a file's tables that hold curves."""
    test, options = source.test, source.options
    assert test is not None
    check_contact_test(options, test, is_a_table=True)
    tables = [with_deformation(with_contact_roles(table), options) for table in tables]
    tables = select_tables(tables, test, options, log)
    runs: list[ContactRun] = []
    for table in tables:
        place = place_of(table) if table.sheet or len(tables) > 1 else ""
        with located(place) if place else nullcontext():
            origin = Origin(source.path, table.sheet, place, log.about(place))
            own = table_runs(table, test, options, origin)
        if runs and len(own) == 1 and runs[-1].goes_on_in(own[0]):
            log.note(f"The {place} goes on where the one before it ends, so they are one run.")
            runs[-1] = runs[-1].followed_by(own[0])
        else:
            runs += own
    return runs
