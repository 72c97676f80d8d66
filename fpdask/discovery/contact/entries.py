"""The entries of a database of a button or an indentation, ready to be matched with curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from fpdask.arrays import Floats
from fpdask.database.schema import experiment_of, models_of
from fpdask.discovery.contact.polynomials import ForcePolynomials
from fpdask.discovery.contact.shapes import Shape, stored_shape, typical_strain
from fpdask.errors import FpdaskError
from fpdask.materials.energies.model import Model, parameter_names
from fpdask.materials.material import Material, material_of
from fpdask.materials.properties.stability import shear_moduli
from fpdask.measurements.records import Direction

# One force curve tells a few thousand materials apart, at the most.
_MOST_ENTRIES = 200_000
_FEWEST_LOADS = 3


@dataclass(frozen=True, eq=False)
class Entries:
    """A database in memory. Tension alone is mirrored, so that its travel and its force rise."""

    db: xr.Dataset  # with only the loads that go in the direction of the curves
    shape: Shape
    sign: int  # from the real travel and force to those that are matched
    polynomials: ForcePolynomials

    @classmethod
    def of(cls, db: xr.Dataset, direction: Direction, models: Sequence[Model]) -> Self:
        """Only the entries of these models, so that no other has a say in the contact."""
        shape, loads = stored_shape(db), db["load"].values
        assert shape is not None
        is_wanted = np.isin(db["model"].values, [model.name for model in models])
        if not is_wanted.any():
            raise FpdaskError("this selection of the database has no entry to search. Widen it.")
        if is_wanted.sum() > _MOST_ENTRIES:
            raise FpdaskError(
                f"a force curve is matched with at most {_MOST_ENTRIES:,} entries, which is far "
                "more than it can tell apart. Select fewer, or lower the counts in the spec."
            )
        sides = {"compression": loads > 0, "tension": loads < 0}
        sides = sides if direction == "both" else {direction: sides[direction]}
        for name, at in sides.items():
            if at.sum() < _FEWEST_LOADS:
                raise FpdaskError(
                    f"the measurement is in {name}, and the database has {at.sum()} loads there. "
                    f"Use one with at least {_FEWEST_LOADS}; a negative load is tension."
                )
        db = db.isel(entry=is_wanted, component=np.any(list(sides.values()), axis=0)).compute()
        sign = -1 if direction == "tension" else 1
        normalised = db["fingerprint"].transpose("entry", "component").values
        sizes = np.where(db["converged"].values == 1, db["force_norm"].values, np.nan)
        forces, depths = sign * normalised * sizes[:, None], sign * db["load"].values
        return cls(db, shape, sign, ForcePolynomials.through(forces, depths, shape))

    def __len__(self) -> int:
        return len(self.polynomials)

    @property
    def travel_range(self) -> tuple[float, float]:
        loads = self.db["load"].values
        return min(float(loads.min()), 0.0), max(float(loads.max()), 0.0)

    def polynomials_of(self, forces: Floats) -> ForcePolynomials:
        """From other forces over (material, load), at the database's loads."""
        depths = self.sign * self.db["load"].values
        return ForcePolynomials.through(self.sign * forces, depths, self.shape)

    def reach(self, depth: float) -> float:
        """The typical stretch at a depth."""
        return float(np.exp(typical_strain(self.shape, self.sign * depth)))

    def by_model(self) -> list[tuple[np.ndarray, Material]]:
        """The positions of each model's entries, and these as one material of arrays."""
        found, compressible = [], experiment_of(self.db).compressible
        for name, model in models_of(self.db).items():
            if not len(at := np.flatnonzero(self.db["model"].values == name)):
                continue
            names = parameter_names(model, compressible=compressible)
            if lost := [each for each in names if each not in self.db.variables]:
                raise FpdaskError(f"this database has lost its {lost[0]}. Keep it when you select.")
            found.append((at, material_of(model, {k: self.db[k].values[at] for k in names})))
        return found

    def shear_moduli(self) -> Floats:
        moduli = np.empty(len(self))
        for at, materials in self.by_model():
            moduli[at] = shear_moduli(materials)
        return moduli
