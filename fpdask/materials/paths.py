"""Paths of deformation, and the standard modes that most of them follow."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from fpdask.arrays import Floats

SIMPLE_SHEAR = "simple_shear"
# For each mode without shear, the second stretch as a power of the first.
_LATERAL = {"uniaxial": -0.5, "equibiaxial": 1.0, "pure_shear": 0.0}
MODES = (*_LATERAL, SIMPLE_SHEAR)

Component = tuple[int, int]
_NORMAL: tuple[Component, ...] = ((0, 0), (1, 1), (2, 2))
_SHEAR: tuple[Component, ...] = ((0, 1), (0, 2), (1, 2))
SYMMETRIC = _NORMAL + _SHEAR  # the six components of a symmetric tensor


@dataclass(frozen=True, eq=False)
class Path:
    """Deformation gradients that keep the volume, over (3, 3, …, point), and when each is met.

    With a ``time`` the path is a history. Its gradients are then over (3, 3, point), start at
    rest, and lie close enough together for straight steps between them.

    With a ``volume``, they are the isochoric part of the deformation. The whole gradients are
    larger by the cube root of that ratio.
    """

    gradients: Floats
    time: Floats | None = None
    volume: Floats | None = None

    @classmethod
    def stretched(cls, first: Floats, second: Floats) -> "Path":
        """The path with these stretches along the first two axes, and no shear."""
        gradients = np.zeros((3, 3, *np.broadcast_shapes(first.shape, second.shape)))
        gradients[0, 0], gradients[1, 1], gradients[2, 2] = first, second, 1 / (first * second)
        return cls(gradients)

    @classmethod
    def sheared(cls, shears: Floats, i: int = 0, j: int = 1) -> "Path":
        """The path F = I + γ e_i ⊗ e_j, for each shear γ."""
        gradients = np.multiply.outer(np.eye(3), np.ones(shears.shape))
        gradients[i, j] = shears
        return cls(gradients)

    @classmethod
    def of_mode(cls, mode: str, loads: Floats) -> "Path":
        """One of `MODES`, at these stretches or shears. The third direction carries no load."""
        if mode == SIMPLE_SHEAR:
            return cls.sheared(loads)
        return cls.stretched(loads, loads ** _LATERAL[mode])

    def swollen(self, strains: Mapping[int, Floats]) -> "Path":
        """The path with a further logarithmic strain along some axes, which it does not shear.

        A strain of NaN makes the volume NaN, and leaves the gradients finite.
        """
        log_volume = np.sum(list(strains.values()), axis=0)
        is_known = np.isfinite(log_volume)
        exponents = [strains.get(axis, 0.0) - log_volume / 3 for axis in range(3)]
        factors = np.exp(np.where(is_known, exponents, 0.0))
        gradients = [[self.gradients[i, j] * factors[j] for j in range(3)] for i in range(3)]
        swollen = Path(np.array(gradients), self.time, np.exp(log_volume))
        stretches, directions = self.principal
        if directions is not None:
            # The principal directions stay, which spares a decomposition for every material.
            along = [sum(directions[i, k] ** 2 * factors[i] for i in range(3)) for k in range(3)]
            scaled = np.array([stretches[k] * along[k] for k in range(3)])
            vars(swollen)["principal"] = scaled, directions
        return swollen

    def stretch(self, axis: int) -> Floats:
        """The whole stretch along an axis."""
        isochoric = self.gradients[axis, axis]
        return isochoric if self.volume is None else isochoric * np.cbrt(self.volume)

    @property
    def shear_plane(self) -> Component | None:
        """The component of the gradients that a simple shear changes, if there is one."""
        return next((at for at in permutations(range(3), 2) if self.gradients[at].any()), None)

    @cached_property
    def principal(self) -> tuple[Floats, Floats | None]:
        """The principal stretches over (3, …), and their directions as columns.

        The directions are None if they are the axes.
        """
        if not self.gradients[~np.eye(3, dtype=bool)].any():
            return np.einsum("ii...->i...", self.gradients), None
        directions, stretches, _ = np.linalg.svd(np.moveaxis(self.gradients, (0, 1), (-2, -1)))
        return np.moveaxis(stretches, -1, 0), np.moveaxis(directions, (-2, -1), (0, 1))

    # The rest serves the inelastic laws. In a test most components of a symmetric tensor are zero,
    # so a tensor along a history is an array over (…, component, point) of only the others.

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """The components that an isotropic material's stress can have. The normal ones lead."""
        sheared = tuple(
            (i, j) for i, j in _SHEAR if self.gradients[i, j].any() or self.gradients[j, i].any()
        )
        # Shears in two planes combine to one in the third.
        return _NORMAL + sheared if len(sheared) < 2 else SYMMETRIC

    def as_matrices(self, tensor: Floats) -> Floats:
        """Turn a tensor over (…, component, point) into one over (…, 3, 3, point)."""
        rows, columns = np.transpose(self.components)
        matrices = np.zeros((*tensor.shape[:-2], 3, 3, tensor.shape[-1]))
        matrices[..., rows, columns, :] = matrices[..., columns, rows, :] = tensor
        return matrices

    def as_components(self, matrices: Floats) -> Floats:
        """The inverse of `as_matrices`."""
        rows, columns = np.transpose(self.components)
        return matrices[..., rows, columns, :]

    @cached_property
    def cauchy_green(self) -> Floats:
        """All the `SYMMETRIC` components of C = Fᵀ F, over (6, point)."""
        columns = self.gradients.swapaxes(0, 1)
        return np.array([(columns[i] * columns[j]).sum(axis=0) for i, j in SYMMETRIC])

    def pushed_forward(self, tensor: Floats) -> Floats:
        """F T Fᵀ, which turns a second Piola-Kirchhoff stress into a Cauchy stress."""
        return _mapped(self._forward_map, tensor)

    def pulled_back(self, tensor: Floats) -> Floats:
        """F⁻¹ T F⁻ᵀ, the inverse of `pushed_forward`."""
        return _mapped(self._backward_map, tensor)

    @cached_property
    def _forward_map(self) -> Floats:
        return self._map_of(self.gradients)

    @cached_property
    def _backward_map(self) -> Floats:
        # Without a change of volume, each row of F⁻¹ is the cross product of two columns of F.
        first, second, third = self.gradients.swapaxes(0, 1)
        pairs = (second, third), (third, first), (first, second)
        return self._map_of(np.array([np.cross(a, b, axis=0) for a, b in pairs]))

    def _map_of(self, a: Floats) -> Floats:
        """The linear map from the components of T to those of A T Aᵀ, at each point.

        It is over (component, component, point). Without shear it only scales each component, and
        is over (component, point).
        """
        if self.components == _NORMAL:
            return np.array([a[i, i] ** 2 for i in range(3)])

        def factor(i: int, j: int, k: int, n: int) -> Floats:
            # A shear component stands for both T_kn and T_nk.
            return a[i, k] * a[j, n] + (a[i, n] * a[j, k] if k != n else 0)

        return np.array([[factor(*to, *of) for of in self.components] for to in self.components])


def principal_shear(shears: Floats, plane: Component = (0, 1)) -> tuple[Floats, Floats]:
    """The principal stretches of a simple shear, and their directions at rest as a matrix's rows.

    It is a pure shear with λ − 1/λ = γ, along a direction whose slope at rest is λ. The axis across
    the plane keeps its place.
    """
    (i, j), stretch = plane, np.exp(np.arcsinh(shears / 2))
    stretches, frame = (
        np.ones((3, *shears.shape)),
        np.multiply.outer(np.eye(3), np.ones_like(shears)),
    )
    stretches[i], stretches[j] = stretch, 1 / stretch
    cosine, sine = 1 / np.hypot(1, stretch), stretch / np.hypot(1, stretch)
    frame[i, i], frame[i, j], frame[j, i], frame[j, j] = cosine, sine, sine, -cosine
    return stretches, frame


def _mapped(linear_map: Floats, tensor: Floats) -> Floats:
    if linear_map.ndim == 2:
        return linear_map * tensor
    return np.einsum("ijp,...jp->...ip", linear_map, tensor)
