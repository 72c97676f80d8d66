"""A database, or any selection of one, as blocks of plain arrays."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fpdask.arrays import Bools, Floats, Ints
from fpdask.database.schema import NORMS, models_of, unmasked_components, without_broadcasting
from fpdask.errors import FpdaskError
from fpdask.materials.energies.model import VOLUMETRIC

BLOCK_BYTES = 2**25  # above this, malloc stops reusing memory and each block costs page faults
_FEWEST_COMPONENTS = 64  # shorter fingerprints count as so long, since labels take room too

Columns = Mapping[Any, Any]  # variable → its numpy, dask or xarray data; entries come last


@dataclass(frozen=True)
class ModelTable:
    """A database's models, in order, with the names of their stiffness parameters."""

    stiffness: Mapping[str, tuple[str, ...]]

    @classmethod
    def of(cls, db: xr.Dataset) -> "ModelTable":
        return cls({name: (*m.stiffness, VOLUMETRIC) for name, m in models_of(db).items()})

    @property
    def names(self) -> list[str]:
        return list(self.stiffness)

    @property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.stiffness.values() for name in names))

    def codes(self, labels: np.ndarray) -> Ints:
        """Each entry's model, as its position in `names`."""
        starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
        known = {name: code for code, name in enumerate(self.stiffness)}
        try:
            codes = [known[name] for name in labels[starts].tolist()]
        except KeyError as error:
            raise FpdaskError(
                f"the database has entries of the model {error}, but not its definition. Open "
                "and join databases with open_database."
            ) from None
        return np.repeat(codes, np.diff(starts, append=len(labels)))

    def count_stiffnesses(self, codes: Ints, columns: Columns) -> Ints:
        """How many of each entry's stiffness parameters are not zero."""
        count = np.zeros(len(codes), dtype=np.int64)
        for name in self.parameters:
            if name in columns:
                is_stiffness = np.array([name in names for names in self.stiffness.values()])
                count += is_stiffness[codes] & (np.abs(columns[name]) > 0)
        return count


@dataclass(frozen=True)
class Block:
    """Some entries in memory. Labels that a search has no use for are left at zero."""

    positions: Ints
    fingerprint: Floats  # (component, entry)
    norms: Mapping[str, Floats]  # kind → the length divided out of that part
    converged: Bools
    model: Ints
    stiffnesses: Ints

    @classmethod
    def of(cls, columns: Columns, positions: Ints, model_table: ModelTable) -> "Block":
        codes = np.zeros(len(positions), dtype=np.int64)
        if "model" in columns:
            codes = model_table.codes(columns["model"])
        return cls(
            positions,
            np.asarray(columns["fingerprint"], dtype=float),
            {kind: columns[name] for kind, name in NORMS.items() if name in columns},
            columns["converged"] == 1,  # `where` turns the flags into ones and NaN
            codes,
            model_table.count_stiffnesses(codes, columns),
        )


def arrange(db: xr.Dataset) -> tuple[xr.Dataset, Ints, dict[str, slice]]:
    """Undo what selecting does to the layout: leave out masked components, put forces first.

    Returns the database, which of its components remain, and the slice of each kind.
    """
    if extra := set(db.variables["fingerprint"].dims) - {"component", "entry"}:
        raise FpdaskError(
            f"the fingerprints have the further dimension {extra.pop()!r}. Select one value of it."
        )
    if not db.sizes["entry"] or not db.sizes.get("component"):
        raise FpdaskError("this selection of the database is empty. Widen it.")
    kinds = db.variables["kind"].values
    present, db = unmasked_components(db), without_broadcasting(db)
    members = {kind: np.flatnonzero(present & (kinds == kind)) for kind in NORMS}
    order = np.concatenate(list(members.values()))
    if not len(order):
        raise FpdaskError("this selection masks the whole database. Widen it.")
    if not np.array_equal(order, np.arange(len(kinds))):
        db = db.isel(component=order)
    stops = np.cumsum([len(columns) for columns in members.values()]).tolist()
    parts = {
        kind: slice(stop - len(columns), stop)
        for (kind, columns), stop in zip(members.items(), stops, strict=True)
        if len(columns)
    }
    return db, order, parts


def columns_of(db: xr.Dataset, names: list[str]) -> dict[str, xr.Variable]:
    """Those of the named variables that the database has, with entries on the last axis."""
    return {name: db.variables[name].transpose(..., "entry") for name in names if name in db}


def block_size(columns: Columns) -> int:
    """How many entries to work on at a time."""
    return max(1, BLOCK_BYTES // (8 * max(len(columns["fingerprint"]), _FEWEST_COMPONENTS)))


def split(columns: Columns, start: int, model_table: ModelTable) -> Iterator[Block]:
    """Cut the entries from position ``start`` on into blocks of about equal size."""
    count = columns["converged"].shape[0]
    blocks = max(1, round(count / block_size(columns)))
    size = max(1, math.ceil(count / blocks))
    for first in range(0, count, size):
        piece = {
            name: np.asarray(data[..., first : first + size]) for name, data in columns.items()
        }
        yield Block.of(piece, start + np.arange(first, min(first + size, count)), model_table)
