"""An energy and its stresses in one state of deformation."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fpdask.arrays import Floats
from fpdask.materials.energies.evaluation import Evaluator
from fpdask.materials.energies.expression import is_kinematic, names_in
from fpdask.materials.energies.fibres import NORMAL, direction, fibre_pairs
from fpdask.materials.energies.formula import (
    Formula,
    gradient,
    known_positive,
    parameter,
    read_formula,
    variable,
)

Stretches = Sequence[Floats] | Floats
Vector = Sequence[Floats]

_STRETCH_AXES = {"l1": 0, "l2": 1, "l3": 2}
# Rounding may make I1 − 3 negative, and at zero itself its root has no slope.
_LEAST_ABOVE_REST = np.spacing(3.0)


class State(NamedTuple):
    """The energy and the Kirchhoff stress, which is J times Cauchy's, at some deformations.

    Up to a pressure, the stress is its principal part plus that of the fibres.
    """

    energy: Floats
    principal: Floats  # (3, …), along the directions of the stretches; NaN past locking
    dyads: list[tuple[Floats, Vector, Vector]]  # each adds factor × (u ⊗ v + v ⊗ u)
    by_volume: Any  # ∂W/∂J, which is the mean Cauchy stress

    def of_fibres(self, i: int, j: int) -> Any:
        """One component of the stress that the fibres carry."""
        return sum(factor * (u[i] * v[j] + v[i] * u[j]) for factor, u, v in self.dyads)

    def normal_stresses(self) -> Floats:
        """The three normal stresses, fibres included, where the stretches are along the axes."""
        if not self.dyads:
            return self.principal
        return np.array([self.principal[i] + self.of_fibres(i, i) for i in range(3)])


class _CompiledEnergy(NamedTuple):
    parameters: list[str]
    variables: list[str]
    # From the parameters and then the variables, to W and then its derivative by each variable.
    function: Evaluator


@lru_cache(maxsize=256)
def _compiled(energy: str) -> _CompiledEnergy:
    parameters: dict[str, Formula] = {}
    variables: dict[str, Formula] = {}
    meanings: dict[str, Formula] = {}
    for name in names_in(energy):
        if not is_kinematic(name):
            meanings[name] = parameters[name] = parameter(len(parameters))
            continue
        meanings[name] = variables[name] = variable(len(variables))
        if name in ("I1", "I2"):  # these are passed as I1 − 3 and I2 − 3
            meanings[name] += 3
        elif name in (*_STRETCH_AXES, "J"):
            meanings[name] = known_positive(meanings[name])
    w = read_formula(energy, meanings)
    # The checks of a user's model refuse an energy whose stress is singular at rest.
    outputs = [w, *gradient(w, list(variables.values()), keep_singularities=True)]
    function = Evaluator([*parameters.values(), *variables.values()], outputs)
    return _CompiledEnergy(list(parameters), list(variables), function)


@np.errstate(all="ignore")
def state_of(
    energy: str,
    fibres: Sequence[str],
    values: Mapping[str, Any],
    stretches: Stretches,
    gradients: Floats | None = None,
    volume: Any = 1.0,
) -> State:
    """The state at three isochoric principal stretches and the volume ratio J. All broadcast.

    Fibres are deformed by the isochoric ``gradients``, or else by stretches along the axes.
    Discovery calls this thousands of times with small arrays, so it spares NumPy every call that
    an energy does not need.
    """
    parameters, variables, function = _compiled(energy)
    if not isinstance(stretches, np.ndarray):
        stretches = np.array(np.broadcast_arrays(*stretches))
    squares = stretches * stretches
    a, b, c = squares[0], squares[1], squares[2]
    i1 = a + b + c
    deformed = [_deformed(fibre, values, stretches, gradients) for fibre in fibres]
    pairs = {name: (deformed[j], deformed[k]) for name, (j, k) in fibre_pairs(energy).items()}

    arguments = [values[name] for name in parameters]
    for name in variables:
        if name == "I1":
            arguments.append(np.maximum(i1 - 3.0, _LEAST_ABOVE_REST))
        elif name == "I2":
            arguments.append(np.maximum(a * b + b * c + c * a - 3.0, _LEAST_ABOVE_REST))
        elif name == "J":
            arguments.append(volume)
        elif name in pairs:
            u, v = pairs[name]
            arguments.append(u[0] * v[0] + u[1] * v[1] + u[2] * v[2])
        else:
            arguments.append(stretches[_STRETCH_AXES[name]])
    w, *derivatives = function(arguments)
    by = dict(zip(variables, derivatives, strict=True))

    shape = np.broadcast(w, i1, *[arguments[position] for position in function.unused]).shape
    # The axes of the parameters go between the three directions and the points.
    squares = squares.reshape((3,) + (1,) * (len(shape) - i1.ndim) + i1.shape)
    # Along each direction the stress is λ ∂W/∂λ = 2 λ² (∂W/∂I1 + (I1 − λ²) ∂W/∂I2) + λ ∂W/∂l.
    principal = np.empty((3, *shape))
    if "I2" in by:
        np.multiply(i1 - squares, by["I2"], out=principal)
        principal += by.get("I1", 0.0)
        principal *= squares + squares
    elif "I1" in by:
        np.multiply(squares + squares, by["I1"], out=principal)
    else:
        principal.fill(0.0)
    for name in by.keys() & _STRETCH_AXES:
        principal[_STRETCH_AXES[name]] += stretches[_STRETCH_AXES[name]] * by[name]
    dyads = [(by[name], u, v) for name, (u, v) in pairs.items()]

    # Past locking the derivative of a logarithm is finite again, but means nothing.
    is_finite = np.isfinite(w)
    if np.count_nonzero(is_finite) < is_finite.size:
        np.copyto(principal, np.nan, where=~is_finite)
    w = w if w.shape == shape else np.broadcast_to(w, shape)
    return State(w, principal, dyads, by.get("J", 0.0))


def _deformed(
    fibre: str, values: Mapping[str, Any], stretches: Floats, gradients: Floats | None
) -> Vector:
    """The vector F a, into which the deformation turns a fibre's unit vector a."""
    x, y, z = direction(fibre, values)
    if gradients is None:
        return [stretches[0] * x, stretches[1] * y, stretches[2] * z]
    if fibre == NORMAL:
        return [gradients[i, 2] for i in range(3)]
    return [gradients[i, 0] * x + gradients[i, 1] * y for i in range(3)]
