"""Reading the test data in an Abaqus input file as tables."""

import re

import numpy as np

from fpdask.errors import FpdaskError
from fpdask.measurements.log import Log
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.table import Table
from fpdask.wording import option

TEST_DATA = re.compile(r"(?i)(?<![^\r\n]) *\* *(uniaxial|biaxial|planar|simple ?shear) ?test ?data")
# Test data belong to the last of these keywords, and only the first two mean a loading curve.
_ELASTIC = ("hyperelastic", "hyperfoam")
_OWNERS = (*_ELASTIC, "mullinseffect", "viscoelastic", "lowdensityfoam", "fabric")


def deck_tables(lines: list[str], log: Log) -> dict[str, list[Table]]:
    """For each material, a table for each of its blocks of nominal stress and strain."""
    starts = [i for i, line in enumerate(lines) if re.match(r" *\*(?!\*)", line)]
    materials: dict[str, list[Table]] = {}
    material, owner = "", _ELASTIC[0]
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        keyword = re.sub(r"[\s*]", "", lines[start]).lower().split(",")[0]
        if keyword == "material":
            name = re.search(r'(?i)name *= *"?([^,"]*)', lines[start])
            material, owner = name[1].strip() if name else "", _ELASTIC[0]
        elif keyword in _OWNERS:
            owner = keyword
        elif keyword.endswith("testdata"):
            rows = [i for i in range(start + 1, stop) if re.match(r"[\s,]*[^\s,*]", lines[i])]
            test = TEST_DATA.match(lines[start])
            if test and rows and owner in _ELASTIC:
                materials.setdefault(material, []).append(_table(lines, rows, test[1]))
                if owner == "hyperfoam" and len(materials[material]) == 1:
                    log.warn(
                        "compressible",
                        f"These are a foam's data. Search with {option('foam', True)}.",
                    )
            elif rows:
                what = f"{lines[start].strip()} of {owner}"
                log.left_out(np.array(rows) + 1, what)
                log.warn(
                    "rows_dropped",
                    f"The {what} on line {start + 1} is left out. No option keeps it, as only the "
                    "loading curves of *Hyperelastic and *Hyperfoam are read.",
                )
    if not materials:
        raise FpdaskError("no test data in it belong to *Hyperelastic. Check that it is the file.")
    log.note("An Abaqus input file, with nominal stress and nominal strain in each block.")
    return materials


def _table(lines: list[str], rows: list[int], test: str) -> Table:
    header = (Column(0, "Nominal stress", title=test), Column(1, "Nominal strain", title=test))
    texts, numbers = [lines[i] for i in rows], np.array(rows) + 1
    return Table(
        sheet="",
        header=header,
        preamble=(test,),
        rows=texts,
        lines=numbers,
        is_misaligned=np.zeros(len(rows), bool),
        width=2,
        separator=",",
        given_decimal=".",
    )
