"""The stress of a material along a path of deformation. Every closed-form experiment asks here."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from fpdask.arrays import Floats
from fpdask.materials.inelastic.law import History, InelasticLaw, Values, add_into
from fpdask.materials.material import (
    Material,
    as_one_model,
    laws_of,
    material_of,
    states_of,
    values_by_law,
    volumetric_stiffness,
)
from fpdask.materials.paths import Component, Path


@np.errstate(all="ignore")
def stresses(material: Material, path: Path, components: Sequence[Component]) -> list[Floats]:
    """Components of the Kirchhoff stress, under the pressure that frees the third direction.

    At constant volume that is the Cauchy stress. Otherwise it is J times that.
    Parameters may be arrays that broadcast against the points. Past locking, stresses are NaN.
    Along a path without time, a material gives its long-term, undamaged stress.
    """
    if path.time is None or not laws_of(material):
        return _long_term(material, path, components)[1]
    if path.gradients.ndim > 3:
        return _each_on_its_own_path(material, path, components)
    total = _along_history(material, path, path.time)
    by_component = {key: total[..., row, :] for row, key in enumerate(path.components)}
    found = []
    for i, j in components:
        if i == j:
            found.append(by_component[i, i] - by_component[2, 2])
        elif (key := (min(i, j), max(i, j))) in by_component:
            found.append(by_component[key])
        else:
            found.append(0 * by_component[0, 0])  # NaN where the material has no stress
    return found


def _each_on_its_own_path(
    material: Material, path: Path, components: Sequence[Component]
) -> list[Floats]:
    """Compressible materials each have their own history, and a law takes one at a time."""
    assert path.volume is not None
    model, values = as_one_model(material)
    rows = path.volume.shape[:-1]
    columns = {name: np.broadcast_to(x, (*rows, 1)) for name, x in values.items()}
    found = np.empty((len(components), *path.volume.shape))
    for row in np.ndindex(rows):
        one = material_of(model, {name: x[row][0] for name, x in columns.items()})
        own_path = Path(path.gradients[:, :, *row], path.time, path.volume[row])
        found[:, *row] = stresses(one, own_path, components)
    return list(found)


@np.errstate(all="ignore")
def deviator_and_mean(
    material: Material, stretches: Floats, gradients: Floats | None, volume: Any
) -> tuple[Floats, Any]:
    """The three long-term normal Kirchhoff stresses less their mean, and that mean.

    The stretches and the gradients are isochoric. The two parts are kept apart, since the mean of a
    nearly incompressible material would swamp the digits of the rest.
    """
    states = states_of(material, stretches, gradients, volume)
    normal = reduce(np.add, (state.normal_stresses() for state in states))
    by_volume = sum(state.by_volume for state in states)
    if (theta_vol := volumetric_stiffness(material)) is not None:
        by_volume = by_volume + 2 * theta_vol * (volume - 1)
    return normal - (normal[0] + normal[1] + normal[2]) / 3, volume * by_volume


def _long_term(
    material: Material, path: Path, components: Sequence[Component]
) -> tuple[Floats, list[Floats]]:
    """The long-term energy, and these components of its stress."""
    stretches, directions = path.principal
    gradients = None if directions is None else path.gradients
    states = states_of(material, stretches, gradients, 1.0 if path.volume is None else path.volume)
    # An isotropic energy needs only its three principal stresses, and no tensor.
    first, second = (sum(s.principal[i] - s.principal[2] for s in states) for i in (0, 1))
    if path.volume is not None:
        first = np.where(np.isnan(path.volume), np.nan, first)
        second = np.where(np.isnan(path.volume), np.nan, second)
    with_fibres = [state for state in states if state.dyads]
    found: list[Any] = []
    for i, j in components:
        if directions is None:
            # Without shear, only two normal stresses remain. The zeros are NaN past locking.
            stress = (first, second)[i] if i == j and i < 2 else 0 * first
        else:
            shares = directions[i] * directions[j]
            if i == j:
                shares = shares - directions[2] ** 2
            stress = first * shares[0] + second * shares[1]
        for state in with_fibres:
            stress = stress + state.of_fibres(i, j)
            if i == j:
                stress = stress - state.of_fibres(2, 2)
        found.append(stress)
    return reduce(np.add, (state.energy for state in states)), found


def _along_history(material: Material, path: Path, time: Floats) -> Floats:
    """The long-term stress plus what each law adds to it, over (…, component, point)."""
    energy, long_term = _long_term(material, path, path.components)
    above_rest = energy - energy[..., :1]
    history = History(path, time, above_rest[..., None, :], np.stack(long_term, axis=-2))
    total = history.stress
    for law, terms in values_by_law(material).items():
        # The values broadcast against the points, and need one more axis for the components.
        terms = [{name: np.asarray(v[name])[..., None] for name in law.allowed} for v in terms]
        total = add_into(law.integrate(terms, history), total)
        if not np.all(admissible := _are_admissible(law, terms)):
            total = np.where(admissible, total, np.nan)
    return total


def _are_admissible(law: InelasticLaw, terms: Sequence[Values]) -> Any:
    """Whether the terms of a law are admissible, each alone and all together."""
    return reduce(np.logical_and, map(law.is_admissible, terms), law.lasting_share(terms) > 0)
