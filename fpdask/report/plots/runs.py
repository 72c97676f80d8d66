"""Drawing runs that each count by themselves: against the load, and against time."""

from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from fpdask.experiments.modes import TESTS
from fpdask.report.plots.figure import COLOURS, DOTS, INK, label, new_figure, styled
from fpdask.results.records import DataSummary
from fpdask.results.result import Result

TIME_SIZE = 11.1, 3.6
_SMALL_DOTS: dict[str, Any] = DOTS | {"markersize": 3.2}
_MARKERS = "os^D"  # these tell runs apart once the colours are used up
_WIDEST_LINEAR_RATIO = 30  # of the runs' durations; beyond it the shortest would vanish on the axis
_LEGEND_ROWS = 16


def draw_test(main: Axes, below: Axes, result: Result, data: DataSummary) -> None:
    """Draw one run's data and model on ``main``, and their difference ``below``."""
    curve = next(curve for curve in result.curves if curve.run == data.test)
    main.plot(curve.load, curve.measured, color=COLOURS[0], label="data", **_SMALL_DOTS)
    main.plot(curve.load, curve.predicted, color=INK, linewidth=1.1, label="model")
    below.plot(curve.load, curve.measured - curve.predicted, color=COLOURS[0], **_SMALL_DOTS)
    main.set_ylabel(label("nominal stress", data.unit))
    below.set_xlabel(TESTS[curve.quantity].load_name)


def has_time(result: Result) -> bool:
    return any(curve.time is not None for curve in result.curves)


def pictures(result: Result) -> Iterator[tuple[Figure, str]]:
    """The report's further pictures, each with its caption."""
    if has_time(result):
        draw_in_time(figure := new_figure(*TIME_SIZE), result)
        yield figure, "Data as dots and the model as lines, against time."


def draw_in_time(figure: Figure | SubFigure, result: Result) -> None:
    """Draw the stress of all runs against the time."""
    axes, spans = styled(figure.add_subplot()), []
    for number, curve in enumerate(result.curves):
        assert curve.time is not None
        time, colour = curve.time - curve.time[0], COLOURS[number % len(COLOURS)]
        dots: dict[str, Any] = {"marker": _MARKERS[number // len(COLOURS) % len(_MARKERS)]}
        name = label(f" {curve.run}")  # without the space, a leading underscore would hide it
        axes.plot(time, curve.measured, color=colour, label=name, **_SMALL_DOTS | dots)
        axes.plot(time, curve.predicted, color=INK, linewidth=0.8)
        spans.append(time[-1])
    if max(spans) > _WIDEST_LINEAR_RATIO * min(spans):
        axes.set_xscale("symlog", linthresh=min(spans))
    axes.set(xlabel="time (s)", ylabel=label("nominal stress", result.unit))
    axes.legend(
        frameon=False,
        fontsize=8,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=1 + len(spans) // _LEGEND_ROWS,
    )
