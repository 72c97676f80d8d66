"""Drawing what a result predicts in every mode, and how far the truth may lie from that."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from fpdask.materials.paths import MODES
from fpdask.materials.properties.stability import is_stable
from fpdask.report.plots.figure import COLOURS, FAINT, INK, label, new_figure, styled
from fpdask.results.records import Prediction, in_reading_order
from fpdask.results.result import Result

WIDTH = 11.1
_COLUMNS = 5


def height(result: Result) -> float:
    """The height of the predictions' panel, in inches."""
    return 2.9 * math.ceil(len(result.predictions) / _COLUMNS)


def prediction_figure(result: Result) -> Figure:
    """The predictions as a figure of their own, for the report."""
    figure = new_figure(WIDTH, height(result))
    draw_predictions(figure, result)
    return figure


def draw_predictions(figure: Figure | SubFigure, result: Result) -> None:
    """Draw each mode's stress in its band."""
    rows = math.ceil(len(result.predictions) / _COLUMNS)
    for number, prediction in enumerate(in_reading_order(result.predictions)):
        axes = styled(figure.add_subplot(rows, _COLUMNS, number + 1))
        _draw_mode(axes, result, prediction)
        if number % _COLUMNS == 0:
            name = "long-term nominal stress" if result.branches else "nominal stress"
            axes.set_ylabel(label(name, result.unit))
        if number == 0:
            axes.legend(frameon=False, fontsize=8)


def _draw_mode(axes: Axes, result: Result, prediction: Prediction) -> None:
    mode, loads, stress = prediction.mode, prediction.load, prediction.model
    axes.plot(loads, stress, color=INK, linewidth=1.3, label="model")
    stable = is_stable(result.material, mode.name, loads) if mode.name in MODES else True
    if not np.all(stable | np.isnan(stress)):
        axes.plot(loads, np.where(stable, np.nan, stress), "--", color=COLOURS[1], label="unstable")
    # A band that runs away would flatten the rest.
    top = 2 * np.nanmax(np.abs(stress))
    low, high = np.fmax(prediction.low, -top), np.fmin(prediction.high, top)
    axes.fill_between(loads, low, high, color=COLOURS[5], alpha=0.35, lw=0, label="90 % band")
    axes.set_ylim(-top if (low <= -top).any() else None, top if (high >= top).any() else None)
    if prediction.tested_to is not None:
        axes.axvspan(mode.rest, prediction.tested_to, color=FAINT, alpha=0.2, lw=0, label="tested")
    axes.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
    axes.set_title(
        prediction.test if prediction.tested else f"{prediction.test} (untested)", fontsize=10
    )
    axes.set_xlabel(mode.load_name)
