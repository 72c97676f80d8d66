"""The results of a map of curves, as a few lines for the terminal."""

from collections import Counter

import numpy as np
import xarray as xr

from fpdask.report.text import printable, table_lines
from fpdask.wording import counted

_QUANTILES = {"least": 0, "5 %": 0.05, "median": 0.5, "95 %": 0.95, "greatest": 1}


def map_summary(found: xr.Dataset) -> str:
    """How the moduli and the fits spread, which models won, and why curves have no answer."""
    has_an_answer = np.isfinite(found["shear_modulus"].values)
    layout = " × ".join(f"{size:,} {dim}" for dim, size in found.sizes.items())
    lines = [
        f"Map of {counted(has_an_answer.size, 'curve')} ({layout}), for {found.attrs['test']}",
        f"  {has_an_answer.sum():,} of them have a material.",
    ]
    if has_an_answer.any():
        rows = [("", *_QUANTILES)]
        for variable in (found[name] for name in ("shear_modulus", "contact", "r2")):
            values = np.nanquantile(variable.values, list(_QUANTILES.values()))
            unit = f" ({variable.attrs['units']})" if "units" in variable.attrs else ""
            rows.append((variable.attrs["long_name"] + unit, *(f"{x:.4g}" for x in values)))
        lines += ["", *table_lines(rows)]
    for title, name in (("Models", "model"), ("Curves left out or cut", "reason")):
        counts = Counter(text for text in found[name].values.ravel().tolist() if text)
        if counts:
            rows = [(f"{count:,}", text) for text, count in counts.most_common()]
            lines += ["", title, *table_lines(rows)]
    if "database" in found.attrs:
        lines += ["", f"The database is kept in {found.attrs['database']}"]
    return "\n".join(map(printable, lines))
