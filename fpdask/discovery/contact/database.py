"""The database that is built for a button or an indentation if the user gives none."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fpdask.arrays import Floats
from fpdask.database.cache import cached_database
from fpdask.database.spec import Spec, load_spec
from fpdask.discovery.choices import Choices
from fpdask.discovery.contact.shapes import Shape, typical_strain
from fpdask.errors import FpdaskError
from fpdask.experiments.specimen.axisymmetric import Button, name_of, shape_to_table
from fpdask.materials.energies.catalogue import BUILT_IN, is_built_in
from fpdask.materials.energies.model import VOLUMETRIC, Model, with_ranges
from fpdask.materials.material import material_of
from fpdask.materials.properties.stability import shear_moduli
from fpdask.wording import option

# One curve determines a modulus and one measure of stiffening, so models with more parameters are
# built only if they are named. A thin button's curve also has to give the bulk modulus.
_MODELS = ("neo_hooke", "blatz_ko", "mooney_rivlin", "demiray", "gent", "ogden", "arruda_boyce")
_MODELS_OF_A_THIN_BUTTON = ("neo_hooke", "mooney_rivlin", "yeoh")
# From this diameter over height on, a bulk modulus of 1,000 shear moduli lowers the force by 1 %.
_THIN_BUTTON = 6.0
_BULK_OVER_SHEAR = (50.0, 1e5)  # from a Poisson's ratio of 0.49 to where no button can tell

# A curve that goes too deep is cut, unless less than this share of its depth would be left.
_LEAST_SHARE_OF_THE_DEPTH = 0.4

_LOADS = 16
_TOLERANCE = 3e-3  # a finer one would have to follow the ripple of the contact
# A database goes to the deepest travel that converges, over a power of this. Similar curves then
# share one, and its materials stiffen by about the right amount within the measured range.
_STEP_BETWEEN_DEPTHS = math.sqrt(2)
_MARGIN_OF_A_DEPTH = 1.1  # on its first estimate
# Along an axis, neighbouring entries then give moduli that differ by a per cent or two. Ogden's
# exponent and the bulk modulus have the widest ranges, and get the first count.
_MANY_VALUES, _VALUES, _VALUES_OF_TWO_AXES = 150, 40, 30


def own_database(
    shape: Shape, travels: tuple[float, float], choices: Choices
) -> tuple[xr.Dataset, Path | None]:
    """The database that reaches the lowest and the highest travel, and its file in the cache."""
    check_depth(travels, shape.travel_range(), f"that converges for {shape}")
    loads = _loads(shape, travels)
    defaults = [
        BUILT_IN[name] for name in (_MODELS_OF_A_THIN_BUTTON if is_thin(shape) else _MODELS)
    ]
    wanted = defaults if choices.models is None else choices.named_models(None)
    # The usual database serves any choice among its models, if it is there already.
    is_among_them = all(model in defaults and not model.ranges for model in wanted)
    also = [_spec(shape, loads, defaults)] if is_among_them and wanted != defaults else []
    return cached_database(_spec(shape, loads, wanted), name_of(shape), str(shape), also=also)


def is_far_too_deep(travel: Any, limit: float) -> Any:
    return abs(limit) < _LEAST_SHARE_OF_THE_DEPTH * np.abs(travel)


def check_depth(travels: tuple[float, float], limits: tuple[float, float], which: str) -> None:
    """Raise if a curve goes so far past the limits that a size or a unit must be wrong."""
    for travel, limit in zip(travels, limits, strict=True):
        if is_far_too_deep(travel, limit):
            raise FpdaskError(
                f"the curve goes {abs(travel):.3g} mm past its contact, far beyond the range "
                f"{which}, which is {limits[0]:.3g} to {limits[1]:.3g} mm. Check that the sizes "
                "are in mm and the travel has the right unit, or give only the curve's first part."
            )


def is_thin(shape: Shape) -> bool:
    return isinstance(shape, Button) and shape.diameter >= _THIN_BUTTON * shape.height


def _loads(shape: Shape, travels: tuple[float, float]) -> Floats:
    """Even steps in the variable of the polynomials, on each side that was measured."""
    steps = np.arange(1, _LOADS + 1) / _LOADS
    steps = steps if isinstance(shape, Button) else steps**2
    sides = []
    for travel, limit in zip(travels, shape.travel_range(), strict=True):
        if travel:
            spare = math.log(limit / (_MARGIN_OF_A_DEPTH * travel), _STEP_BETWEEN_DEPTHS)
            sides.append(steps * limit / _STEP_BETWEEN_DEPTHS ** max(math.floor(spare), 0))
    return np.concatenate(sides)


def _spec(shape: Shape, loads: Floats, models: Sequence[Model]) -> Spec:
    strain = max(typical_strain(shape, load) for load in (loads.min(), loads.max()))
    grids = [each for model in models for each in _with_ranges(model, strain, is_thin(shape))]
    experiment = {
        "kind": "specimen",
        "shape": shape_to_table(shape),
        "loads": [float(f"{load:.6g}") for load in loads * (1 - 1e-5)],
    }
    return load_spec({"experiment": experiment, "models": grids, "tolerance": _TOLERANCE})


def _with_ranges(model: Model, strain: float, is_compressible: bool) -> Iterator[Model]:
    """A model once for each of its grids. Ranges that it brings along are used as they are."""
    if model.ranges or not is_built_in(model):
        grids = [dict.fromkeys(model.stiffness[:1], 1.0) | dict(model.ranges)]
    elif not (grids := _built_in_axes(strain, is_compressible).get(model.name, [])):
        raise FpdaskError(
            f"a database of a button or an indentation is not built with {model.name} unasked. "
            f"Give it ranges in a spec, and name that database with {option('db')}."
        )
    for axes in grids:
        if is_compressible and VOLUMETRIC not in axes:
            middle = {name: np.median(axes[name]) for name in model.parameters}
            modulus = float(shear_moduli(material_of(model, middle)))
            least, most = (ratio * modulus / 2 for ratio in _BULK_OVER_SHEAR)
            count = _MANY_VALUES if len(model.parameters) == 1 else 2 * _VALUES_OF_TWO_AXES
            axes = axes | {VOLUMETRIC: _steps(least, most, count)}
        yield with_ranges(model, axes)


def _built_in_axes(strain: float, is_compressible: bool) -> dict[str, list[dict[str, Any]]]:
    """Each range runs from a nearly neo-Hookean material to as much stiffening as still converges.

    As in homogeneous tests, a shape parameter acts through its product with the strain. Corners
    stretch far more than the typical strain, so the models that lock have short ranges.
    """
    x = math.exp(2 * strain) + 2 * math.exp(-strain) - 3  # I1 − 3
    one, two = _VALUES_OF_TWO_AXES if is_compressible else _VALUES, _VALUES_OF_TWO_AXES
    exponents = _steps(0.5, max(5 / strain, 8), two if is_compressible else _MANY_VALUES)
    yeoh = {"c10": 1.0, "c20": _steps(0.01 / x, 3 / x, two), "c30": 0.0}
    if not is_compressible:
        yeoh["c30"] = _steps(0.003 / x**2, 1 / x**2, two)
    return {
        "neo_hooke": [{"c10": 1.0}],
        "blatz_ko": [{"c01": 1.0}],
        "mooney_rivlin": [{"c10": 1.0, "c01": _steps(0.01, 10, one)}],
        "demiray": [{"theta": 1.0, "alpha": _steps(0.01 / x, 2 / x, one)}],
        "gent": [{"theta": 1.0, "alpha": _steps(0.01 / x, 0.2 / x, one)}],
        "ogden": [{"theta": 1.0, "alpha": each} for each in (exponents, [-x for x in exponents])],
        "yeoh": [yeoh],
        "arruda_boyce": [{"mu": 1.0, "lambda_m": _steps(1, 8, one)}],
        "carroll": [
            {
                "c1": 1.0,
                "c4": _steps(1e-3 / (x + 3) ** 3, 3 / (x + 3) ** 3, two),
                "c2": _steps(0.1, 20, two),
            }
        ],
        "extended_tube": [
            {
                "gc": 1.0,
                "delta": _steps(math.sqrt(0.01 / x), math.sqrt(0.15 / x), two),
                "ge": _steps(0.05, 5, two),
                "beta": 0.2,
            }
        ],
    }


def _steps(low: float, high: float, count: int) -> list[float]:
    """Even steps in the logarithm, to four digits, which are the same on every processor."""
    return [float(f"{value:.4g}") for value in np.geomspace(low, high, count)]
