"""Drawing the data against the model, test by test."""

import math
from collections.abc import Callable
from types import ModuleType

from matplotlib.figure import Figure, SubFigure

from fpdask.files import PathLike
from fpdask.report.plots import contact, homogeneous, predictions, records, runs, specimen
from fpdask.report.plots.figure import INK, label, new_figure, save_figure, styled
from fpdask.results.result import Result

_USUAL_COLUMNS = 3
_Panel = tuple[float, float, Callable[[SubFigure, Result], None]]  # width, height, how to draw it


def drawing_of(result: Result) -> ModuleType:
    """The module that draws this kind of experiment, with `draw_test` and further `pictures`."""
    if result.contact is not None:
        return contact
    if result.specimen:
        return specimen
    has_a_panel_each = [curve.run for curve in result.curves] == [data.test for data in result.data]
    return runs if has_a_panel_each else homogeneous


def plot_result(result: Result, path: PathLike | None = None, *, overwrite: bool = False) -> Figure:
    """Draw the data against the model, with residuals, and each mode's prediction in its band.

    Below them is each machine's record as its file has it, with the rows that were used.

    Parameters
    ----------
    result
        A result of `discover`.
    path
        A ``.png``, ``.svg`` or ``.pdf`` file to write.
    overwrite
        Whether to replace an existing file.
    """
    columns, rows = _shape(result)
    panels: list[_Panel] = [(max(6, 3.7 * columns), 4.2 * rows, _draw_tests)]
    if result.field:
        panels.append((specimen.MAPS_WIDTH, specimen.maps_height(result), specimen.draw_maps))
    if runs.has_time(result):
        panels.append((*runs.TIME_SIZE, runs.draw_in_time))
    if result.predictions:
        panels.append((predictions.WIDTH, predictions.height(result), predictions.draw_predictions))
    if records.height(result):
        panels.append((records.WIDTH, records.height(result), records.draw_records))
    widths, heights, draws = zip(*panels, strict=True)
    figure = new_figure(max(widths), sum(heights))
    parts = figure.subfigures(len(panels), 1, squeeze=False, height_ratios=heights)
    for draw, part in zip(draws, parts[:, 0], strict=True):
        draw(part, result)
    figure.suptitle(label(f"{result.model}: mean R² {result.r2:.4f}"), fontweight="bold")
    return save_figure(figure, path, overwrite=overwrite)


def fit_figure(result: Result) -> Figure:
    """The tests as a figure of their own, for the report."""
    columns, rows = _shape(result)
    figure = new_figure(max(6, 3.7 * columns), 4.2 * rows)
    _draw_tests(figure, result)
    return figure


def _shape(result: Result) -> tuple[int, int]:
    """The columns and rows of the grid of tests, which is kept near a square."""
    count = len(result.data)
    if count == 4:
        columns = 2
    elif count > _USUAL_COLUMNS**2:
        columns = _USUAL_COLUMNS + 1
    else:
        columns = min(count, _USUAL_COLUMNS)
    return columns, math.ceil(count / columns)


def _draw_tests(figure: Figure | SubFigure, result: Result) -> None:
    columns, rows = _shape(result)
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
    for number, data in enumerate(result.data):
        row, column = divmod(number, columns)
        main = styled(figure.add_subplot(grid[2 * row, column]))
        below = styled(figure.add_subplot(grid[2 * row + 1, column], sharex=main))
        drawing_of(result).draw_test(main, below, result, data)
        r2 = result.r2_by_test.get(data.test)
        title = f"{data.test}: " + ("not compared" if r2 is None else f"R² {r2:.4f}")
        main.set_title(label(title), fontsize=10)
        main.tick_params(labelbottom=False)
        main.legend(frameon=False, fontsize=8)
        below.axhline(0, color=INK, linewidth=0.6)
        below.set_ylabel("data − model", fontsize=9)
