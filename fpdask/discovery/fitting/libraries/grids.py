"""Parameter grids that suit a measurement's own stretches.

A shape parameter acts through its product with the largest strain measure of the data, so the
ranges are set in those products: brain at 10 % and silicone at 1,600 % get the same choice of
curve shapes. docs/internals/fitting.md lists the ranges. Each runs from where the model is another,
simpler one, to where all its stress falls on the last points.
"""

from collections.abc import Iterable

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.spec import Grid, grid_of
from fpdask.materials.energies.catalogue import BUILT_IN, is_built_in
from fpdask.materials.energies.model import VOLUMETRIC, Model, with_ranges

_ONE = np.ones(1)
_ZERO = np.zeros(1)
# Steps of at most 2.5 %, on numbers that people would type.
_MANTISSAS = np.concatenate([np.arange(100, 200, 2), np.arange(200, 500, 5), range(500, 1000, 10)])
_LARGEST_OGDEN_EXPONENT = 200.0  # which the strains of 1 % or less would otherwise pass


def model_grids(models: Iterable[Model], stretches: Floats) -> tuple[Grid, ...]:
    """A grid for each whole model. Ranges that a model brings along are used as they are."""
    axes = _built_in_axes(stretches)
    return tuple(
        Grid(model, axes[model.name]) if _is_plain(model) else _own_grid(model) for model in models
    )


def term_grids(models: list[Model], stretches: Floats) -> tuple[Grid, ...]:
    """The single terms of each model: one stiffness is 1 and the others are 0."""
    grids = []
    # The extended tube's two terms add nothing to Gent's and Ogden's.
    others = [model for model in models if model != BUILT_IN["extended_tube"]]
    for grid in model_grids(others or models, stretches):
        stiffness = grid.model.stiffness
        for active in stiffness:
            alone = {name: _ONE if name == active else _ZERO for name in stiffness}
            grids.append(Grid(grid.model, {**grid.axes, **alone}))
    return tuple(grids)


def _is_plain(model: Model) -> bool:
    return is_built_in(model) and not model.ranges


def _own_grid(model: Model) -> Grid:
    # A stiffness that is given no range only sets the scale.
    ranges = dict.fromkeys(model.stiffness[:1], 1.0) | dict(model.ranges)
    ranges.pop(VOLUMETRIC, None)
    return grid_of(with_ranges(model, ranges), compressible=False)


def _built_in_axes(stretches: Floats) -> dict[str, dict[str, Floats]]:
    i1 = float(np.sum(stretches**2, axis=0).max())
    x = i1 - 3  # the strain measure of the models in I1
    i2_over_i1 = float(np.sum(stretches**-2, axis=0).max()) / i1
    near_locking = 1 - np.geomspace(0.2, 1e-3, 80)
    gent = np.concatenate([_round_steps(0.01 / x, 0.8 / x), near_locking / x])
    exponents = [
        _round_steps(0.1, min(25 / abs(np.log(extreme)), _LARGEST_OGDEN_EXPONENT))
        for extreme in (stretches.min(), stretches.max())
    ]
    return {
        "neo_hooke": {"c10": _ONE},
        "blatz_ko": {"c01": _ONE},
        "mooney_rivlin": {"c10": _ONE, "c01": _round_steps(1e-3 / max(1, i2_over_i1), 100)},
        "demiray": {"theta": _ONE, "alpha": _round_steps(0.01 / x, 20 / x)},
        "gent": {"theta": _ONE, "alpha": gent},
        "holzapfel": {"theta": _ONE, "alpha": _round_steps(0.01 / x**2, 20 / x**2)},
        "ogden": {"theta": _ONE, "alpha": np.concatenate([-exponents[0][::-1], exponents[1]])},
        "yeoh": {
            "c10": _ONE,
            "c20": 0.3 * np.sinh(np.arange(-30, 91) / 14) / x,
            "c30": 0.2 * np.sinh(np.arange(-15, 91) / 12) / x**2,
        },
        "arruda_boyce": {"mu": _ONE, "lambda_m": _round_steps(1, 5 * np.sqrt(i1))},
        "carroll": {
            "c1": _ONE,
            "c4": 0.02 * np.sinh(np.arange(60) / 8) / i1**3,
            "c2": 0.1 * np.sinh(np.arange(60) / 8),
        },
        "extended_tube": {
            "gc": _ONE,
            "delta": np.sqrt(np.linspace(0.01, 0.85, 43) / x),
            "ge": 0.05 * np.sinh(np.arange(1, 40) / 7),
            "beta": np.array([0.2, 0.5, 1.0]),
        },
    }


def _round_steps(low: float, high: float) -> Floats:
    """Round numbers from ``low`` to ``high``, nearly evenly spaced in the logarithm."""
    decades = range(int(np.floor(np.log10(low))) - 2, int(np.ceil(np.log10(high))))
    steps = np.concatenate(
        [_MANTISSAS * 10.0**power if power >= 0 else _MANTISSAS / 10.0**-power for power in decades]
    )
    return steps[(steps >= low) & (steps <= high)]


def coarsened(grid: Grid, most: int) -> Grid:
    """The grid with about ``most`` values along each axis that varies, from end to end."""
    axes = {}
    for name, axis in grid.axes.items():
        rows = np.linspace(0, len(axis) - 1, most).round().astype(int)
        axes[name] = axis[np.unique(rows)]
    return Grid(grid.model, axes)
