"""Chains of xarray's operations on a database, each mirrored on plain lists of rows and columns."""

from uuid import uuid4

import numpy as np
import xarray as xr
from hypothesis import note
from hypothesis import strategies as st

import fpdask
from fpdask.database.storage.backend import Backend


class Chain:
    """A database after some operations, and which of the example's entries and components it has.

    Each public method but `run` is an operation.
    """

    def __init__(self, example, draw, folder):
        self.example, self.draw, self.folder = example, draw, folder
        self.db = self._fresh()
        self.at = {dim: np.arange(size) for dim, size in example.db.sizes.items()}
        self.is_masked = {dim: np.zeros(len(at), bool) for dim, at in self.at.items()}
        self.is_foreign = np.zeros(len(self.at["entry"]), bool)
        self.was_mixed = False
        self.steps = []

    def run(self):
        for name in self.draw(st.lists(st.sampled_from(OPERATIONS), min_size=2, max_size=5)):
            self.steps.append(name)
            getattr(self, name)()
        note(f"{self.steps}\n{self.db}")

    def _fresh(self):
        is_lazy = self.draw(st.booleans())
        return fpdask.build_database(self.example.spec) if is_lazy else self.example.db.copy()

    def _choose(self, *options):
        return self.draw(st.sampled_from(options))

    def _take(self, dim, positions):
        positions = np.atleast_1d(positions)
        self.at[dim], self.is_masked[dim] = self.at[dim][positions], self.is_masked[dim][positions]
        if dim == "entry":
            self.is_foreign = self.is_foreign[positions]

    def _key(self, dim):
        """A slice, a mask or a list, which may reorder and repeat."""
        size, random = len(self.at[dim]), np.random.default_rng(self.draw(st.integers(0, 999)))
        most = random.permutation(size)[: size - random.integers(size // 2 + 1)]
        return self._choose(
            slice(int(random.integers(size // 3 + 1)), None, int(random.integers(1, 3))),
            slice(None, None, -1),
            np.isin(np.arange(size), most),
            random.permutation(size),
            most,
            np.append(most, most[:2]),
        )

    def _isel(self, dim):
        key = self._key(dim)
        self.db = self.db.isel({dim: key})
        self._take(dim, np.arange(len(self.at[dim]))[key])

    def _where(self, dim, name):
        label = self.db[name].compute()
        value = self._choose(*label.values.tolist())
        is_kept = label != value if isinstance(value, str) else ~(label > value)
        if not is_kept.any():
            return
        drop = self.draw(st.booleans())
        self.db = self.db.where(is_kept, drop=drop)
        if drop:
            self._take(dim, np.flatnonzero(is_kept))
        else:
            self.is_masked[dim] = self.is_masked[dim] | ~is_kept.values

    def _sortby(self, dim, name):
        label, ascending = self.db[name].compute(), self.draw(st.booleans())
        positions = xr.DataArray(np.arange(label.size), dims=dim)
        self.db = self.db.sortby(label, ascending=ascending)
        self._take(dim, positions.sortby(label.drop_vars(label.coords), ascending).values)

    def _entry_label(self):
        return self._choose("model", *self.example.parameters)

    def _component_label(self):
        labels = [name for name, label in self.db.coords.items() if label.dims == ("component",)]
        return self._choose(*sorted(labels))

    def isel_entries(self):
        self._isel("entry")

    def isel_components(self):
        self._isel("component")

    def sel_entries(self):
        if "entry" in self.db.xindexes and self.db.indexes["entry"].is_unique:
            positions = np.arange(len(self.at["entry"]))[self._key("entry")]
            self.db = self.db.sel(entry=self.db.entry.values[positions])
            self._take("entry", positions)

    def sel_components(self):
        quantities = self.db["quantity"].values
        kept = self._choose(*quantities)
        if np.sum(quantities == kept) > 1:
            self.db = self.db.assign_coords(quantity=self.db["quantity"].compute())
            self.db = self.db.set_xindex("quantity").sel(quantity=kept).drop_indexes("quantity")
            self._take("component", np.flatnonzero(quantities == kept))

    def where_entries(self):
        self._where("entry", self._entry_label())

    def where_components(self):
        self._where("component", self._component_label())

    def sort_entries(self):
        self._sortby("entry", self._entry_label())

    def sort_components(self):
        self._sortby("component", self._component_label())

    def rechunk(self):
        self.db = self.db.chunk(entry=self._choose(-1, 5, 3), component=self._choose(-1, 7))

    def compute(self):
        self.db = self.db.compute()

    def transpose(self):
        self.db = self.db.transpose(*self._choose(("entry", "component"), ("component", "entry")))

    def renumber(self):
        numbers = np.arange(len(self.at["entry"])) + self._choose(0, 3)
        renumbered = self.db.assign_coords(entry=numbers)
        self.db = self._choose(lambda: renumbered, lambda: renumbered.drop_vars("entry"))()

    def concat_components(self):
        cut = len(self.at["component"]) // 2
        halves = [self.db.isel(component=each) for each in (slice(cut, None), slice(cut))]
        self.db = xr.concat(halves, "component", data_vars="minimal", **_COMPARE)
        self._take("component", np.roll(np.arange(len(self.at["component"])), -cut))

    def concat_entries(self):
        """Append some entries of the example, or of another experiment."""
        is_foreign = self._choose(False, False, False, True)
        size = len(self.example.models)
        positions = np.arange(self.draw(st.integers(0, size - 1)), size)
        other = self.example.foreign if is_foreign else self._fresh()
        other = other.isel(entry=positions, component=self.at["component"])
        if self.is_masked["component"].any():
            other = other.where(xr.DataArray(~self.is_masked["component"], dims="component"))
        if "entry" not in self.db.coords:
            other = other.drop_vars("entry")
        if self.db.model.dtype.kind == "i":  # plain xarray's codes do not go with names
            return
        if self.draw(st.booleans()):
            self.db = xr.concat([self.db, other], "entry", **_COMPARE)
        else:
            self.db = fpdask.open_database([self.db, other])
        self.was_mixed |= is_foreign
        self.at["entry"] = np.append(self.at["entry"], positions)
        self.is_masked["entry"] = np.append(self.is_masked["entry"], positions < 0)
        self.is_foreign = np.append(self.is_foreign, [is_foreign] * len(positions))

    def save_and_open(self):
        path = self.folder / f"{uuid4().hex}{self._choose('.nc', '.nc', '')}"
        fpdask.save_database(self.db, path)
        ways = [lambda: fpdask.open_database(path), lambda: xr.open_dataset(path, engine=Backend)]
        self.db = self._choose(*ways, *([lambda: xr.load_dataset(path)] if path.suffix else []))()

    def to_netcdf_and_open(self):
        path = self.folder / f"{uuid4().hex}.nc"
        self.db.compute().to_netcdf(path)
        self.db = self._choose(fpdask.open_database, xr.load_dataset)(path)


_COMPARE = {"coords": "different", "compat": "equals", "join": "outer"}
OPERATIONS = [name for name in vars(Chain) if not name.startswith("_") and name != "run"]
OPERATIONS += ["concat_entries"] * 2  # which has the most ways to go wrong
