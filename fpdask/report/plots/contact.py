"""Drawing a button or an indentation: its force against the depth, and its deformed section."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from fpdask.arrays import Floats
from fpdask.discovery.contact.shapes import usual_formula
from fpdask.experiments.specimen.axisymmetric import Button
from fpdask.experiments.specimen.section import section_of
from fpdask.report.plots.figure import COLOURS, DOTS, FAINT, INK, label, new_figure
from fpdask.results.records import DataSummary
from fpdask.results.result import Result

_SHOWN_APPROACH = 0.6  # of the depth. The record's own picture has all of it.
_MOST_LARGE_DOTS = 200
_BODY, _MESH, _TOOL = "#dbe9f4", "#7f9bb3", "#aab2bb"
# The picture of an indentation reaches this many radii of its contact to either side.
_SHOWN_CONTACT_RADII = 3.0


def draw_test(main: Axes, below: Axes, result: Result, data: DataSummary) -> None:
    """Draw the force without its baseline on ``main``, and the residuals ``below``."""
    assert result.specimen is not None and result.specimen.shape is not None
    deepest = _deepest(result)
    for number, curve in enumerate(result.curves):
        is_shown = (curve.predicted != 0) | (np.abs(curve.load) < _SHOWN_APPROACH * abs(deepest))
        depth, measured, model = (
            x[is_shown] for x in (curve.load, curve.measured, curve.predicted)
        )
        dots: dict[str, Any] = DOTS | {"color": COLOURS[number % len(COLOURS)]}
        if len(depth) > _MOST_LARGE_DOTS:
            dots["markersize"] = 2.5
        main.plot(depth, measured, label=label(curve.run or "measured"), **dots)
        main.plot(depth, model, color=INK, linewidth=1.3, label=None if number else "model")
        below.plot(depth, measured - model, **dots)
    depths = np.concatenate([curve.load[curve.predicted != 0] for curve in result.curves])
    depths = np.linspace(min(depths.min(), 0), max(depths.max(), 0))
    name, forces = usual_formula(result.specimen.shape, depths)
    style: dict[str, Any] = {"color": INK, "linewidth": 0.9, "linestyle": "--", "scaley": False}
    main.autoscale_view()
    main.plot(depths, result.shear_modulus * forces, label=f"{name}, at this modulus", **style)
    below.set_xlabel("travel from the contact (mm)")
    main.set_ylabel(label("force", data.unit))


def pictures(result: Result) -> Iterator[tuple[Figure, str]]:
    """The report's further picture, with its caption."""
    specimen = result.specimen
    assert specimen is not None and specimen.shape is not None
    shape = specimen.shape
    load = float(np.clip(_deepest(result), specimen.loads.min(), specimen.loads.max()))
    section = section_of(specimen, result.material, load)
    figure = new_figure(7.5, 4.2)
    axes = figure.subplots()
    axes.add_collection(PolyCollection(list(section.cells_at_rest), color=FAINT, alpha=0.35, lw=0))
    axes.add_collection(
        PolyCollection(list(section.cells), facecolor=_BODY, edgecolor=_MESH, linewidth=0.35)
    )
    if isinstance(shape, Button):
        for face in section.tools:
            _draw_platen(axes, face, thickness=0.04 * shape.diameter)
        axes.autoscale_view()
    else:
        axes.fill(*section.tools[0].T, facecolor=_TOOL, edgecolor=INK, linewidth=1)
        touched = shape.radius
        if shape.tip == "sphere":
            touched = min(touched, np.sqrt(shape.radius * load))
        width = _SHOWN_CONTACT_RADII * touched
        bottom = min(shape.thickness or np.inf, load + 0.6 * width)
        axes.set(xlim=(-width, width), ylim=(-bottom, 0.3 * width))
    axes.set(aspect="equal", xlabel="from the axis (mm)", ylabel="height (mm)")
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title(f"travel {load:.4g} mm", fontsize=10)
    yield figure, "A section through the deformed body that the model predicts."


def _draw_platen(axes: Axes, face: Floats, thickness: float) -> None:
    x, y = face.T
    axes.fill_between(x, y, y + np.sign(y) * thickness, facecolor=_TOOL, edgecolor=INK, linewidth=1)


def _deepest(result: Result) -> float:
    depths = np.concatenate([curve.load[curve.predicted != 0] for curve in result.curves])
    return float(depths[np.abs(depths).argmax()])
