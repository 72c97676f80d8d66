"""Drawing the fit of homogeneous tests."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpdask.experiments.homogeneous import nominal_stress
from fpdask.experiments.modes import TESTS
from fpdask.report.plots.figure import COLOURS, DOTS, INK, label
from fpdask.results.records import DataSummary, FittedCurve
from fpdask.results.result import Result


def draw_test(main: Axes, below: Axes, result: Result, data: DataSummary) -> None:
    """Draw one test's data and model on ``main``, and their difference ``below``."""
    test, curves = TESTS[data.test], [c for c in result.curves if c.quantity == data.test]
    main.set_ylabel(label("nominal stress", data.unit))
    below.set_xlabel(f"{test.load_name} {test.channels[0]}")
    (_draw_pairs if test.channels[1:] else _draw_specimens)(main, below, result, curves)


def pictures(result: Result) -> Iterator[tuple[Figure, str]]:
    """Homogeneous tests add no pictures to the report."""
    yield from ()


def _draw_specimens(main: Axes, below: Axes, result: Result, curves: list[FittedCurve]) -> None:
    for number, curve in enumerate(curves):
        colour = COLOURS[number % len(COLOURS)]
        name = "data" if len(curves) == 1 else _run_label(curve, number, result)
        main.plot(curve.load, curve.measured, color=colour, label=name, **DOTS)
        below.plot(curve.load, curve.measured - curve.predicted, color=colour, **DOTS)
    compared = np.concatenate([curve.load[np.isfinite(curve.predicted)] for curve in curves])
    loads = np.linspace(compared.min(), compared.max(), 200) if len(compared) else compared
    stress = nominal_stress(result.material, curves[0].quantity, loads)
    main.plot(loads, stress, color=INK, linewidth=1.3, label="model")


def _run_label(curve: FittedCurve, number: int, result: Result) -> str:
    """A run's name and R². A result of release 0.2.0 or earlier has neither."""
    if curve.run not in result.r2_by_run:
        return label(f"run {curve.run or number + 1}")
    return label(f"run {curve.run}: R² {result.r2_by_run[curve.run]:.4f}")


def _draw_pairs(main: Axes, below: Axes, result: Result, curves: list[FittedCurve]) -> None:
    """Draw both stresses of a general biaxial test against its first stretch."""
    for curve in curves:
        along, is_first = curve.load[:, 0], curve is curves[0]
        # Each run of a rising first stretch is one curve of the test.
        breaks = np.flatnonzero(np.diff(along) <= 0) + 1
        for axis, colour in enumerate(COLOURS[:2]):
            measured, predicted = curve.measured[:, axis], curve.predicted[:, axis]
            # The legend names each stress once, and then the model.
            name = f"stress {axis + 1}" if is_first else ""
            main.plot(along, measured, color=colour, label=name, **DOTS)
            line = (np.insert(values, breaks, np.nan) for values in (along, predicted))
            name = "model" if is_first and axis == 1 else ""
            main.plot(*line, color=INK, linewidth=0.8, marker=".", markersize=2, label=name)
            below.plot(along, measured - predicted, color=colour, **DOTS)
