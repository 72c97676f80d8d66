"""What the kernels ask of an element. Each file of `elements/` gives its own versions.

An element with *constraints* keeps their multipliers in the field, after the displacements, and
their errors at the same places of the forces. It condenses them, so the matrix is always that of
the displacements alone. An element without constraints needs only the first two functions.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeAlias

from fpdask.experiments.solver.kernels.cholesky import Numbers
from fpdask.experiments.solver.kernels.jit import Function, by_first_argument
from fpdask.experiments.solver.kernels.lanes import Lanes
from fpdask.experiments.solver.kernels.workspace import Workspace

Elements: TypeAlias = Any  # the named tuple of one kind of element
_VERSIONS: dict[Function, dict[type, Function]] = defaultdict(dict)


def _for_each_element(default: Function) -> Function:
    return by_first_argument(_VERSIONS[default], default)


def implements(function: Function, table: type) -> Callable[[Function], Function]:
    """Register the version of one of these functions for the element that has this table."""
    return lambda version: _VERSIONS[function].setdefault(table, version)


@_for_each_element
def assemble_forces(elements: Elements, work: Workspace) -> Lanes:
    """Fill the forces and return the energy, which is not finite if an element inverts or locks."""
    raise NotImplementedError


@_for_each_element
def assemble_tangent(elements: Elements, work: Workspace, shift: Lanes, matrix: Numbers) -> None:
    """Fill the lower triangle of the tangent matrix, stored as `cholesky.py` describes.

    Each element also adds a Laplacian of ``shift`` times its own stiffness. A large enough shift
    makes the matrix positive definite.
    """
    raise NotImplementedError


@_for_each_element
def has_constraints(elements: Elements) -> float:
    """1 if the element has constraints, and else 0."""
    return 0.0


@_for_each_element
def constraint_error(elements: Elements, work: Workspace) -> Lanes:
    """How far the latest forces' field is from its constraints, relative to its displacements."""
    return 0.0


@_for_each_element
def is_factor_valid(elements: Elements, work: Workspace) -> Lanes:
    """The mask of where the same constraints are active as in the latest tangent."""
    return 1.0


@_for_each_element
def is_resolved(elements: Elements, work: Workspace) -> Lanes:
    """The mask of where the latest forces' field keeps its constraints between their points."""
    return 1.0


@_for_each_element
def condense(elements: Elements, work: Workspace, vector: Numbers) -> None:
    """Move the constraints' part of a right-hand side on to the nodes, for the latest tangent."""


@_for_each_element
def recover(elements: Elements, work: Workspace, vector: Numbers) -> None:
    """Complete a solution, whose displacements are known, by the changes of the multipliers."""
