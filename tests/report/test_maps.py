"""The summary and the picture of a map's results, whatever its dimensions."""

import numpy as np
import pytest
import xarray as xr

from fpdask.report.map_summary import map_summary
from fpdask.report.plots.maps import plot_map


def results(**coords):
    shape = [len(labels) for labels in coords.values()]
    values = xr.DataArray(1.0 + np.arange(np.prod(shape)).reshape(shape), coords, list(coords))
    numbers = {
        name: values.assign_attrs(long_name=name) for name in ("shear_modulus", "contact", "r2")
    }
    texts = {
        "model": values.copy(data=np.full(shape, "ogden")),
        "reason": values.copy(data=np.full(shape, "")),
    }
    return xr.Dataset(numbers | texts, attrs={"test": "a tip"})


def test_a_grid_is_drawn_in_the_order_of_its_positions():
    [mesh] = plot_map(results(y=[0, 1], x=[3, 1, 2])).axes[0].collections
    assert mesh.get_array().tolist() == [[2, 3, 1], [5, 6, 4]]


@pytest.mark.parametrize(
    "coords",
    [
        {"y": [5], "x": [1, 2, 3]},
        {"y": [0, 1], "x": ["a", "b"]},
        {"day": [1, 2], "y": [0, 1], "x": [0, 1]},
    ],
)
def test_each_curve_has_a_place_of_its_own_in_the_picture(coords):
    found = results(**coords)
    [points] = plot_map(found).axes[0].collections
    assert len(np.unique(points.get_offsets(), axis=0)) == found["model"].size


def test_cells_that_were_not_measured_count_as_no_curves():
    found = results(y=[0, 1], x=[0, 1])
    measured = found["shear_modulus"] < 2
    found = found.assign_coords(measured=measured).assign(
        shear_modulus=found["shear_modulus"].where(measured),
        reason=found["reason"].where(measured, "no data"),
    )
    text = map_summary(found)
    assert "Map of 1 curve (2 y × 2 x)" in text and "Not measured: 3 cells" in text
    assert "no data" not in text
