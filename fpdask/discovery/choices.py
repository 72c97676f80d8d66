"""The options of `discover`, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from numbers import Integral
from typing import Any, Literal

import numpy as np
import xarray as xr

from fpdask.database.schema import models_of
from fpdask.discovery.contact.shapes import SIZES
from fpdask.discovery.fitting.populations import PRIORS
from fpdask.errors import FpdaskError, finite_number, reject_unknown
from fpdask.export.cards import SOLVERS, expressible
from fpdask.materials.energies.catalogue import BUILT_IN, HYPERFOAM, catalogue, resolve_model
from fpdask.materials.energies.foam import is_poisson_ratio
from fpdask.materials.energies.model import Model, parts_of
from fpdask.materials.inelastic.law import InelasticLaw
from fpdask.materials.inelastic.laws import LAWS, law_of
from fpdask.materials.material import Material, is_compressible, stiffness_count
from fpdask.materials.properties.polyconvex import is_polyconvex
from fpdask.wording import named_file, option

ModelList = str | Model | Sequence[str | Model]
Terms = int | Literal["auto"]
Fibres = bool | str | Sequence[float]

SELECTIONS = ("plausible", "score")
_MOST_TERMS = 8  # no solver's card takes more


@dataclass(frozen=True, kw_only=True)
class Choices:
    """Each field is the argument of `discover` of the same name."""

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
    prior: str = "rubber"
    fibres: Fibres | None = None  # None, "auto", "axes", or angles from above −90° up to 90°
    viscous: bool | str | None = None
    mullins: bool = False
    foam: bool = False
    poisson: float | None = None
    diameter: float | None = None
    height: float | None = None
    radius: float | None = None
    tip: str | None = None
    fillet: float | None = None
    contact: str | None = None

    def __post_init__(self) -> None:
        if finite_number(self.sparsity, "sparsity") < 0:
            raise FpdaskError("sparsity cannot be negative. Try a small value such as 1e-4.")
        reject_unknown([self.select], SELECTIONS, "selection")
        reject_unknown([self.prior], PRIORS, "prior")
        if self.solver is not None:
            reject_unknown([self.solver], SOLVERS, "solver")
        if not isinstance(self.top, Integral) or self.top < 0:
            raise FpdaskError(f"top must be a whole number of entries, not {self.top!r}.")
        if isinstance(self.terms, Integral) and 1 <= self.terms <= _MOST_TERMS:
            object.__setattr__(self, "terms", int(self.terms))  # it may be one of NumPy's integers
        elif self.terms not in (None, "auto"):
            raise FpdaskError(
                f"terms must be from 1 to {_MOST_TERMS}, or 'auto', not {self.terms!r}."
            )
        for keyword in ("polyconvex", "refine", "mullins", "foam"):
            if getattr(self, keyword) not in (None, False, True):
                raise FpdaskError(f"{keyword} is True or False, not {getattr(self, keyword)!r}.")
        if self.viscous not in (None, False, True):
            known = [law.name for law in _laws_for("viscous")]
            reject_unknown([str(self.viscous)], known, "viscous law")
        if self.poisson is not None:
            object.__setattr__(self, "poisson", finite_number(self.poisson, "poisson"))
            if not is_poisson_ratio(self.poisson):
                raise FpdaskError(
                    f"{option('poisson')} must be above -1 and below 0.5, not {self.poisson:g}."
                )
        object.__setattr__(self, "fibres", _read_fibres(self.fibres))
        others = self.law_options if self.fibres is None else ["fibres"]
        if self.foam and others:
            raise FpdaskError(
                f"a foam is isotropic and elastic here, so {option('foam')} does not go with "
                f"{option(others[0])}. Leave one of them out."
            )
        if self.fibres is not None and self.law_options:
            raise FpdaskError(
                f"{option(self.law_options[0])} needs an isotropic energy, so it does not go with "
                f"{option('fibres')}. Leave one of them out."
            )

    def refuse_those_for_specimens(self) -> None:
        for keyword in ("length", "thickness", "displacement_penalty"):
            if getattr(self, keyword) is not None:
                raise FpdaskError(
                    f"{option(keyword)} is for specimens, and these are homogeneous tests. Leave "
                    f"it out; the reader of their files takes {option('length')} and "
                    f"{option('area')}."
                )

    def refuse_those_for_contact(self) -> None:
        for keyword in SIZES:
            if keyword != "thickness" and getattr(self, keyword) is not None:
                raise FpdaskError(
                    f"{option(keyword)} is for a curve that is given as "
                    f"{named_file('button', 'FILE')} or {named_file('indentation', 'FILE')}. Give "
                    "it so, or leave that out."
                )

    def refuse_all_but_contact(self, *, has_a_database: bool) -> None:
        """Raise for an option that the force curve of a button or an indentation cannot serve."""
        is_given = {
            "length": self.length is not None,
            "displacement_penalty": self.displacement_penalty is not None,
            "terms": self.terms is not None,
            "fibres": self.fibres is not None,
            **dict.fromkeys(self.law_options, True),
            "foam": self.foam and not has_a_database,
            "poisson": self.poisson is not None,
        }
        if keywords := [keyword for keyword in is_given if is_given[keyword]]:
            raise FpdaskError(
                f"{option(keywords[0])} does not go with a button or an indentation, whose one "
                "curve gives a modulus and one measure of stiffening. Leave it out. A sum or a "
                f"foam can be listed in a spec, and its database be given with {option('db')}."
            )

    def sizes_with(self, stated: Mapping[str, Any]) -> dict[str, Any]:
        """The sizes of a button or an indentation: those given here, or else with the curves."""
        given = {name: size for name in SIZES if (size := getattr(self, name)) is not None}
        return {**stated, **given}

    @property
    def law_options(self) -> list[str]:
        """The keywords that ask for inelastic laws, of those that were given."""
        keywords = dict.fromkeys(law.option for law in LAWS.values())
        return [keyword for keyword in keywords if getattr(self, keyword)]

    def laws_for(self, keyword: str) -> list[InelasticLaw]:
        """The laws that a keyword allows. They are alternatives: a material takes one of them."""
        asked, laws = getattr(self, keyword), _laws_for(keyword)
        kept = [law for law in laws if asked in (True, law.name) and law.name not in self.excluded]
        if not kept:
            raise FpdaskError(
                f"{option('exclude')} leaves no law for {option(keyword)}. Leave one of them out."
            )
        return [law for law in kept if law.name in self._names] or kept

    @property
    def law_combinations(self) -> list[tuple[InelasticLaw, ...]]:
        """Each way to take one law for each keyword that was given."""
        return list(product(*map(self.laws_for, self.law_options)))

    @property
    def possible_laws(self) -> list[InelasticLaw]:
        """The laws that keywords ask for, and those in the sums that ``models`` names."""
        named = {part.strip().lower() for name in self._names for part in name.split("+")}
        asked = [law for keyword in self.law_options for law in self.laws_for(keyword)]
        return [law for law in LAWS.values() if law in asked or law.name in named]

    @cached_property
    def excluded(self) -> list[str]:
        return [_name(model) for model in _listed(self.exclude)]

    @cached_property
    def _names(self) -> list[str]:
        return [_name(model) for model in _listed(self.models)]

    @property
    def takes_highest_score(self) -> bool:
        """Whether the score decides between single models, as it does if the user has shaped it."""
        return bool(self.select == "score" or self.sparsity or self.displacement_penalty)

    def named_models(self, db: xr.Dataset | None) -> list[Model]:
        """The models that ``models`` and ``exclude`` leave, in the order of their catalogue."""
        available = default_models(foam=self.foam) if db is None else models_of(db)
        for model in _listed(self.models):
            if db is None:
                available[_name(model)] = resolve_model(model)
            elif isinstance(model, Model) and available.get(model.name, model) != model:
                raise FpdaskError(f"the database's {model.name} has another energy. Build it anew.")
        names = list(available) if self.models is None else self._names
        reject_unknown(names, available, "model for this database:")
        reject_unknown(self.excluded, catalogue() | available, "model")
        chosen = [m for name, m in available.items() if name in names and name not in self.excluded]
        if not chosen:
            raise FpdaskError("no model is left to search. Name more, or exclude fewer.")
        return chosen

    def allows(self, material: Material) -> bool:
        """Whether a material meets ``polyconvex`` and ``solver``."""
        compressible = is_compressible(material)
        if self.polyconvex and not is_polyconvex(material, compressible=compressible):
            return False
        return self.solver is None or expressible(material, self.solver)

    def penalty(self, material: Material) -> float:
        """What sparsity takes off a material's score."""
        return self.sparsity * stiffness_count(material) if self.sparsity else 0.0


def default_models(*, foam: bool) -> dict[str, Model]:
    """The models that are searched unless others are named."""
    return {HYPERFOAM.name: HYPERFOAM} if foam else dict(BUILT_IN)


def laws_in(model: Model) -> list[InelasticLaw]:
    """The inelastic laws among the terms of a model."""
    return [law for part in parts_of(model) if (law := law_of(part))]


def _laws_for(keyword: str) -> list[InelasticLaw]:
    return [law for law in LAWS.values() if law.option == keyword]


def _read_fibres(given: object) -> Fibres | None:
    if given is None or isinstance(given, bool | np.bool_):
        return "auto" if given else None
    if isinstance(given, str) and given.lower() in ("auto", "axes"):
        return given.lower()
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
    """A sum may be written with or without spaces."""
    if isinstance(model, Model):
        return model.name
    return " + ".join(part.strip() for part in str(model).split("+"))
