"""Interpolating a full field to a specimen's markers."""

import numpy as np

from fpdask.arrays import Floats
from fpdask.measurements.records import Curve, Field


def at_markers(field: Field, markers: Floats) -> tuple[Curve, ...]:
    """The curves ux_0, …, uy_0, … of ``markers``; NaN outside the field."""
    from scipy.interpolate import griddata

    loads = np.unique(field.load)
    steps = [field.load == load for load in loads]
    values = np.array([griddata(field.position[s], field.displacement[s], markers) for s in steps])
    return tuple(
        Curve(f"{name}_{marker}", loads, values[:, marker, axis])
        for axis, name in enumerate(("ux", "uy"))
        for marker in range(len(markers))
    )
