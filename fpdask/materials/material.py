"""A material: a model with values for its parameters, or a sum of such terms."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError, finite_number, reject_unknown
from fpdask.materials.energies import expression
from fpdask.materials.energies.catalogue import HYPERFOAM, resolve_model
from fpdask.materials.energies.fibres import direction, renumbered
from fpdask.materials.energies.foam import check_foam, written_foam
from fpdask.materials.energies.model import (
    VOLUMETRIC,
    VOLUMETRIC_ENERGY,
    Model,
    fibres_of,
    is_law,
    is_stiffness,
    parameter_names,
    parts_of,
    refuse_theta_vol,
    summed,
    uses_volume,
)
from fpdask.materials.energies.state import State, Stretches, state_of
from fpdask.materials.inelastic.law import InelasticLaw, Values
from fpdask.materials.inelastic.laws import LAWS, law_of


@dataclass(frozen=True)
class Term:
    """One model of a material, with its parameter values."""

    model: Model
    parameters: Mapping[str, Any]  # numbers, or arrays that stand for many materials


class Material:
    """A model with values for its parameters. ``a + b`` adds the energies of two materials.

    Parameters
    ----------
    model
        The name of a built-in model, names joined with ``+``, or a `Model`.
    **parameters
        A value for each parameter. ``theta_vol`` makes the material compressible, unless its
        energy uses J and so is compressible already.

    Examples
    --------
    >>> Material("mooney_rivlin", c10=0.3, c01=0.05).energy
    '0.3 * (I1 - 3) + 0.05 * (I2 - 3)'
    """

    terms: tuple[Term, ...]

    def __init__(self, model: str | Model, /, **parameters: float) -> None:
        model = resolve_model(model)
        if VOLUMETRIC in parameters:
            refuse_theta_vol(model)
        names = parameter_names(model, compressible=VOLUMETRIC in parameters)
        reject_unknown(parameters, (*model.parameters, VOLUMETRIC), f"parameter of {model.name}:")
        if missing := [name for name in names if name not in parameters]:
            raise FpdaskError(
                f"{model.name} needs a value for {', '.join(missing)}. "
                f"Give one, as in {missing[0]}=1."
            )
        values = {name: finite_number(parameters[name], name) for name in names}
        self.terms = material_of(model, values).terms
        for term in self.terms:
            if term.model == HYPERFOAM:
                check_foam(term.parameters)
            if (law := law_of(term.model)) and not law.is_admissible(term.parameters):
                raise FpdaskError(
                    f"{law.name} needs {law.requirement()}. Correct {dict(term.parameters)}."
                )

    @property
    def model(self) -> str:
        """The name of the model. For a sum, the names of its terms are joined with `` + ``."""
        return " + ".join(term.model.name for term in self.terms)

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter. In a sum, a name ends in its term's number: ``alpha_2``."""
        return {
            label: self.terms[position].parameters[name]
            for label, (position, name) in parameter_labels(self).items()
        }

    @property
    def energy(self) -> str:
        """The long-term W at full precision, as a Python expression in I1, I2, l1, l2, l3, J, …"""
        return formula(self)

    def __add__(self, other: "Material") -> "Material":
        both = from_terms((*self.terms, *other.terms))
        if volumetric_stiffness(both) is not None:
            refuse_theta_vol(as_one_model(both)[0])
        return both

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Material) and self.terms == other.terms

    def __repr__(self) -> str:
        def call(term: Term) -> str:
            values = ", ".join(f"{name}={value!r}" for name, value in term.parameters.items())
            return f"Material({term.model.name!r}, {values})"

        return " + ".join(map(call, self.terms))


def from_terms(terms: Iterable[Term]) -> Material:
    """A material of terms that are already checked."""
    material = object.__new__(Material)
    material.terms = tuple(terms)
    return material


def material_of(model: Model, values: Mapping[Any, Any]) -> Material:
    """Make a material without checking its values, which may be arrays for many materials.

    The first term takes ``theta_vol``.
    """
    parts, terms = parts_of(model), []
    for number, part in enumerate(parts, 1):
        ending = f"_{number}" if len(parts) > 1 else ""
        own = {name: values[name + ending] for name in part.parameters}
        if number == 1 and VOLUMETRIC in values:
            own[VOLUMETRIC] = values[VOLUMETRIC]
        terms.append(Term(part, own))
    return from_terms(terms)


def as_one_model(material: Material) -> tuple[Model, dict[str, float]]:
    """The material as one model and its values, which is the inverse of `material_of`."""
    model, values = summed(*(term.model for term in material.terms)), material.parameters
    theta_vol = volumetric_stiffness(material)
    volumetric = {} if theta_vol is None else {VOLUMETRIC: theta_vol}
    return model, {name: values[name] for name in model.parameters} | volumetric


def with_values(material: Material, changed: Mapping[str, float]) -> Material:
    """The material with other values for some keys of `Material.parameters`."""
    values = [dict(term.parameters) for term in material.terms]
    for label, (position, name) in parameter_labels(material).items():
        values[position][name] = changed.get(label, values[position][name])
    return from_terms(map(Term, (term.model for term in material.terms), values))


def parameter_labels(material: Material) -> dict[str, tuple[int, str]]:
    """For each key of `Material.parameters`: the position of its term, and its name there."""
    is_sum = len(material.terms) > 1
    return {
        f"{name}_{position + 1}" if is_sum else name: (position, name)
        for position, term in enumerate(material.terms)
        for name in term.parameters
    }


def free_parameters(material: Material, *, keep_zeros: bool) -> list[str]:
    """The keys of `Material.parameters` that a fit may change.

    With ``keep_zeros``, a stiffness of zero stays zero.
    """
    free = []
    for label, (position, name) in parameter_labels(material).items():
        term = material.terms[position]
        is_left_out = is_stiffness(term.model, name) and term.parameters[name] == 0
        if not (keep_zeros and is_left_out):
            free.append(label)
    return free


def is_scale(term: Term, name: str) -> bool:
    """Whether a parameter is the only stiffness of its energy, so that a fit keeps its sign."""
    return term.parameters[name] != 0 and (name == VOLUMETRIC or term.model.stiffness == (name,))


def volumetric_stiffness(material: Material) -> float | None:
    """The sum of the terms' ``theta_vol``, or None for an incompressible material."""
    values = [t.parameters[VOLUMETRIC] for t in material.terms if VOLUMETRIC in t.parameters]
    return sum(values) if values else None


def stiffness_count(material: Material) -> int:
    """How many of a material's stiffnesses are not zero."""
    return sum(
        is_stiffness(term.model, name) and value != 0
        for term in material.terms
        for name, value in term.parameters.items()
    )


def is_compressible(material: Material) -> bool:
    """Whether its volume can change: it has ``theta_vol``, or an energy that uses J."""
    return any(VOLUMETRIC in t.parameters or uses_volume(t.model) for t in material.terms)


def long_term(material: Material) -> Material:
    """The material without its inelastic terms: fully relaxed, and never stretched before."""
    return from_terms(term for term in material.terms if not is_law(term.model))


def laws_of(material: Material, name: str | None = None) -> list[Term]:
    """The inelastic terms of a material, or only those of the law with this name."""
    return [t for t in material.terms if is_law(t.model) and name in (None, t.model.name)]


def values_by_law(material: Material) -> dict[InelasticLaw, list[Values]]:
    """The values of the inelastic terms, for each law that the material has."""
    return {
        law: [term.parameters for term in terms]
        for name, law in LAWS.items()
        if (terms := laws_of(material, name))
    }


def instantaneous_modulus(material: Material, long_term_modulus: float) -> float:
    """The shear modulus before anything has relaxed, given that of the long-term energy."""
    by_law = values_by_law(material)
    added = (law.added_modulus(terms, long_term_modulus) for law, terms in by_law.items())
    return long_term_modulus + sum(added)


def has_fibres(material: Material) -> bool:
    return any(fibres_of(term.model) for term in material.terms)


def fibre_vectors(material: Material) -> list[tuple[float, ...]]:
    """The distinct unit vectors a_1, a_2, … of `formula`.

    They are ordered from the first axis towards the second, with a positive angle before its
    negative. A fibre along the third axis comes last.
    """

    def order(vector: tuple[float, ...]) -> tuple[float, ...]:
        x, y, z = vector
        return z, abs(y), -y, -x

    return sorted({vector for term in material.terms for vector in _vectors(term)}, key=order)


def _vectors(term: Term) -> list[tuple[float, ...]]:
    # Adding 0.0 turns a −0.0 into 0.0.
    return [
        tuple(float(x) + 0.0 for x in direction(f, term.parameters)) for f in fibres_of(term.model)
    ]


def term_energy(material: Material, term: Term) -> str:
    """The energy of one term's model, with its fibres numbered as in `fibre_vectors`."""
    vectors = fibre_vectors(material)
    return renumbered(term.model.energy, [vectors.index(each) for each in _vectors(term)])


def term_formulas(material: Material, digits: int | None = None) -> list[str]:
    """The long-term energy of each term with its numbers written in, and last the volumetric."""
    parts = []
    for term in long_term(material).terms:
        if term.model == HYPERFOAM:
            parts.append(written_foam(term.parameters, digits))
            continue
        parts.append(expression.substitute(term_energy(material, term), term.parameters, digits))
    if (theta_vol := volumetric_stiffness(material)) is not None:
        parts.append(expression.substitute(VOLUMETRIC_ENERGY, {VOLUMETRIC: theta_vol}, digits))
    return parts


def formula(material: Material, digits: int | None = None) -> str:
    """The energy with its numbers written in, rounded to ``digits`` if given."""
    parts = term_formulas(material, digits)
    return " + ".join(parts).replace(" + -", " - ")


def strain_energy(material: Material, stretches: Stretches) -> Floats:
    """The long-term energy at three principal stretches, which need not keep the volume."""
    volume = stretches[0] * stretches[1] * stretches[2]
    isochoric = [stretch / np.cbrt(volume) for stretch in stretches]
    energies = [state.energy for state in states_of(material, isochoric, None, volume)]
    return np.sum(energies, axis=0) + (volumetric_stiffness(material) or 0.0) * (volume - 1) ** 2


def states_of(
    material: Material, stretches: Stretches, gradients: Floats | None = None, volume: Any = 1.0
) -> list[State]:
    """The energy and the stresses of each long-term term, at isochoric stretches and a volume."""
    return [
        state_of(t.model.energy, fibres_of(t.model), t.parameters, stretches, gradients, volume)
        for t in long_term(material).terms
    ]
