"""All of a database but its entries, and how that is written in netCDF."""

import hashlib
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from fpdask.database.chunking import EntryVariable, with_equal_chunks
from fpdask.database.descriptions import described
from fpdask.database.schema import LOADS, labelled, parameters_in, with_descriptions
from fpdask.database.tolerance import ERROR, TOLERANCE, tolerance_in, with_tolerance
from fpdask.errors import FpdaskError, PermanentError
from fpdask.materials.ranges import as_typed

if TYPE_CHECKING:
    import netCDF4

Columns = dict[str, np.ndarray]  # the values of variables that run along `entry`

CHECKSUM_GROUP = "fpdask_seal"
TEXT_WIDTH = "fpdask_characters"
PADDING = "fpdask_padding"  # names the parameters that a shard has only for other shards' sake
# These have the same codes in every file, so this list never changes.
_CODED_FIRST = (
    *("neo_hooke", "blatz_ko", "mooney_rivlin", "demiray", "gent", "holzapfel", "ogden", "yeoh"),
    "arruda_boyce",
)
_BLOCK_NUMBERS = 2**16  # 512 kB in a chunk on disk, so that one entry is quick to read
_FEWEST_COMPONENTS = 32  # shorter fingerprints count as so long, to keep a label's chunks small
_LABELS_IN_A_CHUNK = 2**11  # 16 kB; with fewer, HDF5 spends longer on a chunk than on its values
CHUNK_CACHE_BYTES = 2**21  # netCDF's own 64 MB only cost time, as each chunk is used once
_OUR_ATTRIBUTES = ("coordinates", "dtype", TEXT_WIDTH)


@dataclass(frozen=True, eq=False)
class Header:
    """A database without entries: variables along `entry` have a length of zero there."""

    variables: Mapping[str, xr.Variable]
    coordinates: frozenset[str]
    attrs: Mapping[str, Any]
    coded: tuple[str, ...] = ()  # models of the database that this is a shard of

    @classmethod
    def of(cls, db: xr.Dataset) -> "Header":
        numbers = {"entry"} if _is_numbered(db) else set()
        variables = {
            str(k): _without_entries(v) for k, v in db.variables.items() if k not in numbers
        }
        attrs = {key: value for key, value in db.attrs.items() if key != PADDING}
        return cls(variables, frozenset(map(str, db.coords)) - numbers, attrs)

    def selecting(self, rule: str | None) -> "Header":
        """The same header with this as its attribute ``select``, or without that attribute."""
        attrs = {key: value for key, value in self.attrs.items() if key != "select"}
        return replace(self, attrs=attrs | ({"select": rule} if rule else {}))

    @property
    def with_descriptions(self) -> "Header":
        return replace(self, variables=with_descriptions(self.variables, self.attrs))

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for name in self.columns if name in parameters_in(self.attrs))

    @cached_property
    def codes(self) -> list[str]:
        """The model that each code stands for."""
        return list(dict.fromkeys([*_CODED_FIRST, *self.coded, *self.model_names]))

    @cached_property
    def columns(self) -> dict[str, xr.Variable]:
        return {name: v for name, v in self.variables.items() if "entry" in v.dims}

    @cached_property
    def model_names(self) -> list[str]:
        return [table["name"] for table in json.loads(self.attrs["models"])]

    @cached_property
    def block(self) -> int:
        """The entries in one chunk on disk: the largest power of two that fits."""
        components = max(self.variables["load"].size, _FEWEST_COMPONENTS)
        return 2 ** int(math.log2(max(1, _BLOCK_NUMBERS // components)))

    @cached_property
    def entry_bytes(self) -> int:
        """About what one entry takes on disk."""
        stored = (name for name in self.columns if name != "model")
        return 1 + sum(np.empty(self.shape(n, 1), self.columns[n].dtype).nbytes for n in stored)

    @cached_property
    def digest(self) -> str:
        variables = {
            name: [v.dims, v.shape, v.dtype.kind, v.values.tolist(), _plain(v.attrs)]
            for name, v in self.variables.items()
        }
        return digest_of([variables, sorted(self.coordinates), _plain(self.attrs)])

    def axis(self, name: str) -> int:
        return self.columns[name].dims.index("entry")

    def shape(self, name: str, entries: int) -> tuple[int, ...]:
        return tuple(entries if d == "entry" else n for d, n in self.columns[name].sizes.items())

    def index(self, name: str, entries: slice | np.ndarray) -> tuple[Any, ...]:
        return (*[slice(None)] * self.axis(name), entries)

    def dataset(self, columns: Mapping[str, Any]) -> xr.Dataset:
        """The database with these columns: numpy or dask arrays, or `Labels`."""
        variables = {}
        for name, v in self.variables.items():
            data = columns.get(name) if name in self.columns else v.data.copy()
            if isinstance(data, da.Array):
                data = with_equal_chunks(data, self.axis(name))
            if data is not None and not (name == "entry" and _has_gaps(v)):
                kind = xr.Variable if isinstance(data, np.ndarray) else EntryVariable
                variables[name] = kind(v.dims, data, v.attrs)
        attrs = {key: value for key, value in self.attrs.items() if key != PADDING}
        return labelled(variables, self.coordinates, attrs)


def _is_numbered(db: xr.Dataset) -> bool:
    """Whether entries are labelled by their positions, which need not be stored."""
    if "entry" not in db.xindexes or db.variables["entry"].attrs != described("entry"):
        return False
    return db.indexes["entry"].equals(pd.RangeIndex(db.sizes["entry"]))


def _has_gaps(entry: xr.Variable) -> bool:
    """Whether only some shards keep the numbers of a selection. All are then numbered anew."""
    return entry.dtype.kind == "f" and entry.attrs == described("entry")


def digest_of(value: object) -> str:
    """The SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=repr).encode()).hexdigest()


def _plain(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {str(k): [v] if isinstance(v, str) else np.ravel(v).tolist() for k, v in attrs.items()}


def _without_entries(variable: xr.Variable) -> xr.Variable:
    if "entry" not in variable.dims:
        return xr.Variable(variable.dims, variable.values.copy(), variable.attrs)
    shape = [0 if dim == "entry" else size for dim, size in variable.sizes.items()]
    return xr.Variable(variable.dims, np.empty(shape, variable.dtype), variable.attrs)


def unite(headers: Sequence[tuple[object, Header]]) -> Header:
    """The header of several databases in a row, each given with a name for it in errors."""
    headers = [(name, _without_padding(header)) for name, header in headers]
    first_name, first = headers[0]
    variables: dict[str, xr.Variable] = {}
    models: dict[str, Any] = {}
    attrs: dict[str, Any] = {}
    for name, header in headers:
        if header is not first and not _same_experiment(first, header):
            raise FpdaskError(
                f"{name} and {first_name} are of different experiments (tests, loads, mesh or "
                "markers), so they cannot be joined. Build both from one [experiment] table."
            )
        for table in json.loads(header.attrs["models"]):
            if models.setdefault(table["name"], table) != table:
                raise FpdaskError(
                    f"{name} has another energy under the name {table['name']}. Rename that "
                    "model, and build it again."
                )
        for key, variable in header.variables.items():
            variables[key] = _united(key, variables.get(key, variable), variable)
        attrs |= {key: value for key, value in header.attrs.items() if key not in attrs}
    coordinates = frozenset.union(*(header.coordinates for _, header in headers))
    if "entry" in variables and any("entry" not in header.variables for _, header in headers):
        is_ours = variables["entry"].attrs == described("entry")
        if is_ours:  # the parts without numbers will have NaN there
            variables["entry"] = variables["entry"].astype(float)
    if any("select" not in header.attrs for _, header in headers):
        attrs.pop("select", None)
    attrs["fpdask_format"] = max(header.attrs["fpdask_format"] for _, header in headers)
    attrs = with_tolerance(attrs, _largest_tolerance(headers))
    united = Header(variables, coordinates, attrs | {"models": json.dumps(list(models.values()))})
    for key, column in united.columns.items():
        if column.dtype.kind != "f" and any(key not in h.columns for _, h in headers):
            raise FpdaskError(f"only some of these databases have {key}. Drop it with drop_vars.")
    return united


def _largest_tolerance(headers: Sequence[tuple[object, Header]]) -> float | None:
    """The tolerance that holds for the entries of all these databases, if any of them has one."""
    tolerances = []
    for name, header in headers:
        if not (tolerance := tolerance_in(header.attrs)):
            continue
        tolerances.append(tolerance)
        # The gaps would be filled with NaN, which says that an entry was solved.
        for key in (ERROR, TOLERANCE):
            if key not in header.columns and any(key in other.columns for _, other in headers):
                raise FpdaskError(
                    f"{name} has a tolerance, but {key} was dropped from it. Keep that variable, "
                    "or drop it from all of these databases."
                )
    return max(tolerances, default=None)


def _without_padding(header: Header) -> Header:
    padding = header.attrs.get(PADDING, "").split()
    return Header(
        {name: v for name, v in header.variables.items() if name not in padding},
        header.coordinates - set(padding),
        {key: value for key, value in header.attrs.items() if key != PADDING},
    )


def _same_experiment(first: Header, second: Header) -> bool:
    return json.loads(first.attrs["experiment"]) == json.loads(second.attrs["experiment"]) and all(
        _equal(name, first.variables[name], second.variables[name]) for name in ("quantity", "load")
    )


def _equal(name: str, first: xr.Variable, second: xr.Variable) -> bool:
    if name in LOADS and first.dtype == second.dtype == float and first.ndim == second.ndim == 1:
        return np.array_equal(as_typed(first.values), as_typed(second.values), equal_nan=True)
    return first.equals(second)


def _united(name: str, first: xr.Variable, second: xr.Variable) -> xr.Variable:
    if (first.dtype.kind == "U") != (second.dtype.kind == "U") or not _equal(name, first, second):
        raise FpdaskError(f"these databases disagree about {name}. Make it the same, or drop it.")
    dtype = np.result_type(first.dtype, second.dtype)
    return xr.Variable(first.dims, first.values.astype(dtype), first.attrs)


def check_storable(header: Header) -> None:
    """Refuse, before any work, what netCDF would lose or change."""
    if CHECKSUM_GROUP in header.variables:
        raise FpdaskError(f"a stored database uses the name {CHECKSUM_GROUP} itself. Rename yours.")
    for name, variable in header.variables.items():
        if not all(re.fullmatch(r"\w[\w.+-]*", str(word)) for word in (name, *variable.dims)):
            raise FpdaskError(
                f"cannot store {name!r}. Name it and its dimensions with letters, digits and _."
            )
        if variable.dtype.kind not in "biuU" and variable.dtype not in (np.float32, np.float64):
            raise FpdaskError(
                f"cannot store {name}, which is of type {variable.dtype}. Convert it to numbers or "
                "text with astype, or drop it."
            )
        _check_attributes(variable.attrs, name)
    _check_attributes(header.attrs, "the database")


def _check_attributes(attrs: Mapping[str, Any], owner: str) -> None:
    for key, value in attrs.items():
        if key in _OUR_ATTRIBUTES or not re.fullmatch(r"[^\W_]([\w .+-]*\w)?", str(key)):
            raise FpdaskError(f"netCDF reserves or forbids the attribute {key!r}. Rename it.")
        is_list = isinstance(value, list | tuple) or np.ndim(value) == 1
        items = value if is_list else [value]
        is_text = all(isinstance(item, str) and "\0" not in item for item in items)
        if not is_text and not all(
            np.ndim(item) == 0 and np.asarray(item).dtype.kind in "iuf" for item in items
        ):
            raise FpdaskError(
                f"cannot store the attribute {key} of {owner}. Make it text, a number or a list "
                "of either (json.dumps does so), or delete it."
            )


def write_header(file: "netCDF4.Dataset", header: Header, entries: int) -> None:
    """Define every variable, and fill those that do not run along `entry`."""
    for name, variable in header.variables.items():
        for dim, size in variable.sizes.items():
            if dim not in file.dimensions:
                file.createDimension(str(dim), entries if dim == "entry" else size)
        dtype, attrs = _stored_type(header, name)
        options: dict[str, Any] = {}
        if name in header.columns and dtype is not str:
            longest = header.block if variable.ndim > 1 else max(header.block, _LABELS_IN_A_CHUNK)
            chunk = header.shape(name, min(entries, longest))
            options = {"chunksizes": chunk, "fletcher32": True, "chunk_cache": CHUNK_CACHE_BYTES}
        stored = file.createVariable(name, dtype, tuple(map(str, variable.dims)), **options)
        stored.set_auto_maskandscale(False)
        stored.setncatts(variable.attrs | attrs)
        if name not in header.columns:
            stored[...] = variable.values.astype(dtype)
    file.setncatts({**header.attrs, "coordinates": " ".join(sorted(header.coordinates))})


def _stored_type(header: Header, name: str) -> tuple[Any, dict[str, Any]]:
    dtype = header.variables[name].dtype
    if name == "model":
        codes = np.arange(len(header.codes), dtype=_code_type(header))
        meanings = " ".join(name.replace(" ", "") for name in header.codes)
        return codes.dtype, {"flag_values": codes, "flag_meanings": meanings}
    if dtype.kind == "U":
        characters = dtype.itemsize // np.dtype("U1").itemsize
        return str, {TEXT_WIDTH: characters} if name in header.columns else {}
    return (np.int8, {"dtype": "bool"}) if dtype.kind == "b" else (dtype, {})


def flag_names(meanings: str) -> np.ndarray:
    """The models that the codes stand for. A sum is stored without its spaces."""
    return np.array([name.replace("+", " + ") for name in meanings.split()])


def _code_type(header: Header) -> np.dtype:
    """The smallest signed type that holds every code."""
    return np.min_scalar_type(-len(header.codes))


def read_header(file: "netCDF4.Dataset") -> Header:
    """Read back what `write_header` wrote."""
    attrs = vars(file)
    coordinates = frozenset(attrs.pop("coordinates").split())
    return Header(
        {name: _read_variable(v) for name, v in file.variables.items()}, coordinates, attrs
    )


def _read_variable(stored: "netCDF4.Variable") -> xr.Variable:
    attrs, dims = vars(stored), stored.dimensions
    dtype = attrs.pop("dtype", stored.dtype)
    if stored.name == "model":
        dtype = flag_names(attrs.pop("flag_meanings")).dtype
        del attrs["flag_values"]
    elif dtype is str:
        dtype = f"U{attrs.pop(TEXT_WIDTH, '')}"
    shape = [0 if dim == "entry" else size for dim, size in zip(dims, stored.shape, strict=True)]
    values = np.empty(shape) if "entry" in dims else stored[...]
    return xr.Variable(dims, np.asarray(values).astype(dtype), attrs)


def encode(header: Header, name: str, values: np.ndarray) -> np.ndarray:
    """Convert a column to the type in which it is stored."""
    if name != "model":
        values = values.astype(header.columns[name].dtype, copy=False)
        return values.view(np.int8) if values.dtype.kind == "b" else values
    starts, names = runs(values)
    if unknown := set(names) - set(header.model_names):
        raise PermanentError(
            f"the database has entries of the model {unknown.pop()!r}, but not its definition. "
            "Join databases with open_database([first, second])."
        )
    codes = np.array([header.codes.index(name) for name in names], _code_type(header))
    return np.repeat(codes, np.diff(starts, append=len(values)))


def runs(labels: np.ndarray) -> tuple[list[int], list[str]]:
    """Where each run of equal labels starts, and its label."""
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    return starts.tolist(), labels[starts].tolist()
