"""Finding the runs of a button or an indentation in a table."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.contact_tests.columns import (
    Channels,
    Converter,
    find_channels,
    is_piezo,
)
from fpdask.measurements.contact_tests.run import ContactRun
from fpdask.measurements.curves.columns.geometry import stated_size, stated_spring_constant
from fpdask.measurements.curves.columns.naming import direction_in
from fpdask.measurements.curves.machine import RecordedRows
from fpdask.measurements.curves.rates import rate_of, with_steady_strain
from fpdask.measurements.curves.recording import Origin
from fpdask.measurements.curves.splitting import RunSplitter, blocks
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.preprocess.record import Record
from fpdask.measurements.records import BUTTON, CONTACT_TESTS
from fpdask.measurements.tables.clock import Clock, best_clock, clocks, note_clock
from fpdask.measurements.tables.rows import read_rows
from fpdask.measurements.tables.table import Table
from fpdask.measurements.usable_options import refuse
from fpdask.wording import option

_LESS_THE_DEFLECTION = "The tip's travel is that less the cantilever's deflection"


def contact_test_in(table: Table) -> str | None:
    """The test that a table names, if it is in the clean form of a button or an indentation."""
    first = table.header[0]
    if first.name.lower() != "experiment":
        return None
    names = {cell.lower() for cell in table.sample(first)} - {""}
    return names.pop() if len(names) == 1 and names <= set(CONTACT_TESTS) else None


def table_runs(table: Table, test: str, options: Options, origin: Origin) -> list[ContactRun]:
    """The runs that stand beside and below each other in a table."""
    own_test = contact_test_in(table)
    if own_test not in (None, test):
        raise FpdaskError(f"it holds the test {own_test}, not {test}. Leave the name out.")
    if own_test:
        cuts = ("cycle", "rupture", "max_strain")
        refuse(options, cuts, "a clean form is taken row for row")
    found = find_channels(table, options, origin.log)
    own_clocks: list[Clock | None] = list(clocks(table))
    if len(found) == 1 or len(own_clocks) != len(found):
        own_clocks = [best_clock(clocks(table))] * len(found)
    sizes = _stated_sizes(table, test, options, origin.log)
    runs: list[ContactRun] = []
    for channels, clock in zip(found, own_clocks, strict=True):
        log = origin.log.about(f"column {channels.force.index + 1}" if found[1:] else "")
        converter = Converter(table, test, options, sizes, log)
        runs += _runs_below_each_other(converter, channels, clock, origin)
    return [replace(run, is_clean=bool(own_test), is_one_of_several=len(runs) > 1) for run in runs]


def _stated_sizes(table: Table, test: str, options: Options, log: Log) -> dict[str, float]:
    sizes = {}
    for name in ("diameter", "height") if test == BUTTON else ("radius", "thickness"):
        if stated := stated_size(table, name, None):
            sizes[name] = stated[0]
            if getattr(options, name) is None:
                log.note(
                    f"The {name} is {stated[0]:g} mm ({stated[1]}; {option(name)} changes it)."
                )
    return sizes


def _runs_below_each_other(
    converter: Converter, channels: Channels, clock: Clock | None, origin: Origin
) -> Iterator[ContactRun]:
    table, options, log = converter.table, converter.options, converter.log
    values, kept = read_rows(table, channels.columns, options, log, clock=clock)
    values, time = values[kept], np.full(kept.sum(), np.nan)
    if clock is not None:
        note_clock(table, clock, log)
        time = clock.seconds[kept]
    is_computed = table.is_computed(channels.travel)
    if not is_computed:
        refuse(options, ("rate", "speed"), "the file has a travel, and the fit needs no time")
    names = " ".join(column.name for column in channels.columns)
    words = direction_in(names, table.sheet, " ".join(table.preamble))
    is_ours = [column.name for column in channels.columns] == ["load", "force"]
    progress = values[:, 1 if is_computed else 0]
    for part in RunSplitter(table, options).split(kept, progress, time, log):
        own = values[part.rows]
        rows = RecordedRows(own[:, :1], own[:, 1:], time[part.rows], table.lines[kept][part.rows])
        for block in map(rows.__getitem__, blocks(rows, never_jumps=is_computed)):
            if is_computed and (rate := rate_of(table, options)):
                block = with_steady_strain(block, rate[np.isin(table.lines, block.lines)], 1, log)
            readings = np.column_stack([block.strain, block.stress])
            travel, force, has_our_signs = converter.convert(channels, readings)
            yield ContactRun(
                test=converter.test,
                origin=origin,
                options=options,
                record=Record(travel, force, block.time),
                lines=block.lines,
                deflection=_deflection(converter, channels, readings, force),
                sizes=converter.sizes,
                named_direction=words,
                has_our_signs=has_our_signs or is_ours,
                label=part.name,
                is_called_a_run=part.is_called_a_run,
                conditions={column.name: value for column, value in part.conditions.items()},
            )


def _deflection(
    converter: Converter, channels: Channels, readings: Floats, force: Floats
) -> Floats | None:
    """How far a cantilever bends, from its own column or from its spring constant."""
    log = converter.log
    if channels.deflection:
        log.note(f"{_LESS_THE_DEFLECTION}, {channels.deflection}.")
        return converter.length(channels.deflection, readings[:, 2])
    if not is_piezo(channels.travel):
        return None
    if stiffness := stated_spring_constant(converter.table):
        log.note(spring_note(stiffness))
        return force / stiffness
    if "piezo" in channels.travel.name.lower():
        log.warn(
            "assumption",
            f"{channels.travel} is taken as the tip's travel, as the file gives no deflection and "
            "no spring constant. If a cantilever bends, the material is stiffer than is found: "
            "export the tip's position.",
        )
    return None


def spring_note(stiffness: float) -> str:
    """The note on a cantilever of so many N/mm."""
    return f"{_LESS_THE_DEFLECTION}, at the file's spring constant of {1e3 * stiffness:.4g} N/m."
