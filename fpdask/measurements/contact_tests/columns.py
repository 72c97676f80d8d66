"""Choosing a table's columns of travel and force, and converting them to mm and N."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.curves.columns import choice
from fpdask.measurements.curves.columns.geometry import stated_spring_constant
from fpdask.measurements.curves.columns.measures import (
    STRETCH_POWERS,
    WORDS,
    assume_unit,
    engineering,
)
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options, file_units
from fpdask.measurements.records import BUTTON
from fpdask.measurements.tables import vocabulary as words
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.units import PERCENT, Unit
from fpdask.measurements.tables.vocabulary import fold
from fpdask.wording import option, option_values

_PROPORTIONAL = 0.999  # the correlation of a cantilever's deflection with the force
_ALONG_Z = re.compile(r"\b[fu]?z\b|normal|vertical|axial")
_ACROSS = re.compile(r"\b[fu]?[xy]\b|tangential|horizontal|friction")
_RETRACTION = re.compile(r"retract|retrace|withdraw|unload|\brt\b")
_SIDEWAYS = 0.05  # of the travel
_LEAST_MILLIMETRES = 1e-4  # a shorter travel without a unit is more likely in metres


def with_contact_roles(table: Table) -> Table:
    """The table, in which also a depth, a height or a piezo without a unit is a travel."""
    has_our_load = [column.name for column in table.header[:2]] == ["load", "force"]

    def role(column: Column) -> str | None:
        if column.given_role or (column.unit and column.unit.kind != "length"):
            return column.given_role
        name = fold(column.name)
        if column.named_role is None and re.fullmatch(r"f ?[zn]|p", name) and not column.unit:
            return "force"
        is_ours = has_our_load and name == "load"  # as `simulate` writes a specimen's travel
        is_named = column.named_role in (None, "elongation") and words.DEPTH.search(name)
        return "travel" if is_ours or is_named else None

    return replace(table, header=tuple(replace(c, given_role=role(c)) for c in table.header))


@dataclass(frozen=True)
class Channels:
    """The columns of one run. The travel is a piezo's if a cantilever's ``deflection`` is given."""

    travel: Column
    force: Column
    deflection: Column | None = None

    @property
    def columns(self) -> list[Column]:
        return [self.travel, self.force, *filter(None, [self.deflection])]


def find_channels(table: Table, options: Options, log: Log) -> list[Channels]:
    """The columns of each run that stands in a table. Travel and force go before all else."""
    numeric = choice.numeric_columns(table)
    travels, forces = (
        _on_the_way_in([column for column in numeric if column.role == role])
        for role in ("travel", "force")
    )
    strains, stresses = choice.candidates(table, options)
    if forces and not options.stress_column and options.stress_measure in (None, "force"):
        stresses = _along_the_tip(forces)
    deflection = _deflection(table, travels, stresses[0])
    if travels and not options.strain_column and options.strain_measure in (None, "travel"):
        others = [column for column in travels if column != deflection] or travels
        strains = _best_travels(
            others, has_deflection=bool(deflection or stated_spring_constant(table))
        )
        _check_sideways(table, strains[0], others, log)
    return [
        Channels(travel, force, deflection if is_piezo(travel) else None)
        for travel, force in choice.pair_columns(table, strains, stresses)
    ]


def is_piezo(column: Column) -> bool:
    """Whether it is the travel of a cantilever's base, if there is a cantilever."""
    name = fold(column.name)
    return bool(words.PIEZO.search(name)) and not words.OF_THE_TIP.search(name)


def _on_the_way_in(columns: list[Column]) -> list[Column]:
    """A microscope may export its retraction beside its approach."""
    return [c for c in columns if not _RETRACTION.search(fold(c.name))] or columns


def _along_the_tip(columns: list[Column]) -> list[Column]:
    """Of a stage or a load cell with several axes, that along z."""
    names = {column: fold(column.name) for column in columns}
    not_across = [column for column in columns if not _ACROSS.search(names[column])]
    along = [column for column in columns if _ALONG_Z.search(names[column])]
    return (along if len(not_across) < len(columns) else []) or not_across or columns


def _best_travels(travels: list[Column], *, has_deflection: bool) -> list[Column]:
    """An instrument's own indentation may be zero all through the approach, so it comes second."""
    piezos = list(filter(is_piezo, travels))
    measured = [column for column in piezos if words.SENSOR.search(fold(column.name))]
    of_the_tip = [column for column in travels if words.OF_THE_TIP.search(fold(column.name))]
    if has_deflection and piezos:
        return measured or piezos
    return of_the_tip or measured or _along_the_tip(travels)


def _deflection(table: Table, travels: list[Column], force: Column) -> Column | None:
    """A length that is called a cantilever's, or a deflection that is proportional to the force."""
    for column in travels:
        name = fold(column.name)
        if "cantilever" in name and not is_piezo(column):
            return column
        if "defl" in name and any(map(is_piezo, travels)):
            pair = np.array([table.numbers(column), table.numbers(force)])
            pair = pair[:, np.isfinite(pair).all(axis=0)]
            both_move = pair.size and np.ptp(pair, axis=1).all()
            if both_move and abs(np.corrcoef(pair)[0, 1]) > _PROPORTIONAL:
                return column
    return None


def _check_sideways(table: Table, travel: Column, travels: list[Column], log: Log) -> None:
    def span(column: Column) -> float:
        values = table.numbers(column) * (column.unit.size if column.unit else 1)
        return float(np.nanmax(values) - np.nanmin(values))

    for column in travels:
        is_across = column != travel and _ACROSS.search(fold(column.name))
        if is_across and span(column) > _SIDEWAYS * span(travel):
            log.warn(
                "assumption",
                f"{column} moves as well, and the tip is taken to press along {travel} alone.",
            )


@dataclass(frozen=True)
class Converter:
    """Brings the readings of a table to mm and N. ``sizes`` are a button's, where it needs them."""

    table: Table
    test: str
    options: Options
    sizes: dict[str, float]
    log: Log

    def convert(self, channels: Channels, values: Floats) -> tuple[Floats, Floats, bool]:
        """Travel and force from values over (row, column), and whether pressing is positive."""
        travel, force = values[:, 0], values[:, 1]
        measure = self._strain_measure(channels.travel, travel)
        stretch = None
        if measure == "travel":
            self.log.note(f"Travel: {channels.travel}.")
            travel = self.length(channels.travel, travel)
        else:
            stretch = self._stretch(channels.travel, travel, measure)
            travel = (stretch - 1) * self._size("height", channels.travel)
        force = self._force(channels.force, force, travel, stretch)
        if measure != "stretch":
            return travel, force, False
        # A stretch has no convention of sign, so it settles that of the force.
        rises_with_it = np.dot(travel - travel.mean(), force) > 0
        return -travel, -force if rises_with_it else force, True

    def length(self, column: Column, values: Floats) -> Floats:
        """A column of lengths in mm."""
        unit = self._unit(column, "length")
        if unit is None and np.ptp(values) < _LEAST_MILLIMETRES and np.ptp(values):
            raise FpdaskError(
                f"{column} states no unit, and moves by only {np.ptp(values):.3g}. Give the units "
                f"of force and travel, as in {option('file_unit', 'N,m')}."
            )
        if unit is None:
            changes = option("file_unit", "N,mm")
            assume_unit(self.table, column, f"mm ({changes} names others)", self.log)
        return values * unit.size if unit else values

    def _unit(self, column: Column, *kinds: str) -> Unit | None:
        """A column's own unit if it is of these kinds, or else the one that the user gave."""
        own = column.unit if column.unit and column.unit.kind in kinds else None
        given = [unit for unit in file_units(self.options.file_unit) if unit.kind in kinds]
        if given and (own is None or column.remark):
            says = f"as {option('file_unit')} says"
            self.log.note(f"Column {column.index + 1} is in {given[0].name}, {says}.")
            return given[0]
        if given and own and given[0].size != own.size:
            raise FpdaskError(f"{column} states its unit. Leave out {option('file_unit')}.")
        if own is None and column.unit and column.unit.kind not in ("ratio", *kinds):
            raise FpdaskError(
                f"{column} is not in a unit of {' or '.join(kinds)}. Export it calibrated, or "
                f"choose another column: {self.table.describe_columns()}."
            )
        return own

    def _strain_measure(self, column: Column, values: Floats) -> str:
        measure = self.options.strain_measure or choice.strain_measure(column) or "travel"
        measure = "travel" if measure == "elongation" else measure
        is_unstated = measure == "strain" and not (column.unit or self.options.strain_measure)
        if is_unstated and np.abs(values).max() > 1:
            raise FpdaskError(
                f"{column} reaches {np.abs(values).max():.4g} and can be read in several ways. Say "
                f"what it holds with {option_values('strain_measure', ['strain', 'percent'])}."
            )
        return measure

    def _stretch(self, column: Column, values: Floats, measure: str) -> Floats:
        self._check_button(column, "travel", "strain")
        height = self._size("height", column)
        how = "true strain" if measure == "true" else WORDS.get(measure, measure)
        self.log.note(f"Travel: {column} as {how}, times a height of {height:g} mm.")
        if measure == "percent":
            values = values * PERCENT.size
        elif column.unit and column.unit.kind == "ratio":
            values = values * column.unit.size
        if measure == "stretch":
            return values
        return 1 + engineering(self._with_tension_positive(values), measure)

    def _with_tension_positive(self, moved: Floats) -> Floats:
        """A deformation from rest. If it has one sign, that is the test's direction."""
        furthest = moved[np.abs(moved).argmax()]
        has_both = min(moved.max(), -moved.min()) > _SIDEWAYS * np.ptp(moved)
        if has_both and not self.options.direction:
            return moved
        return moved * np.sign(furthest) * (1 if self.options.direction == "tension" else -1)

    def _force(
        self, column: Column, values: Floats, travel: Floats, stretch: Floats | None
    ) -> Floats:
        unit = self._unit(column, "force", "stress")
        measure = self.options.stress_measure or choice.stress_measure(column) or "force"
        if unit and (unit.kind == "force") != (measure == "force"):
            if self.options.stress_measure:
                raise FpdaskError(
                    f"{column} does not hold what {option('stress_measure')} says. Leave that "
                    f"out, or choose another with {option('stress_column')}."
                )
            measure = "force" if unit.kind == "force" else "nominal"
        values = values * unit.size if unit else values
        if measure == "force":
            self.log.note(f"Force: {column}.")
        else:
            values = self._from_stress(column, values, measure, travel, stretch)
        if unit is None:
            assumed = "N" if measure == "force" else "MPa"
            assume_unit(
                self.table, column, f"{assumed} ({option('file_unit')} changes it)", self.log
            )
        return values

    def _from_stress(
        self, column: Column, stress: Floats, measure: str, travel: Floats, stretch: Floats | None
    ) -> Floats:
        self._check_button(column, "force", "stress")
        diameter = self._size("diameter", column)
        how = f"{WORDS.get(measure, measure)} stress"
        self.log.note(f"Force: {column} as {how}, on a diameter of {diameter:g} mm.")
        if power := STRETCH_POWERS[measure]:
            if stretch is None:
                moved = self._with_tension_positive(travel - travel[0])
                stretch = 1 + moved / self._size("height", column)
            if stretch.min() <= 0:
                raise FpdaskError(
                    f"{column} needs the stretch, and the travel is more than the whole height. "
                    f"Export the force, or check {option('height')}."
                )
            stress = stress / stretch**power
        return stress * math.pi * diameter**2 / 4

    def _check_button(self, column: Column, wanted: str, found: str) -> None:
        if self.test != BUTTON:
            raise FpdaskError(
                f"{column} is a {found}, and an indentation has no one {found}. Export the "
                f"{wanted}, or name its column with {option(f'{found}_column')} and give "
                f"{option(f'{found}_measure', wanted)}."
            )

    def _size(self, name: str, column: Column) -> float:
        if size := getattr(self.options, name) or self.sizes.get(name):
            return float(size)
        raise FpdaskError(
            f"{column} needs the button's {name}, which the file does not settle. Give it with "
            f"{option(name, placeholder='MM')}."
        )
