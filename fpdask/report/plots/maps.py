"""Drawing the results of a map of curves."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from fpdask.arrays import Floats
from fpdask.files import PathLike
from fpdask.report.plots.figure import COLOURS, INK, label, new_figure, save_figure, styled

_EMPTY = "#eef1f4"  # behind the cells that have no answer
_WIDE_RANGE = 5.0  # moduli that differ by more than this factor get a logarithmic scale
_MOST_ELONGATION = 4.0  # a longer map, if drawn to scale, leaves no room for its colour bar
_MODEL_COLOURS = (*COLOURS, "#f0e442", INK, "#8c6d31", "#7b4173", "#999999")


def plot_map(found: xr.Dataset, path: PathLike | None = None, *, overwrite: bool = False) -> Figure:
    """The shear modulus, the travel at first touch, R² and the model of each curve."""
    found = found.squeeze()
    found = found.sortby([dim for dim in found.dims if _is_a_position(found, dim)])
    figure = new_figure(10, 7.6)
    figure.set_layout_engine("compressed")  # so that a colour bar is as high as its map
    *panels, last = figure.subplots(2, 2).ravel()
    colours = {"shear_modulus": "viridis", "contact": "cividis", "r2": "magma"}
    for axes, (name, cmap) in zip(panels, colours.items(), strict=True):
        values = found[name].values
        norm = _norm(values, may_be_logarithmic=name == "shear_modulus")
        bar = figure.colorbar(_draw(axes, found[name], values, norm=norm, cmap=cmap), ax=axes)
        if isinstance(norm, LogNorm):
            bar.locator = LogLocator(subs=(1, 2, 5))
            bar.formatter, bar.minorformatter = StrMethodFormatter("{x:g}"), NullFormatter()
        else:
            bar.ax.ticklabel_format(useOffset=False)
        axes.set_title(_title(found[name]), fontsize=10)

    models, numbers = np.unique(np.append("", found["model"].values), return_inverse=True)
    codes = np.where(numbers > 0, numbers, np.nan)[1:].reshape(found["model"].shape)
    count = max(len(models) - 1, 1)
    scale = {
        "norm": Normalize(0.5, count + 0.5),
        "cmap": ListedColormap(np.resize(_MODEL_COLOURS, count).tolist()),
    }
    bar = figure.colorbar(_draw(last, found["model"], codes, **scale), ax=last)
    bar.set_ticks(list(range(1, len(models))), labels=[label(name) for name in models[1:]])
    last.set_title("model", fontsize=10)
    figure.suptitle(label(found.attrs["test"].capitalize()), fontweight="bold", fontsize=11)
    return save_figure(figure, path, overwrite=overwrite)


def _norm(values: Floats, *, may_be_logarithmic: bool) -> Normalize:
    known = values[np.isfinite(values)]
    if not known.size:
        return Normalize(0, 1)
    low, high = known.min(), known.max()
    return (
        LogNorm(low, high)
        if may_be_logarithmic and high > _WIDE_RANGE * low
        else Normalize(low, high)
    )


def _title(variable: xr.DataArray) -> str:
    return label(str(variable.attrs.get("long_name", variable.name)), variable.attrs.get("units"))


def _is_a_position(found: xr.Dataset | xr.DataArray, name: Hashable) -> bool:
    return name in found.coords and found[name].dtype.kind in "fiu"


def _has_a_place_for_each(like: xr.DataArray) -> bool:
    """Whether x and y tell all curves apart, so that none would hide another."""
    if not (_is_a_position(like, "x") and _is_a_position(like, "y")):
        return False
    return {*like["x"].dims, *like["y"].dims} == set(like.dims)


def _draw(axes: Axes, like: xr.DataArray, values: Floats, **scale: Any) -> ScalarMappable:
    """On the grid, or at the curves' positions, or else one after another."""
    if like.ndim == 2 and all(like[dim].dtype.kind in "fiu" for dim in like.dims):
        y, x = (like[dim] for dim in like.dims)
        drawn: ScalarMappable = axes.pcolormesh(x, y, values, rasterized=True, **scale)
    elif _has_a_place_for_each(like):
        x, y, _ = xr.broadcast(like["x"], like["y"], like)
        drawn = axes.scatter(x.transpose(*like.dims), y.transpose(*like.dims), c=values, **scale)
    else:
        styled(axes).set_xlabel("curve")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.tick_params(labelleft=False)
        return axes.scatter(np.arange(values.size), values.ravel(), c=values.ravel(), **scale)
    axes.set(xlabel=_title(x), ylabel=_title(y), facecolor=_EMPTY)
    shorter, longer = sorted(np.ptp(each.values) for each in (x, y))
    if x.attrs.get("units") == y.attrs.get("units") and longer < _MOST_ELONGATION * shorter:
        axes.set_aspect("equal")
    axes.locator_params(nbins=5)
    axes.tick_params(labelsize=9)
    return drawn
