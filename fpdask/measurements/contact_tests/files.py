"""Reading the runs of a button or an indentation from one file, of whatever kind."""

from contextlib import nullcontext

from fpdask.errors import located
from fpdask.measurements.contact_tests.columns import with_contact_roles
from fpdask.measurements.contact_tests.run import ContactRun
from fpdask.measurements.contact_tests.table_runs import table_runs
from fpdask.measurements.curves.rates import with_deformation
from fpdask.measurements.curves.recording import Origin
from fpdask.measurements.log import Log
from fpdask.measurements.selection import place_of, select_tables
from fpdask.measurements.sources import Source
from fpdask.measurements.tables.load import load_tables
from fpdask.measurements.tables.table import Table
from fpdask.measurements.usable_options import check_contact_test


def contact_runs(source: Source, log: Log) -> list[ContactRun]:
    """The runs in a file."""
    return runs_in_tables(load_tables(source.path, source.options, log), source, log)


def runs_in_tables(tables: list[Table], source: Source, log: Log) -> list[ContactRun]:
    """The runs in those of a file's tables that hold curves."""
    test, options = source.test, source.options
    assert test is not None
    check_contact_test(options, test, is_a_table=True)
    tables = [with_deformation(with_contact_roles(table), options) for table in tables]
    tables = select_tables(tables, test, options, log)
    runs = []
    for table in tables:
        place = place_of(table) if table.sheet or len(tables) > 1 else ""
        with located(place) if place else nullcontext():
            origin = Origin(source.path, table.sheet, place, log.about(place))
            runs += table_runs(table, test, options, origin)
    return runs
