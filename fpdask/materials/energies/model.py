"""A hyperelastic model: one energy expression, and which parameters scale it."""

import re
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from numpy.typing import ArrayLike

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError, located, reject_unknown
from fpdask.materials.energies import admissibility, expression
from fpdask.materials.energies.fibres import NORMAL, fibre_pairs, renumbered
from fpdask.materials.energies.limits import check_text
from fpdask.materials.energies.state import Stretches, state_of
from fpdask.materials.ranges import some_of

VOLUMETRIC = "theta_vol"
VOLUMETRIC_ENERGY = f"{VOLUMETRIC} * (J - 1)**2"

# These name keys of a spec, or variables of a database or of a result.
_RESERVED = {
    *("name", "energy", "stiffness", "model", "entry", "component", "fingerprint", "converged"),
    *("kind", "quantity", "load", "load2", "force_norm", "displacement_norm", "score", "r2"),
}


@dataclass(frozen=True, init=False)
class Model:
    """A model of your own, given by its strain energy.

    Parameters
    ----------
    name
        Letters, digits and underscores.
    energy
        W in the isochoric ``I1``, ``I2``, ``l1``, ``l2``, ``l3``, with ``+ - * / **``, ``exp``,
        ``log`` and ``sqrt``. An energy that also uses the volume ratio ``J`` is compressible; any
        other is made so by ``theta_vol``. Every other name is a parameter. Fibres enter through
        ``I4_k``, ``I8_jk`` and ``pos``; fibre k lies in the 1–2 plane at the parameter ``angle1``,
        ``angle2``, … degrees.
    ranges
        The values to try for each parameter: a number, a list, or a dict with ``from``, ``to``,
        ``count`` and optionally ``scale="log"``.
    stiffness
        The parameters that carry the unit of stress. By default they are found from the energy.

    Raises
    ------
    FpdaskError
        If the energy is not isotropic, not stress-free at rest, or not scaled by its stiffnesses.
    """

    name: str
    energy: str
    stiffness: tuple[str, ...]
    parameters: tuple[str, ...]
    ranges: Mapping[str, Any] = field(compare=False, repr=False)
    _parts: tuple["Model", ...] = field(default=(), repr=False)  # of a sum
    _fibres: tuple[str, ...] = field(default=(), repr=False)  # each one's angle, as an expression
    _is_law: bool = field(default=False, repr=False)  # whether it stands for an inelastic law

    def __init__(
        self,
        name: str,
        energy: str,
        *,
        ranges: Mapping[str, Any] | None = None,
        stiffness: Sequence[str] | None = None,
    ) -> None:
        check_definition(name, energy)
        count = max((max(pair) + 1 for pair in fibre_pairs(energy).values()), default=0)
        fibres = tuple(f"angle{number + 1}" for number in range(count))
        parameters = _parameters_in(energy, fibres)
        ranges = dict(ranges or {})
        with located(f"model {name}"):
            if invariants := [key for key in ranges if key in fibre_pairs(energy)]:
                raise FpdaskError(f"{invariants[0]!r} is a fibre invariant. Rename that parameter.")
            reject_unknown(ranges, (*parameters, VOLUMETRIC), "parameter")
            declared = [stiffness] if isinstance(stiffness, str) else stiffness
            reject_unknown(declared or (), parameters, "stiffness parameter")
            values = {key: some_of(written, key) for key, written in ranges.items()}
            scaling = admissibility.check(energy, fibres, parameters, declared, values)
        vars(self).update(vars(trusted(name, energy, scaling, fibres)), ranges=ranges)


def trusted(
    name: str,
    energy: str,
    stiffness: Sequence[str],
    fibres: Sequence[str] = (),
    *,
    parameters: Sequence[str] = (),
    parts: tuple[Model, ...] = (),
    is_law: bool = False,
) -> Model:
    """Make a model without the numerical checks, for one that has passed them before.

    Unless they are given, the parameters are those of the energy and of the fibres' angles.
    """
    parameters = tuple(parameters) or _parameters_in(energy, fibres)
    model = object.__new__(Model)
    vars(model).update(
        name=name,
        energy=energy,
        stiffness=tuple(key for key in parameters if key in stiffness),
        parameters=parameters,
        ranges={},
        _parts=parts,
        _fibres=tuple(fibres),
        _is_law=is_law,
    )
    return model


def model_for_law(name: str, parameters: tuple[str, ...], stiffness: Sequence[str]) -> Model:
    """The model that stands for an inelastic law in a sum. It adds no long-term energy."""
    return trusted(name, "", stiffness, parameters=parameters, is_law=True)


def _parameters_in(energy: str, fibres: Sequence[str]) -> tuple[str, ...]:
    return expression.parameter_names(" + ".join([energy, *(f for f in fibres if f != NORMAL)]))


def fibres_of(model: Model) -> tuple[str, ...]:
    """The angle of each fibre as an expression in the parameters, or `NORMAL`."""
    return model._fibres


def is_angle(model: Model, parameter: str) -> bool:
    """Whether a parameter sets the direction of a fibre."""
    return parameter in _parameters_in("0", model._fibres)


def uses_volume(model: Model) -> bool:
    """Whether the energy depends on J. It then has its own volumetric part, and no theta_vol."""
    return bool(model.energy) and "J" in expression.names_in(model.energy)


def refuse_theta_vol(model: Model) -> None:
    """Raise if the model cannot take a ``theta_vol``."""
    if own := [part.name for part in parts_of(model) if uses_volume(part)]:
        raise FpdaskError(
            f"{own[0]} uses J, so it has a volumetric energy of its own. Leave {VOLUMETRIC} out."
        )


def is_law(model: Model) -> bool:
    """Whether it is an inelastic law, and neither an energy nor a sum."""
    return model._is_law


def parts_of(model: Model) -> tuple[Model, ...]:
    """The models that a sum adds up. Any other model is its own only part."""
    return model._parts or (model,)


@lru_cache(maxsize=1024)
def summed(*parts: Model) -> Model:
    """Add up models to one, in which each parameter's name ends in the number of its term."""
    if len(parts) == 1:
        return parts[0]
    energies: list[str] = []
    fibres: list[str] = []
    stiffness: list[str] = []
    parameters: list[str] = []
    for number, part in enumerate(parts, 1):
        names = {name: f"{name}_{number}" for name in part.parameters}
        if not is_law(part):
            # This term's fibres follow those of the earlier terms.
            places = range(len(fibres), len(fibres) + len(part._fibres))
            energies.append(expression.renamed(renumbered(part.energy, places), names))
        fibres += [f if f == NORMAL else expression.renamed(f, names) for f in part._fibres]
        stiffness += [names[name] for name in part.stiffness]
        parameters += names.values()
    name, energy = " + ".join(part.name for part in parts), " + ".join(energies)
    return trusted(name, energy, stiffness, fibres, parameters=parameters, parts=parts)


def with_ranges(model: Model, ranges: Mapping[str, Any]) -> Model:
    """The same model, with these values to try."""
    other = copy(model)
    vars(other)["ranges"] = ranges
    return other


def check_definition(name: str, energy: str) -> tuple[str, ...]:
    """Raise unless the name and the energy pass the whitelist, and return the parameters."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
        raise FpdaskError(
            f"{name!r} cannot name a model. Use up to 40 letters, digits and underscores."
        )
    with located(f"model {name}"):
        return _parameters_of(energy)


def _parameters_of(energy: str) -> tuple[str, ...]:
    check_text(energy)
    parameters = expression.parameter_names(energy)
    for parameter in parameters:
        if parameter == "I3":
            raise FpdaskError("the energy uses I3. Write J**2 in its place.")
        if parameter == VOLUMETRIC:
            raise FpdaskError(
                f"the energy uses {parameter}. Give the isochoric part alone, to which "
                f"{VOLUMETRIC_ENERGY} is added; or rename that parameter."
            )
        if parameter in _RESERVED:
            raise FpdaskError(f"{parameter!r} is a reserved word. Rename that parameter.")
    return parameters


def parameter_names(model: Model, *, compressible: bool) -> tuple[str, ...]:
    """Every parameter that an experiment needs a value for."""
    needs_theta_vol = compressible and not uses_volume(model)
    return (*model.parameters, VOLUMETRIC) if needs_theta_vol else model.parameters


def is_stiffness(model: Model, parameter: str) -> bool:
    """Whether a parameter carries the unit of stress."""
    return parameter == VOLUMETRIC or parameter in model.stiffness


def isochoric_energy(model: Model, values: Mapping[str, ArrayLike], stretches: Stretches) -> Floats:
    """W at isochoric principal stretches. Values and stretches broadcast."""
    return state_of(model.energy, model._fibres, values, stretches).energy


def principal_stresses(
    model: Model, values: Mapping[str, ArrayLike], stretches: Stretches
) -> Floats:
    """The three normal Cauchy stresses, up to a common pressure, on a new first axis."""
    return state_of(model.energy, model._fibres, values, stretches).normal_stresses()
