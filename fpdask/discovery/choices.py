"""What the user allows a discovery to choose from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np
import xarray as xr

from fpdask.database.schema import models_of
from fpdask.errors import FpdaskError, finite_number, reject_unknown
from fpdask.export.cards import SOLVERS, expressible
from fpdask.materials.energies.catalogue import (
    BUILT_IN,
    FIBRE_MODELS,
    catalogue,
    is_built_in,
    resolve_model,
)
from fpdask.materials.energies.model import (
    Model,
    fibres_of,
    is_angle,
    is_stiffness,
    parameter_names,
)
from fpdask.materials.material import (
    Material,
    free_parameters,
    material_of,
    parameter_labels,
    volumetric_stiffness,
    with_values,
)
from fpdask.materials.properties.polyconvex import is_polyconvex

ModelList = str | Model | Sequence[str | Model]
Terms = int | Literal["auto"]
Fibres = str | Sequence[float]

SELECTIONS = ("plausible", "score")
VISCOUS_LAWS = ("prony", "maxwell")
_MOST_TERMS = 8


@dataclass(frozen=True)
class Choices:
    """The options of `discover`, checked."""

    models: ModelList | None = None
    exclude: ModelList | None = None
    sparsity: float = 0.0
    polyconvex: bool = False
    solver: str | None = None
    displacement_penalty: float | None = None
    weights: str | Mapping[str, float] | None = None
    top: int = 0
    terms: Terms | None = None
    refine: bool = False
    length: float | None = None
    thickness: float | None = None
    select: str = "plausible"
    fibres: Fibres | None = None
    viscous: bool | str | None = None
    mullins: bool = False

    def __post_init__(self) -> None:
        top, terms = self.top, self.terms
        if finite_number(self.sparsity, "sparsity") < 0:
            raise FpdaskError("sparsity cannot be negative. Try a small value such as 1e-4.")
        object.__setattr__(self, "fibres", _read_fibres(self.fibres))
        if isinstance(self.viscous, str):
            reject_unknown([self.viscous], VISCOUS_LAWS, "viscous law")
        if self.fibres is not None and self.with_history:
            raise FpdaskError(
                "--viscous and --mullins need an isotropic energy. Leave --fibres out, or them."
            )
        reject_unknown([self.select], SELECTIONS, "selection")
        if self.solver is not None:
            reject_unknown([self.solver], SOLVERS, "solver")
        if not isinstance(top, Integral) or top < 0:
            raise FpdaskError(f"top must be a whole number of entries, not {top!r}.")
        if terms is None:
            return
        if terms != "auto" and not (isinstance(terms, Integral) and 1 <= terms <= _MOST_TERMS):
            raise FpdaskError(f"terms must be from 1 to {_MOST_TERMS}, or 'auto', not {terms!r}.")
        if top:
            raise FpdaskError("top lists single entries, so it does not go with terms. Drop one.")

    @property
    def with_history(self) -> bool:
        return bool(self.viscous or self.mullins)

    @property
    def excluded(self) -> list[str]:
        return [_name(model) for model in _listed(self.exclude)]

    def has_card_for(self, model: Model, *, compressible: bool = False, kappa: float = 0.0) -> bool:
        """Whether the solver, if one is asked for, has the model at values that are not special."""
        names = parameter_names(model, compressible=compressible)
        values = {
            name: {"kappa": kappa, "g": 0.1}.get(name.split("_")[0], 1.3 + number / 1000)
            for number, name in enumerate(names)
        }
        return self.solver is None or expressible(material_of(model, values), self.solver)

    def free_parameters(self, material: Material) -> list[str]:
        """The keys of `Material.parameters` that refinement may change."""
        places, values = parameter_labels(material), material.parameters

        def is_fixed(label: str) -> bool:
            term, name = material.terms[places[label][0]], places[label][1]
            if is_angle(term.model, name):
                return self.fibres not in (None, "auto")
            is_dispersion = name == "kappa" and is_built_in(term.model)
            return is_dispersion and not self.allows(
                with_values(material, {label: values[label] + 0.01})
            )

        return [
            k for k in free_parameters(material, keep_zeros=self.keeps_zeros) if not is_fixed(k)
        ]

    @property
    def keeps_zeros(self) -> bool:
        """Whether refinement must leave a stiffness of zero as it is."""
        return self.polyconvex or self.sparsity > 0 or self.terms is not None

    def named_models(self, db: xr.Dataset | None) -> list[Model]:
        """The models left by ``models`` and ``exclude``, in the order in which they are stored."""
        available = dict(BUILT_IN) if db is None else models_of(db)
        wanted, excluded = _listed(self.models), self.excluded
        for model in wanted:
            if db is None and (isinstance(model, Model) or model in FIBRE_MODELS):
                available[_name(model)] = own = resolve_model(model)
                if fibres_of(own) and self.fibres is None:
                    raise FpdaskError(
                        f"{own.name} has fibres. Add --fibres auto, axes or their angles."
                    )
            elif isinstance(model, Model) and available.get(model.name, model) != model:
                raise FpdaskError(f"the database's {model.name} has another energy. Build it anew.")
        names = list(available) if self.models is None else [_name(model) for model in wanted]
        reject_unknown(names, available, "model" if db is None else "model for this database:")
        reject_unknown(excluded, catalogue() | available, "model")
        chosen = [m for name, m in available.items() if name in names and name not in excluded]
        if not chosen:
            raise FpdaskError("no model is left to search. Name more, or exclude fewer.")
        return chosen

    def whole_models(self, db: xr.Dataset | None, *, compressible: bool) -> list[Model]:
        """The named models that the solver, if one is asked for, has built in."""
        models = self.named_models(db)
        kept = [m for m in models if self.has_card_for(m, compressible=compressible)]
        if not kept:
            raise FpdaskError(
                f"{self.solver} has none of these models built in: "
                f"{', '.join(m.name for m in models)}. Search other models, or drop --for."
            )
        return kept

    def masked(self, db: xr.Dataset, *, compressible: bool) -> xr.Dataset:
        """The database, with entries that may not be chosen flagged like failed ones."""
        if not self.polyconvex:
            return db
        allowed = xr.zeros_like(db["converged"], dtype=bool)
        for name, model in models_of(db).items():
            known = is_polyconvex(material_of(model, db.coords), compressible=compressible)
            allowed = allowed | ((db["model"] == name) & known)
        return db.assign(converged=("entry", (allowed & (db["converged"] == 1)).data))

    def allows(self, material: Material) -> bool:
        """Whether a material meets ``polyconvex`` and ``solver``."""
        compressible = volumetric_stiffness(material) is not None
        if self.polyconvex and not is_polyconvex(material, compressible=compressible):
            return False
        return self.solver is None or expressible(material, self.solver)

    def penalty(self, material: Material) -> float:
        """What sparsity takes off a material's score."""
        return self.sparsity * sum(
            is_stiffness(term.model, name) and value != 0
            for term in material.terms
            for name, value in term.parameters.items()
        )


def _read_fibres(given: object) -> Fibres | None:
    """None, "auto", "axes", or angles in degrees from above −90 up to 90."""
    if given is None or (isinstance(given, str) and given.lower() in ("auto", "axes")):
        return given and given.lower()
    try:
        rows = np.array(given.split(",") if isinstance(given, str) else given, dtype=float, ndmin=1)
        if not rows.size or rows.ndim > 2 or not np.isfinite(rows).all():
            raise ValueError
    except (TypeError, ValueError):
        raise FpdaskError(
            f"cannot read the fibres {given!r}. Give auto, axes, or angles in degrees as in 30,-30."
        ) from None
    if rows.ndim == 2:  # vectors, as a result lists them
        if not rows.any(axis=1).all():
            raise FpdaskError("a fibre's direction is zero. Give it a length, or give its angle.")
        if rows.shape[1] not in (2, 3) or rows[:, 2:].any():
            raise FpdaskError(
                "a fibre's direction must lie in the 1–2 plane. For axis 3, give axes."
            )
        rows = np.degrees(np.arctan2(rows[:, 1], rows[:, 0]))
    return tuple(dict.fromkeys((90 - (90 - rows) % 180).tolist()))


def _listed(models: ModelList | None) -> list[str | Model]:
    if models is None:
        return []
    return [models] if isinstance(models, str | Model) else list(models)


def _name(model: str | Model) -> str:
    return model.name if isinstance(model, Model) else str(model)
