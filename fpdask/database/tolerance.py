"""How a database says that it has a tolerance, and which of its entries were interpolated."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from fpdask.arrays import Floats

# Releases that read only the first format would take interpolated entries for solved ones.
_FORMAT_WITH_TOLERANCE = 2
# Variables, and not attributes, so that they stay true when entries are selected or joined. Both
# are NaN for a solved entry, which is also what joining fills in for a database without them.
ERROR, TOLERANCE = "interpolation_error", "interpolation_tolerance"


def interpolation_columns(errors: Floats, tolerance: float) -> dict[str, Floats]:
    """The further variables of a build with a tolerance. A solved entry's error is NaN."""
    return {ERROR: errors, TOLERANCE: np.where(np.isnan(errors), np.nan, tolerance)}


def with_tolerance(attrs: Mapping[str, Any], tolerance: float | None) -> dict[str, Any]:
    """A database's attributes with this tolerance, if there is one, and a format that holds it."""
    if tolerance is None:
        return dict(attrs)
    version = max(attrs["fpdask_format"], _FORMAT_WITH_TOLERANCE)
    return {**attrs, "fpdask_format": version, "tolerance": tolerance}


def tolerance_in(attrs: Mapping[str, Any]) -> float | None:
    """The tolerance of a database. In the first format, that attribute can only be a user's own."""
    tolerance = attrs.get("tolerance")
    is_ours = attrs["fpdask_format"] >= _FORMAT_WITH_TOLERANCE and isinstance(tolerance, Real)
    return float(attrs["tolerance"]) if is_ours else None
