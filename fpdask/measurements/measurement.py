"""A measurement: the curves of homogeneous tests, or what was recorded on a specimen."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fpdask.errors import FpdaskError
from fpdask.experiments.modes import TESTS
from fpdask.files import PathLike, atomic_output, check_output
from fpdask.findings import Code, Finding, as_fields, from_fields
from fpdask.measurements import clean_forms
from fpdask.measurements.checks import check_measurement
from fpdask.measurements.contact_tests import clean_form as contact_form
from fpdask.measurements.contact_tests.joining import measurement_fields
from fpdask.measurements.curves.behaviour import curve_findings
from fpdask.measurements.log import Log
from fpdask.measurements.records import CONTACT_TESTS, MARKER, ContactTest, Curve, Field, Reading
from fpdask.wording import option

__all__ = ["Curve", "Field", "Measurement", "Reading"]


@dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """What was measured on one material.

    Make one with `read_measurement`, `simulate`, `from_arrays` or `from_dataframe`.

    Attributes
    ----------
    curves
        Each has a ``quantity`` (a test, a force or a marker's ``ux_3``), its ``load`` and its
        ``value``. Several may share a test, and ``run`` is then the name of each.
    field
        Scattered displacements of a specimen, if there are any.
    unit
        Of stress; on a specimen, of force / length². None if it is not known.
    force_unit, length_unit
        Of a specimen's forces, and of its loads and displacements.
    readings
        For each file, its ``source`` and ``notes`` on how it was understood.
    warnings
        Signs in the record that the material is not hyperelastic, or that data are missing.
    findings
        The same, each with a ``code`` beside its ``message``.
    """

    curves: tuple[Curve, ...]
    field: Field | None = None
    unit: str | None = None
    force_unit: str | None = None
    length_unit: str | None = None
    readings: tuple[Reading, ...] = ()
    warnings: tuple[str, ...] = ()
    _codes: Mapping[str, Code] = dataclasses.field(default_factory=dict)
    _length: float | None = None  # of a specimen, if it was given with its files
    _contact_test: ContactTest | None = None  # if it is of a button or an indentation
    _is_numbered: bool = False  # the reader named its runs, so its table also numbers them
    _of_loading_curves: frozenset[str] = frozenset()  # the warnings that concern nothing else

    def __post_init__(self) -> None:
        check_measurement(self.curves, self.field)

    @classmethod
    def from_arrays(
        cls, *, unit: str | None = None, field: Any = None, **arrays: Any
    ) -> "Measurement":
        """Make a measurement from arrays, whose values are taken exactly as they are.

        Parameters
        ----------
        unit
            The unit of stress, which labels the result.
        field
            A specimen's full field: a mapping with the arrays load, x, y, ux and uy.
        **arrays
            For homogeneous tests, ``test=(stretch, nominal_stress)``, or a list of such pairs
            for several specimens, or a dict of them to name runs; both are over (point, 2) for
            ``biaxial``. A third array is the time in seconds, or None, and a fourth is the
            stretch of the free sides. For a specimen, ``load``, each
            force by name, and ``ux`` and ``uy`` over (load step, marker), with NaN for what was
            lost. For a ``button`` or an ``indentation``, ``(travel, force)`` in mm and N and
            perhaps the time, with pressing positive. Of these, holds and unloading are left out.

        Examples
        --------
        >>> Measurement.from_arrays(uniaxial=([1.0, 1.5, 2.0], [0.0, 0.42, 0.7]), unit="MPa")
        Measurement
          uniaxial: 3 points, stretch 1 to 2, peak stress 0.7 MPa
        """
        if arrays.keys() & CONTACT_TESTS:
            return cls._of_a_contact_test(arrays, field, unit, is_clean=False)
        points = None if field is None else clean_forms.field_from_columns(field)
        return cls(clean_forms.curves_from_arrays(arrays), points, unit)._with_findings()

    @classmethod
    def from_dataframe(
        cls, frame: pd.DataFrame, *, field: pd.DataFrame | None = None, unit: str | None = None
    ) -> "Measurement":
        """Make a measurement from a DataFrame in a clean form, taken exactly as it is.

        Parameters
        ----------
        frame
            With the columns ``experiment, stretch, stress`` (and ``specimen``, if a test has
            several); ``stretch1, stretch2, stress1, stress2``; ``experiment, travel, force``
            in mm and N, for a button or an indentation; or ``load, force_x, …, ux_0, …``.
            In the first two, ``run`` may name each row's curve and ``time`` give its seconds,
            and ``lateral_stretch`` the stretch of the free sides.
        field
            A specimen's full field, with the columns ``load, x, y, ux, uy``.
        unit
            The unit of stress, which labels the result.
        """
        if arrays := contact_form.arrays_in_frame(frame):
            return cls._of_a_contact_test(arrays, field, unit, is_clean=True)
        points = None if field is None else clean_forms.field_from_columns(field)
        return cls(clean_forms.curves_from_frame(frame), points, unit)._with_findings()

    @classmethod
    def _of_a_contact_test(
        cls, arrays: Mapping[str, Any], field: Any, unit: str | None, *, is_clean: bool
    ) -> "Measurement":
        if field is not None:
            raise FpdaskError("a button or an indentation has no full field. Leave it out.")
        log = Log(row_name="point")
        runs = [replace(r, is_clean=is_clean) for r in contact_form.runs_from_arrays(arrays, log)]
        fields = measurement_fields(runs, unit, log)
        reading = Reading(runs[0].test, tuple(dict.fromkeys(log.notes)), tuple(log.records))
        return cls(**fields, readings=(reading,), **as_fields(log.findings))

    def _with_findings(self) -> "Measurement":
        if not self.is_homogeneous:
            return self
        return replace(self, **as_fields(curve_findings(self.curves)))

    @property
    def findings(self) -> list[Finding]:
        """A ``code`` and a ``message`` for each of `warnings`."""
        return from_fields(self.warnings, self._codes)

    @property
    def is_homogeneous(self) -> bool:
        """Whether these are homogeneous tests rather than a specimen."""
        return all(curve.quantity in TESTS for curve in self.curves)

    def to_dataframe(self, *, field: bool = False) -> pd.DataFrame:
        """Return the curves in their clean form, or with ``field=True`` the full field."""
        if self.field is not None and not self.field.has_loads:
            raise FpdaskError(
                "a camera's frames get their loads only once they are registered to a specimen, so "
                "they have no clean form. Give them to discover, with a database."
            )
        if field:
            if self.field is None:
                raise FpdaskError("this measurement has no full field. Leave out field.")
            return clean_forms.field_to_frame(self.field)
        if self.is_homogeneous:
            return clean_forms.tests_to_frame(self.curves, is_numbered=self._is_numbered)
        if self._contact_test:
            return contact_form.to_frame(self._contact_test.name, self.curves, self.unit)
        return clean_forms.specimen_to_frame(self.curves)

    def to_csv(
        self, path: PathLike, *, field: PathLike | None = None, overwrite: bool = False
    ) -> None:
        """Write the clean form, which `read_measurement` reads back to the last digit.

        Parameters
        ----------
        path
            The file for the curves. Known units go into the header. A name that a spreadsheet
            would run as a formula is escaped; see docs/lab-files.md.
        field
            A second file, for the full field if there is one.
        overwrite
            Whether to replace existing files.
        """
        if self.field is not None and field is None:
            raise FpdaskError(
                f"a full field needs a file of its own. Add {option('field', 'field.csv')}."
            )
        tables = {check_output(path, overwrite=overwrite).absolute(): csv_text(self)}
        if field is not None:
            second = check_output(field, overwrite=overwrite).absolute()
            if second in tables:
                raise FpdaskError(f"{field} cannot hold both forces and field. Name two files.")
            tables[second] = csv_text(self, field=True)
        for target, text in tables.items():
            with atomic_output(target, overwrite=overwrite) as draft:
                draft.write_bytes(text.encode())

    def __repr__(self) -> str:
        if self._contact_test:
            lines = self._describe_contact_test(self._contact_test)
        else:
            lines = self._describe_tests() if self.is_homogeneous else self._describe_specimen()
        for reading in self.readings:
            lines += [f"{reading.source}:", *(f"  {note}" for note in reading.notes)]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n  ".join(["Measurement", *lines])

    def _describe_tests(self) -> list[str]:
        return [_describe(c, TESTS[c.quantity].load_name, "stress", self.unit) for c in self.curves]

    def _describe_contact_test(self, test: ContactTest) -> list[str]:
        curves = [replace(curve, quantity=test.name) for curve in self.curves]
        sizes = [
            f"{name} {size}" if isinstance(size, str) else f"{name} {size:g} mm"
            for name, size in test.sizes.items()
        ]
        lines = [_describe(curve, "travel", "force", self.force_unit) for curve in curves]
        return [*lines, ", ".join(sizes)] if sizes else lines

    def _describe_specimen(self) -> list[str]:
        forces = [curve for curve in self.curves if not MARKER.fullmatch(curve.quantity)]
        lines = [_describe(curve, "load", "force", self.force_unit) for curve in forces]
        if markers := {curve.quantity[3:] for curve in self.curves if curve not in forces}:
            lines.append(f"displacements of {len(markers)} markers")
        if self.field is not None:
            lines.append(str(self.field))
        return lines


def as_fitted_whole(measurement: Measurement) -> Measurement:
    """The measurement with the findings and the used rows of a fit to its whole records."""
    readings = [
        replace(reading, records=tuple(record.fitted_whole() for record in reading.records))
        for reading in measurement.readings
    ]
    warnings = [text for text in measurement.warnings if text not in measurement._of_loading_curves]
    return replace(measurement, readings=tuple(readings), warnings=tuple(warnings))


def csv_text(measurement: Measurement, *, field: bool = False) -> str:
    """A measurement's clean form as CSV, in which every name that a user gave stays text."""
    table = measurement.to_dataframe(field=field)
    if measurement.is_homogeneous:
        table = clean_forms.tests_for_csv(table, measurement.unit)
    elif measurement._contact_test:
        table = contact_form.for_csv(table)
    else:
        table = clean_forms.specimen_for_csv(table, measurement.force_unit, measurement.length_unit)
    return table.to_csv(index=False, lineterminator="\n")


def _describe(curve: Curve, load: str, value: str, unit: str | None) -> str:
    peak = curve.value.flat[np.abs(np.nan_to_num(curve.value)).argmax()]
    run = f", run {curve.run}" if curve.run else ""
    return (
        f"{curve.quantity}{run}: {len(curve.load):,} points, {load} {curve.load.min():.4g} to "
        f"{curve.load.max():.4g}, peak {value} {peak:.4g} {unit or ''}"
    ).rstrip()
