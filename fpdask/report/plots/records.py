"""Drawing each machine's record as its file has it, with its zero, its phases and the used rows."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import PurePath

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fpdask.measurements.preprocess.raw_record import RawRecord
from fpdask.report.plots.figure import COLOURS, INK, label, new_figure, styled
from fpdask.results.result import Result

WIDTH, _HEIGHT = 11.1, 2.7  # of one record, in inches
_MOST_IN_A_PLOT = 12  # the report has all
_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY = COLOURS
_GREY = "#8a939e"
_PHASE_COLOURS = {
    "rest": _GREY,
    "approach": _SKY,
    "loading": _BLUE,
    "hold": _ORANGE,
    "creep": _GREEN,
    "unloading": _PINK,
    "rupture": _RED,
}
_BAND_OPACITY = 0.16
_MOST_BANDS = 60  # more would only blur, and the dots have the same colours
_CAPTION = "The record as the file has it. Full dots were used, and rings were left out."


def _named_records(result: Result) -> list[tuple[str, RawRecord]]:
    return [
        (", ".join(filter(None, [PurePath(reading.source).name, record.name])), record)
        for reading in result.readings
        for record in reading.records
    ]


def height(result: Result) -> float:
    """Of what `draw_records` draws, which is nothing if no machine's record was read."""
    return _HEIGHT * min(len(_named_records(result)), _MOST_IN_A_PLOT)


def draw_records(figure: SubFigure, result: Result) -> None:
    """Draw the records below each other."""
    records = _named_records(result)
    shown = records[:_MOST_IN_A_PLOT]
    rows = figure.subplots(len(shown), 2, squeeze=False, width_ratios=[3, 2])
    for (name, record), (in_time, as_curve) in zip(shown, rows, strict=True):
        _draw(in_time, as_curve, name, record)
    if len(shown) < len(records):
        figure.suptitle(f"The first {len(shown)} of {len(records)} records; the report has all.")


def pictures(result: Result) -> Iterator[tuple[Figure, str]]:
    """A picture of each record for the report, with its caption."""
    for name, record in _named_records(result):
        figure = new_figure(WIDTH, _HEIGHT)
        in_time, as_curve = figure.subplots(1, 2, width_ratios=[3, 2])
        _draw(in_time, as_curve, name, record)
        yield figure, _CAPTION


def _draw(in_time: Axes, as_curve: Axes, name: str, record: RawRecord) -> None:
    of_clock, of_travel, of_force = map(label, record.labels)
    _draw_bands(styled(in_time), record)
    _draw_rows(in_time, record.clock, record)
    in_time.axhline(record.zero[1], color=INK, linewidth=0.7, linestyle=":")
    in_time.set(xlabel=of_clock, ylabel=of_force)
    in_time.set_title(label(f"{name}: as recorded"), fontsize=10, loc="left")
    travel = in_time.twinx()
    travel.plot(record.clock, record.travel, color=_GREY, linewidth=0.9, linestyle="--")
    travel.set_ylabel(f"{of_travel} (dashed)", color=_GREY, fontsize=9)
    travel.tick_params(colors=_GREY, labelsize=8)
    travel.spines[["top", "right"]].set_visible(False)

    _draw_rows(styled(as_curve), record.travel, record)
    (zero,) = as_curve.plot(*record.zero, "+", color=INK, markersize=13, mew=1.6, label="zero")
    as_curve.set(xlabel=of_travel)
    phases = [
        Patch(color=colour, label=phase)
        for phase, colour in _PHASE_COLOURS.items()
        if phase in record.phase
    ]
    dots = [
        Line2D([], [], color=INK, marker="o", markersize=4, linestyle="none", mfc=face, label=text)
        for face, text in ((INK, "used"), ("none", "left out"))
    ]
    as_curve.legend(
        handles=[*phases, *dots, zero],
        frameon=False,
        fontsize=8,
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )


def _draw_bands(axes: Axes, record: RawRecord) -> None:
    """Shade the time of each phase, from the last row of the phase before it."""
    rows = range(len(record.clock))
    bands = [(phase, list(own)) for phase, own in groupby(rows, key=record.phase.__getitem__)]
    for phase, own in bands if len(bands) <= _MOST_BANDS else ():
        start, end = record.clock[max(own[0] - 1, 0)], record.clock[own[-1]]
        axes.axvspan(start, end, color=_PHASE_COLOURS.get(phase, _GREY), alpha=_BAND_OPACITY, lw=0)


def _draw_rows(axes: Axes, across: tuple[float, ...], record: RawRecord) -> None:
    x, y, phases, used = map(np.array, (across, record.force, record.phase, record.used))
    axes.plot(x, y, color=_GREY, linewidth=0.4)
    for is_used in (False, True):  # the used rows lie on top
        for phase, colour in _PHASE_COLOURS.items():
            if (rows := (phases == phase) & (used == is_used)).any():
                face = colour if is_used else "white"
                axes.plot(x[rows], y[rows], "o", markersize=3.2, mec=colour, mfc=face, mew=0.6)
