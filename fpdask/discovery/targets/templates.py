"""A few of a database's materials, whose simulated fields a measured field is registered on."""

import numpy as np
import xarray as xr

from fpdask.arrays import Floats
from fpdask.database.storage.open import take_entries
from fpdask.discovery.targets.stored import entry_material
from fpdask.experiments.experiment import FORCE
from fpdask.materials.material import Material

_SAMPLED_ENTRIES = 128
# Each template costs a simulation. Isotropic databases need the first count, and fibres more.
_FEWEST_TEMPLATES, _MOST_TEMPLATES = 6, 16
# There are enough once nine sampled entries of ten are explained to within a camera's noise.
_SHARE_TO_EXPLAIN, _EXPLAINED = 0.9, 0.005
# The few entries that are furthest off, as buckled ones are, count no more than this quantile.
_OUTLIER_QUANTILE = 0.97
_WEIGHT_OF_FORCES = 1e-3  # they only break ties


def template_materials(db: xr.Dataset) -> list[Material]:
    """Materials that span the ways in which the database's markers move."""
    places = np.linspace(0, db.sizes["entry"] - 1, _SAMPLED_ENTRIES).round().astype(int)
    entries = take_entries(db, np.unique(places))
    rows = entries["fingerprint"].transpose("entry", "component").values
    solved = np.flatnonzero(np.isfinite(rows).all(axis=1) & (entries["converged"].values == 1))
    rows = rows[solved] * np.where(entries["kind"].values == FORCE, _WEIGHT_OF_FORCES, 1)
    return [entry_material(entries.isel(entry=solved[row]), 1) for row in _spanning(rows)]


def _spanning(rows: Floats) -> list[int]:
    """The most central row, and then one by one the row that best explains what is left."""
    if not len(rows):
        return []
    chosen = [int(np.linalg.norm(rows - np.median(rows, axis=0), axis=1).argmin())]
    left = rows - rows[chosen[0]]
    for count in range(1, _MOST_TEMPLATES):
        sizes = np.linalg.norm(left, axis=1, keepdims=True) + 1e-9  # the chosen rows have none
        if count >= _FEWEST_TEMPLATES and np.quantile(sizes, _SHARE_TO_EXPLAIN) < _EXPLAINED:
            break
        directions = left / sizes
        capped = directions * np.minimum(sizes, np.quantile(sizes, _OUTLIER_QUANTILE))
        chosen.append(int(((capped @ capped.T) ** 2).sum(axis=1).argmax()))
        left = left - np.outer(left @ directions[chosen[-1]], directions[chosen[-1]])
    return list(dict.fromkeys(chosen))
