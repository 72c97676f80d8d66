"""Drawing a specimen as it is set up, and as a result deforms it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure, FigureBase
from matplotlib.path import Path

from fpdask.arrays import Floats
from fpdask.database.spec import SpecLike, load_spec
from fpdask.errors import FpdaskError
from fpdask.experiments.specimen import Specimen
from fpdask.experiments.specimen.axisymmetric import Indentation
from fpdask.experiments.specimen.boundaries import AXES, Boundary
from fpdask.experiments.specimen.geometry import interpolation
from fpdask.files import PathLike
from fpdask.report.plots.figure import COLOURS, DOTS, INK, label, new_figure, save_figure
from fpdask.results.records import DISPLACEMENTS, FORCES, DataSummary
from fpdask.results.result import Result

MAPS_WIDTH = 10.0
_MOST_NUMBERED, _MOST_DRAWN = 60, 24  # more markers than these would hide each other
_MOST_LARGE_DOTS = 200
_TIP_RADII_SHOWN = 5
_MESH_GREY = "#9aa5b1"


def plot_specimen(
    spec: SpecLike,
    path: PathLike | None = None,
    *,
    mesh: PathLike | None = None,
    overwrite: bool = False,
) -> Figure:
    """Draw a specimen's mesh, boundaries and markers, to check them before a long build.

    Parameters
    ----------
    spec
        A preset's name, the path of a TOML file, a dict or the result of `load_spec`.
    path
        A ``.png``, ``.svg`` or ``.pdf`` file to write.
    mesh
        A mesh file to use in place of the spec's own.
    overwrite
        Whether to replace an existing file.
    """
    specimen = load_spec(spec, mesh=mesh).experiment
    if not isinstance(specimen, Specimen):
        raise FpdaskError("homogeneous tests have no mesh to draw. Give the spec of a specimen.")
    figure, axes = _canvas(specimen.points)
    _draw_mesh(axes, specimen, specimen.points)
    for number, boundary in enumerate(specimen.boundaries):
        at, colour = specimen.points[boundary.nodes], COLOURS[number % len(COLOURS)]
        axes.plot(*at.T, "s", color=colour, markersize=4, label=_conditions(boundary))
        if any(boundary.motion.values()):
            direction = np.array([boundary.motion.get(axis, 0.0) for axis in (0, 1)])
            direction *= np.sign(specimen.loads[np.argmax(np.abs(specimen.loads))])
            arrow = 0.1 * _drawn_size(specimen) * direction / np.linalg.norm(direction)
            width = 0.006 * _drawn_size(specimen)
            axes.arrow(*at.mean(axis=0), *arrow, width=width, color=colour, zorder=3)
    if len(specimen.markers):
        axes.plot(*specimen.markers.T, "o", color=INK, markersize=4, label="markers", zorder=4)
    box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    numbered = specimen.markers if len(specimen.markers) <= _MOST_NUMBERED else ()
    for number, marker in enumerate(numbered):
        axes.annotate(str(number), marker, (4, 4), textcoords="offset points", fontsize=8, bbox=box)
    _draw_tool(axes, specimen, load=0.0)
    cells = sum(map(len, specimen.mesh.cell_outlines()))
    kind = "mixed cells" if specimen.is_mixed else "triangles"
    axes.set_title(
        f"{specimen.state}: {len(specimen.points):,} nodes, {cells:,} {kind}; "
        f"{len(specimen.loads)} loads from {specimen.loads[0]:g} to {specimen.loads[-1]:g}",
        fontsize=10,
    )
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return save_figure(figure, path, overwrite=overwrite)


def draw_test(main: Axes, below: Axes, result: Result, data: DataSummary) -> None:
    """Draw the forces or the displacements on ``main``, and their residuals ``below``."""
    assert result.specimen is not None
    forces, groups = result.specimen.force_names, defaultdict(list)
    for curve in result.curves:
        if (is_force := curve.quantity in forces) == (data.test == FORCES):
            groups[curve.quantity if is_force else curve.quantity[:2]].append(curve)
    for number, (name, curves) in enumerate(groups.items()):
        shown = [curves[i] for i in np.random.default_rng(0).permutation(len(curves))[:_MOST_DRAWN]]
        which = (
            "each marker" if len(shown) == len(curves) else f"{len(shown)} of {len(curves)} markers"
        )
        # NaN parts one curve from the next.
        load, measured, predicted = (
            np.concatenate([np.append(getattr(curve, column), np.nan) for curve in shown])
            for column in ("load", "measured", "predicted")
        )
        dots: dict[str, Any] = DOTS | {"color": COLOURS[number % len(COLOURS)]}
        if len(load) > _MOST_LARGE_DOTS:
            dots["markersize"] = 2.5
        name = name if data.test == FORCES else f"{name} of {which}"
        main.plot(load, measured, label=label(name), **dots)
        main.plot(load, predicted, color=INK, linewidth=1.3 if data.test == FORCES else 0.5)
        below.plot(load, measured - predicted, **dots)
    main.plot([], [], color=INK, linewidth=1, label="model")
    unit = next((each.unit for each in result.data if each.test == DISPLACEMENTS), None)
    below.set_xlabel(label("load", unit))
    main.set_ylabel(label(data.test.removesuffix("s"), data.unit))


def pictures(result: Result) -> Iterator[tuple[Figure, str]]:
    """The report's further pictures, each with its caption."""
    if result.field:
        figure = new_figure(MAPS_WIDTH, maps_height(result))
        draw_maps(figure, result)
        yield figure, "The measured and the predicted displacements, and their difference."
    yield _deformed_figure(result), "The deformed shape that the model predicts."


def maps_height(result: Result) -> float:
    """The height of the maps' panel, in inches."""
    assert result.specimen is not None
    width, height = np.ptp(result.specimen.points, axis=0)
    return 1.3 + 2 * float(np.clip(2.4 * height / width, 0.9, 3.6))


def draw_maps(figure: FigureBase, result: Result) -> None:
    """Each point's ux and uy, the model's there, and their difference, on the body at rest."""
    specimen, field = result.specimen, result.field
    assert specimen is not None and field is not None
    nodal = _field_at(result, field.load)
    predicted = interpolation(specimen.mesh, field.position)[0] @ nodal
    unit = next((each.unit for each in result.data if each.test == DISPLACEMENTS), None)
    cells = _cells(field.position, specimen.mesh.size)
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for axis, row in enumerate(grid):
        measured, model, name = field.displacement[:, axis], predicted[:, axis], f"u{AXES[axis]}"
        both, gap = np.nan_to_num([measured, model]), np.nan_to_num(measured - model)
        scale = {"cmap": "viridis", "clim": (both.min(), both.max())}
        most = np.quantile(np.abs(gap), 0.99) or 1
        _draw_map(row[0], specimen, cells, measured, f"measured {name}", **scale)
        same = _draw_map(row[1], specimen, cells, model, f"predicted {name}", **scale)
        signed = {"cmap": "RdBu_r", "clim": (-most, most)}
        differing = _draw_map(row[2], specimen, cells, gap, "measured − predicted", **signed)
        for colours, beside in ((same, row[:2]), (differing, row[2])):
            bar = figure.colorbar(colours, ax=beside, shrink=0.85, aspect=14)
            bar.set_label(label(name, unit), fontsize=9)
            bar.ax.tick_params(labelsize=8)
    figure.suptitle(label(f"Displacements at a load of {field.load:.4g} {unit or ''}"), fontsize=10)


def _cells(points: Floats, size: float) -> Floats:
    """A square about each point, so that lost points show as gaps."""
    from fpdask.measurements.dic.registration.markers import point_spacing

    half = 0.53 * min(point_spacing(points @ [1, 1j]) or size, size / 12)
    return points[:, None] + half * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def _draw_map(
    axes: Axes, specimen: Specimen, cells: Floats, values: Floats, title: str, **scale: Any
) -> PolyCollection:
    squares = PolyCollection(list(cells), array=values, linewidths=0, rasterized=True, **scale)
    axes.add_collection(squares)
    body = Path.make_compound_path_from_polys(specimen.points[specimen.triangles])
    squares.set_clip_path(body, axes.transData)
    _draw_outline(axes, specimen, specimen.points, color=INK, linewidth=0.8)
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_title(title, fontsize=9)
    axes.tick_params(labelsize=8)
    axes.spines[:].set_visible(False)
    return squares


def _field_at(result: Result, load: float) -> Floats:
    assert result.specimen is not None
    return result.specimen.with_loads(np.array([load])).fields(result.material)[0]


def _deformed_figure(result: Result) -> Figure:
    """The body at the largest load at which markers were measured, with those markers."""
    specimen = result.specimen
    assert specimen is not None
    moved = {c.quantity: c for c in result.curves if c.quantity not in specimen.force_names}
    loads = np.concatenate([curve.load for curve in moved.values()] or [specimen.loads])
    load = loads[np.argmax(np.abs(loads))]
    field = _field_at(result, load)

    figure, axes = _canvas(np.vstack([specimen.points, specimen.points + field]))
    _draw_outline(axes, specimen, specimen.points, color=_MESH_GREY, linewidth=0.7, label="at rest")
    _draw_mesh(axes, specimen, specimen.points + field)
    _draw_tool(axes, specimen, load)
    if len(specimen.markers):
        predicted = (specimen.problem.marker_readout @ field.ravel()).reshape(2, -1)
        measured = np.full_like(predicted, np.nan)
        for quantity, curve in moved.items():
            if len(values := curve.measured[curve.load == load]):
                axis, marker = quantity.removeprefix("u").split("_")
                measured[AXES.index(axis), int(marker)] = values[0]
        rest = specimen.markers.T
        axes.plot(*(rest + measured), "o", color=COLOURS[1], markersize=6, label="measured markers")
        axes.plot(*(rest + predicted), "+", color=INK, markersize=8, label="predicted markers")
    axes.set_title(f"load {load:.4g}", fontsize=10)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def _canvas(points: Floats) -> tuple[Figure, Axes]:
    width, height = np.ptp(points, axis=0)
    figure = new_figure(7.5, 1.5 + np.clip(6.5 * height / width, 1.5, 5.5))
    axes = figure.subplots()
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _draw_mesh(axes: Axes, specimen: Specimen, points: Floats) -> None:
    if specimen.is_mixed:
        for cells in specimen.mesh.cell_outlines():
            style: dict[str, Any] = {"facecolor": "none", "edgecolor": _MESH_GREY, "linewidth": 0.3}
            axes.add_collection(PolyCollection(list(points[cells]), **style))
        axes.autoscale_view()
    else:
        axes.triplot(*points.T, specimen.triangles, color=_MESH_GREY, linewidth=0.3)
    _draw_outline(axes, specimen, points, color=INK, linewidth=1)


def _drawn_size(specimen: Specimen) -> float:
    """The size of what is shown. Of an indented body, that is only the part near the tip."""
    if isinstance(specimen.shape, Indentation):
        return min(specimen.mesh.size, _TIP_RADII_SHOWN * specimen.shape.radius)
    return specimen.mesh.size


def _draw_tool(axes: Axes, specimen: Specimen, load: float) -> None:
    """Draw the tip or the platen, if there is one, and keep the view near it."""
    if isinstance(specimen.shape, Indentation):
        size, radius = _drawn_size(specimen), specimen.shape.radius
        bottom = max(specimen.points[:, 1].min(), -size / 2)
        axes.set(xlim=(-0.03 * size, size), ylim=(bottom - 0.03 * size, min(radius, size) / 2))
    if (tool := specimen.tool) is not None:
        x, y = tool.profile(top=tool.height + specimen.length + load).T
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        axes.plot(x, y + tool.motion * load, color=COLOURS[3], linewidth=1.5, label="rigid tool")


def _draw_outline(axes: Axes, specimen: Specimen, points: Floats, **style: Any) -> None:
    axes.add_collection(LineCollection(list(points[specimen.mesh.outline()]), **style))


def _conditions(boundary: Boundary) -> str:
    """A boundary's conditions, as words for the legend."""
    held = ", ".join(
        f"u{AXES[axis]} = " + (f"{factor:g} × load" if factor else "0")
        for axis, factor in boundary.motion.items()
    )
    return held + (f"; records {', '.join(boundary.forces)}" if boundary.forces else "")
