"""The results of a map of curves, as a few lines for the terminal."""

from collections import Counter

import numpy as np
import xarray as xr

from fpdask.report.text import printable, table_lines
from fpdask.wording import counted, listed

_QUANTILES = {"least": 0, "5 %": 0.05, "median": 0.5, "95 %": 0.95, "greatest": 1}


def map_summary(found: xr.Dataset) -> str:
    """How the moduli and the fits spread, which models won, and why curves have no answer."""
    has_an_answer = np.isfinite(found["shear_modulus"].values)
    layout = " × ".join(f"{size:,} {dim}" for dim, size in found.sizes.items())
    layout = f" ({layout})" if len(found.sizes) > 1 else ""
    measured = _of_the_measured(found)
    count, answered = len(measured["model"]), has_an_answer.sum()
    lines = [
        f"Map of {counted(count, 'curve')}{layout}, for {found.attrs['test']}",
        f"  {answered:,} of them {'has' if answered == 1 else 'have'} a material.",
    ]
    if count < has_an_answer.size:
        lines.append(f"  Not measured: {counted(has_an_answer.size - count, 'cell')} of the grid.")
    if has_an_answer.any():
        rows = [("", *_QUANTILES)]
        for variable in (found[name] for name in ("shear_modulus", "contact", "r2")):
            values = np.nanquantile(variable.values, list(_QUANTILES.values()))
            unit = f" ({variable.attrs['units']})" if "units" in variable.attrs else ""
            rows.append((variable.attrs["long_name"] + unit, *(f"{x:.4g}" for x in values)))
        lines += ["", *table_lines(rows)]
    for title, name in (("Models", "model"), ("Curves left out or cut", "reason")):
        counts = Counter(text for text in measured[name].tolist() if text)
        if counts:
            rows = [(f"{count:,}", text) for text, count in counts.most_common()]
            lines += ["", title, *table_lines(rows)]
    if "source" in measured and len(lost := measured["source"][measured["model"] == ""]):
        lines += ["", f"Without a material: {listed([str(name) for name in lost])}"]
        lines += ["Give one of these alone to learn more."]
    if "database" in found.attrs:
        lines += ["", f"The database is kept in {found.attrs['database']}"]
    return "\n".join(map(printable, lines))


def _of_the_measured(found: xr.Dataset) -> dict[str, np.ndarray]:
    """The model, the reason and the file of each cell that has a curve, as flat arrays."""

    def flat(name: str) -> np.ndarray:
        return found[name].variable.set_dims(found["model"].sizes).values.ravel()

    has_a_mask = "measured" in found.coords and found["measured"].dtype == bool
    cells = flat("measured") if has_a_mask else slice(None)
    return {name: flat(name)[cells] for name in ("model", "reason", "source") if name in found}
