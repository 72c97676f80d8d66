"""Choosing the kind of experiment that a spec or a database describes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fpdask.errors import FpdaskError, reject_unknown
from fpdask.experiments.experiment import Experiment
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.experiments.specimen import Specimen


def experiment_from_table(table: Mapping[str, Any], folder: Path | None = None) -> Experiment:
    """Read an ``[experiment]`` table.

    A mesh file is looked for in ``folder``. Without one the table is a stored one, and may not
    name files.
    """
    if not isinstance(table, Mapping) or "kind" not in table:
        raise FpdaskError('add an [experiment] table with kind = "homogeneous" or "specimen".')
    reject_unknown([table["kind"]], ("homogeneous", "specimen"), "kind of experiment")
    if table["kind"] == "homogeneous":
        return HomogeneousTests.from_table(table)
    return Specimen.from_table(table, folder)
