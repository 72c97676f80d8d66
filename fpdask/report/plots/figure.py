"""Figures with one look, made without pyplot so that no global state is touched."""

import io
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpdask.errors import reject_unknown
from fpdask.files import PathLike, atomic_output
from fpdask.report.text import printable

# Told apart with any kind of colour vision.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK, FAINT = "#1d2733", "#d5dae0"
DOTS: dict[str, Any] = {"ls": "none", "marker": "o", "markersize": 4.5, "alpha": 0.75, "mew": 0}
_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp")


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of this size in inches, which Jupyter can show."""
    return _NotebookFigure(figsize=(width, height), dpi=130, layout="constrained")


def styled(axes: Axes) -> Axes:
    """Give the axes the look that all plots share."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=FAINT, linewidth=0.5)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=9)
    return axes


def label(text: str, unit: str | None = None) -> str:
    """A label with its unit, in which matplotlib will read nothing as mathematics."""
    return printable(f"{text} ({unit})" if unit else text).replace("$", r"\$")


def rendered(figure: Figure, format: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format)
    return buffer.getvalue()


def picture_format(path: PathLike) -> str:
    """The format that a picture's name asks for."""
    ending = Path(path).suffix.lower()
    reject_unknown([ending], _FORMATS, f"ending of the picture {path}:")
    return ending[1:]


def save_figure(figure: Figure, path: PathLike | None, *, overwrite: bool) -> Figure:
    """Write the figure if there is a path, and return it."""
    if path is not None:
        with atomic_output(path, overwrite=overwrite) as draft:
            draft.write_bytes(rendered(figure, picture_format(path)))
    return figure
