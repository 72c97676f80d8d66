"""Two things that the index of ``entry`` does beyond xarray's own.

``sel`` knows the entries that a search found, which are positions and not numbers. And
``xarray.concat``, which keeps the attributes of only its first Dataset, leaves in the index a
record of the experiment, the models and the tolerance of every part.

The index stays a ``PandasIndex``, and these methods are set on the instance. A subclass would be
the usual way, but xarray neither aligns indexes of two classes nor calls them identical.
"""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.indexing import IndexSelResult
from xarray.indexes import PandasIndex

from fpdask.database.tolerance import tolerance_in

# The key of the searched entries' numbers in the encoding of a variable of positions. xarray keeps
# an encoding for as long as it keeps the values, and drops it in arithmetic.
_NUMBERS = "fpdask_entry_numbers"
# Attributes outlive arithmetic and files, so they show what was once such a variable.
_POSITION_ATTRS = {"comment": "a position in the selection that was searched, not an entry number"}


class Definition(NamedTuple):
    """The attributes that say what the entries of a database are. The first two are JSON."""

    experiment: str
    models: str
    tolerance: float | None

    @classmethod
    def of(cls, db: xr.Dataset) -> "Definition":
        return cls(db.attrs["experiment"], db.attrs["models"], tolerance_in(db.attrs))


def extend_index(db: xr.Dataset, tolerance: float | None = None) -> xr.Dataset:
    """Give the index its further methods, in place, and vouch for the attributes of ``db``.

    A ``tolerance`` is the true one, where its attributes may understate that.
    """
    if type(index := db.xindexes.get("entry")) is PandasIndex:
        definition = Definition.of(db)
        _extended(
            index, frozenset([definition._replace(tolerance=tolerance or definition.tolerance)])
        )
    return db


def definitions_of(db: xr.Dataset) -> frozenset[Definition]:
    """The definitions of all databases that these entries come from. None, if that is not known."""
    return _definitions(db.xindexes.get("entry"))


def entry_numbers(db: xr.Dataset) -> pd.Index | None:
    """The labels of the entries, unless they have none or those are just their positions."""
    numbers = db.indexes["entry"] if "entry" in db.xindexes else None
    return None if numbers is None or numbers.equals(pd.RangeIndex(len(numbers))) else numbers


def mark_positions(variable: xr.Variable, numbers: pd.Index | None) -> None:
    """Note that a result holds positions among entries that have these `entry_numbers`."""
    if numbers is not None:
        variable.attrs = variable.attrs | _POSITION_ATTRS
        variable.encoding[_NUMBERS] = numbers


def _definitions(index: object) -> frozenset[Definition]:
    return getattr(index, "fpdask_definitions", frozenset())


def _extended(index: PandasIndex, definitions: frozenset[Definition]) -> PandasIndex:
    # The methods work on a twin, since a circle of references would keep a long index in memory.
    twin = PandasIndex(index.index, index.dim, index.coord_dtype, fastpath=True)
    methods = _Methods(twin, definitions)
    vars(index).update(
        fpdask_definitions=definitions, sel=methods.sel, _replace=methods.replace, concat=_concat
    )
    return index


def _concat(indexes: Sequence[PandasIndex], dim: Hashable, positions: Any = None) -> PandasIndex:
    parts = [_definitions(index) for index in indexes]
    definitions = frozenset[Definition]().union(*parts) if all(parts) else frozenset()
    return _extended(PandasIndex.concat(indexes, dim, positions), definitions)


@dataclass(frozen=True)
class _Methods:
    plain: PandasIndex
    definitions: frozenset[Definition]

    def replace(self, *arguments: Any, **options: Any) -> PandasIndex:
        """xarray makes every selection and copy of an index through this."""
        return _extended(self.plain._replace(*arguments, **options), self.definitions)

    def sel(self, labels: Mapping[Any, Any], **options: Any) -> IndexSelResult:
        ((name, label),) = labels.items()
        if not isinstance(label, xr.DataArray | xr.Variable):
            return self.plain.sel({name: label}, **options)
        if (numbers := label.encoding.get(_NUMBERS)) is None:
            if label.attrs.get("comment") == _POSITION_ATTRS["comment"]:
                warnings.warn(
                    "these entries were positions in a selection, and have been changed or stored "
                    "since. sel takes them as entry numbers; use isel if they are still positions.",
                    stacklevel=4,
                )
            return self.plain.sel({name: label}, **options)
        positions = label.values
        if (positions < 0).any():
            raise KeyError("the entry -1 marks a place that no entry took. Leave it out.")
        if numbers.equals(self.plain.index):  # this also serves where numbers repeat
            return IndexSelResult({self.plain.dim: label.copy(data=positions)})
        found = np.asarray(numbers[positions.ravel()]).reshape(positions.shape)
        return self.plain.sel({name: label.copy(data=found)}, **options)
