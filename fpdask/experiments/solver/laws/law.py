"""A model's energy, stress and tangent as formulas of a plane displacement gradient.

The energy is written in a few *measures* of the deformation: the distortion q = (λ1 − λ2)², the
area ratio J = λ1 λ2, and one for each invariant of a fibre. An isotropic energy is smooth in q and
J even where the two stretches are equal, so no model needs eigenvectors or a special case.
The mixed element adds two measures: the hoop strain, and the dilatation of its cell.
"""

import math
from collections.abc import Mapping
from functools import lru_cache

from fpdask.experiments.solver.laws.native import CompiledLaw, Routine
from fpdask.materials.energies.expression import names_in
from fpdask.materials.energies.fibres import NORMAL, fibre_pairs
from fpdask.materials.energies.formula import (
    ONE,
    ZERO,
    Formula,
    dot,
    gradient,
    if_less,
    inverse,
    known_positive,
    parameter,
    read_formula,
    two_forms,
    variable,
)
from fpdask.materials.energies.model import (
    VOLUMETRIC,
    Model,
    fibres_of,
    parameter_names,
    uses_volume,
)

# Derivatives of an energy in stretches divide by √q, so q is kept off zero. The stress multiplies
# by √q again and is exact to rounding. The tangent divides by q, and is good to about 1e-10.
_LEAST_DISTORTION = 1e-24
_LEAST_DISTORTION_FOR_TANGENT = 1e-10
# ∂ux/∂x, ∂ux/∂y, ∂uy/∂x and ∂uy/∂y, in the order in which the elements supply them.
_DISPLACEMENT_GRADIENT = [variable(position) for position in range(4)]
# The mixed element also supplies the hoop strain, and its cell's dilatation and pressure.
_HOOP_STRAIN, _DILATATION, _PRESSURE = (variable(position) for position in range(4, 7))
# The bulk modulus of an incompressible body. No stress comes near it in any unit, so the dilatation
# is zero to the last digit. `elements/mixed.py` keeps it out of the matrix.
_ENDLESS_BULK_MODULUS = 1e150


@lru_cache(maxsize=64)
def compile_law(model: Model, plane_stress: bool) -> CompiledLaw:
    """Compile the routine for the stress and that for the tangent, as `triangle.py` lists them.

    The law's parameters are in the order of `parameter_names`.
    """
    names = parameter_names(model, compressible=not plane_stress)
    parameters = {name: parameter(position) for position, name in enumerate(names)}

    energy, measures = _energy(model, parameters, plane_stress, _LEAST_DISTORTION)
    stress = [energy, *gradient(energy, _DISPLACEMENT_GRADIENT)]
    if _uses_stretches(model):
        energy, measures = _energy(model, parameters, plane_stress, _LEAST_DISTORTION_FOR_TANGENT)
    # Newton's method shifts an indefinite tangent in proportion to this sum of moduli.
    first, second = _derivatives(energy, measures)
    second_by_area = second[1][1]
    moduli = [Formula("abs", x) for x in (*first, second_by_area) if not x.equals(0)]
    tangent = [sum(moduli, ZERO), *_tangent(first, second, measures, _DISPLACEMENT_GRADIENT)]

    # The tangent is several times as long as the stress, and is needed less often.
    routines = [Routine(stress, elements_at_once=4), Routine(tangent, elements_at_once=2)]
    return CompiledLaw(list(parameters.values()), _DISPLACEMENT_GRADIENT, routines)


@lru_cache(maxsize=64)
def compile_mixed_law(model: Model, incompressible: bool) -> CompiledLaw:
    """Compile the two routines of the mixed element, as `mixed.py` lists them.

    A model that uses J is as compressible as its energy says, whatever ``incompressible`` is.
    """
    names = parameter_names(model, compressible=not incompressible)
    parameters = {name: parameter(position) for position, name in enumerate(names)}
    keeps_volume = incompressible and not uses_volume(model)
    strains = [*_DISPLACEMENT_GRADIENT, _HOOP_STRAIN, _DILATATION]

    def bulk_scale(energy: Formula, distortion: Formula) -> Formula:
        """The bulk modulus, plus about the shear modulus so that it is never zero."""
        by_distortion, by_dilatation = gradient(energy, [distortion, _DILATATION])
        [bulk_modulus] = gradient(by_dilatation, [_DILATATION])
        return Formula("abs", bulk_modulus) + Formula("abs", by_distortion)

    energy, measures = _mixed_energy(model, parameters, keeps_volume, _LEAST_DISTORTION)
    *stresses, mean_stress = gradient(energy, strains)
    own_dilatation = measures[1] * (_HOOP_STRAIN + 1) - 1
    stress = [energy, *stresses, mean_stress - _PRESSURE, bulk_scale(energy, measures[0])]
    stress.append(Formula("abs", energy * (own_dilatation - _DILATATION)))
    if _uses_stretches(model):
        least = _LEAST_DISTORTION_FOR_TANGENT
        energy, measures = _mixed_energy(model, parameters, keeps_volume, least)
    entries = _tangent(*_derivatives(energy, measures), measures, strains)
    tangent = [bulk_scale(energy, measures[0]), *entries]

    routines = [Routine(stress, elements_at_once=2), Routine(tangent, elements_at_once=1)]
    return CompiledLaw(list(parameters.values()), [*strains, _PRESSURE], routines)


def _uses_stretches(model: Model) -> bool:
    return not {"l1", "l2"}.isdisjoint(names_in(model.energy))


def _distortion_and_area_ratio(least_distortion: float) -> tuple[Formula, Formula]:
    xx, xy, yx, yy = _DISPLACEMENT_GRADIENT
    difference, shear = xx - yy, xy + yx
    q = difference * difference + least_distortion + shear * shear
    return q, (xx + 1) * (yy + 1) - xy * yx


def _energy(
    model: Model, parameters: dict[str, Formula], plane_stress: bool, least_distortion: float
) -> tuple[Formula, list[Formula]]:
    """The energy, and the measures that it is written in: q, J and then those of the fibres."""
    q, j = _distortion_and_area_ratio(least_distortion)
    # The isochoric third stretch, and the factor that makes squared lengths in the plane isochoric.
    l3 = inverse(j) if plane_stress else Formula("inverse_cbrt", j)
    c33 = l3 * l3
    isochoric = ONE if plane_stress else c33

    kinematics = _isotropic_kinematics(q * isochoric, j * isochoric, l3, c33)
    kinematics["J"] = ONE if plane_stress else known_positive(j)
    of_fibres, measures = _fibre_kinematics(model, parameters, isochoric, c33)
    energy = read_formula(model.energy, kinematics | of_fibres | parameters)
    if VOLUMETRIC in parameters:
        dilatation = j - 1
        energy += parameters[VOLUMETRIC] * (dilatation * dilatation)
    unless_inverted = if_less(0, j, energy, math.nan)
    return two_forms(for_value=unless_inverted, for_derivatives=energy), [q, j, *measures]


def _mixed_energy(
    model: Model, parameters: dict[str, Formula], keeps_volume: bool, least_distortion: float
) -> tuple[Formula, list[Formula]]:
    """Like `_energy`, for a point that changes its shape by itself and its volume with its cell.

    The derivatives include those of the pressure's work on the point's own volume.
    """
    q, j = _distortion_and_area_ratio(least_distortion)
    hoop_stretch = _HOOP_STRAIN + 1
    volume_ratio = j * hoop_stretch
    shrinkage = Formula("inverse_cbrt", volume_ratio)
    l3, isochoric = hoop_stretch * shrinkage, shrinkage * shrinkage
    c33 = l3 * l3

    kinematics = _isotropic_kinematics(q * isochoric, j * isochoric, l3, c33)
    kinematics["J"] = known_positive(_DILATATION + 1)
    of_fibres, measures = _fibre_kinematics(model, parameters, isochoric, c33)
    energy = read_formula(model.energy, kinematics | of_fibres | parameters)
    energy -= _energy_at_rest(model, parameters)
    if VOLUMETRIC in parameters:
        energy += parameters[VOLUMETRIC] * (_DILATATION * _DILATATION)
    unless_inverted = if_less(0, j, if_less(0, hoop_stretch, energy, math.nan), math.nan)
    lagrangian = energy + _PRESSURE * volume_ratio
    if keeps_volume:
        lagrangian += _ENDLESS_BULK_MODULUS / 2 * (_DILATATION * _DILATATION)
    total = two_forms(for_value=unless_inverted, for_derivatives=lagrangian)
    return total, [q, j, _HOOP_STRAIN, _DILATATION, *measures]


def _energy_at_rest(model: Model, parameters: dict[str, Formula]) -> Formula:
    """The constant that a model of the user's own may add to its energy."""
    kinematics = dict.fromkeys(["l1", "l2", "l3", "J"], ONE) | {"I1": 3 * ONE, "I2": 3 * ONE}
    of_fibres, _ = _fibre_kinematics(model, parameters, ONE, ONE, [ZERO] * 4)
    return read_formula(model.energy, kinematics | of_fibres | parameters)


def _fibre_kinematics(
    model: Model,
    parameters: Mapping[str, Formula],
    isochoric: Formula,
    c33: Formula,
    displacement_gradient: list[Formula] = _DISPLACEMENT_GRADIENT,
) -> tuple[dict[str, Formula], list[Formula]]:
    """The isochoric invariants of the fibres, and the further measures that they are written in."""
    kinematics, measures = {}, []
    fibres = [
        _deformed_fibre(fibre, parameters, displacement_gradient) for fibre in fibres_of(model)
    ]
    for name, (first, second) in fibre_pairs(model.energy).items():
        a, b = fibres[first], fibres[second]
        if a is not None and b is not None:
            measures.append(dot(a, b))
            kinematics[name] = measures[-1] * isochoric
        elif a is None and b is None:
            kinematics[name] = c33
        else:  # a fibre across the plane stays at right angles to one in it
            kinematics[name] = ZERO
    return kinematics, measures


def _isotropic_kinematics(q: Formula, j: Formula, l3: Formula, c33: Formula) -> dict[str, Formula]:
    """I1, I2 and the stretches, from the isochoric q, J = 1 / λ3, λ3 and C33 = λ3².

    The values of I1 − 3 and I2 − 3 come from sums of squares, which do not cancel near rest.
    """
    trace = q + 2 * j  # λ1² + λ2²
    thickness_strain, area_strain = l3 - 1, j - 1
    i1_above_rest = two_forms(
        for_value=q + thickness_strain * thickness_strain * (2 * j + 1),
        for_derivatives=trace + c33,
    )
    i2_above_rest = two_forms(
        for_value=q * c33 + area_strain * area_strain * (2 * l3 + 1),
        for_derivatives=trace * c33 + j * j,
    )
    sum_of_stretches, difference = Formula("sqrt", q + 4 * j), Formula("sqrt", q)
    return {
        "I1": i1_above_rest + 3,
        "I2": i2_above_rest + 3,
        "l1": known_positive((sum_of_stretches + difference) * 0.5),
        "l2": known_positive((sum_of_stretches - difference) * 0.5),
        "l3": known_positive(l3),
    }


def _deformed_fibre(
    fibre: str, parameters: Mapping[str, Formula], displacement_gradient: list[Formula]
) -> list[Formula] | None:
    """The vector F a of a fibre in the plane, or None for a fibre across it."""
    if fibre == NORMAL:
        return None
    xx, xy, yx, yy = displacement_gradient
    angle = read_formula(fibre, parameters) * (math.pi / 180)
    cos, sin = Formula("cos", angle), Formula("sin", angle)
    return [xx * cos + cos + xy * sin, yy * sin + sin + yx * cos]


def _derivatives(
    energy: Formula, measures: list[Formula]
) -> tuple[list[Formula], list[list[Formula]]]:
    """The first and the second derivatives of the energy by its measures."""
    count = len(measures)
    first = gradient(energy, measures)
    rows = [gradient(derivative, measures) for derivative in first]
    # The Hessian is symmetric, so only its upper triangle needs computing.
    return first, [[rows[min(a, b)][max(a, b)] for b in range(count)] for a in range(count)]


def _tangent(
    first: list[Formula],
    second: list[list[Formula]],
    measures: list[Formula],
    strains: list[Formula],
) -> list[Formula]:
    """The lower triangle of ∂²W/∂H_i∂H_k, row by row, from the `_derivatives` of W.

    H are the ``strains``. By the chain rule through the measures m, an entry is

        Σ_ab ∂²W/∂m_a∂m_b ∂m_a/∂H_i ∂m_b/∂H_k  +  Σ_a ∂W/∂m_a ∂²m_a/∂H_i∂H_k,

    which is far shorter than the result of differentiating the whole energy twice by H.
    """
    jacobian = [gradient(measure, strains) for measure in measures]

    entries = []
    for i in range(len(strains)):
        measures_by_i = [row[i] for row in jacobian]
        first_by_i = [dot(row, measures_by_i) for row in second]
        jacobian_by_i = [gradient(each, strains) for each in measures_by_i]
        for k in range(i + 1):
            by_k = [row[k] for row in (*jacobian, *jacobian_by_i)]
            entries.append(dot([*first_by_i, *first], by_k))
    return entries
