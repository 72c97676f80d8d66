"""A camera's frames and a machine's log, with a stored database of the sheet."""

from pathlib import Path

import numpy as np
from scipy.interpolate import LinearNDInterpolator

import fpdask
from tests.released.promises import Close, KeysAndTypes
from tests.released.running import since
from tests.released.storing import truth
from tests.released.tools import json_output, write_table

PIXEL_SIZE = 0.05
NEWTONS_TO_THE_VOLT = 20
ORIGIN = np.array([30.0, 40.0])


def _film():
    """One frame a second, in pixels with y running down, and a log with the force in volts."""
    measurement = fpdask.simulate("sheet.toml", truth("sheet"), field=True)
    points = np.mgrid[0.5:40:1.5, 0.5:30:1.5].reshape(2, -1).T
    Path("run").mkdir()
    for number, (_, nodes) in enumerate(measurement.to_dataframe(field=True).groupby("load")):
        moved = LinearNDInterpolator(nodes[["x", "y"]], nodes[["ux", "uy"]])(points)
        heading = "x [pixel],y [pixel],x-displacement [pixel],y-displacement [pixel]"
        seen = np.c_[ORIGIN + points * [1, -1], moved * [1, -1]] / PIXEL_SIZE
        write_table(f"run/B{number:04}.csv", heading, seen)
    force = measurement.curves[0]
    volts = force.value / NEWTONS_TO_THE_VOLT
    write_table("log.csv", "Time (s),Displacement (mm),Force (V)", range(4), force.load, volts)


@since("0.2.0")
def frames(release):
    _film()
    units = {"pixel_size": PIXEL_SIZE, "force_scale": NEWTONS_TO_THE_VOLT}
    measurement = fpdask.read_measurement("log.csv", frames="run/", **units)
    found = fpdask.discover(measurement, "sheet.nc", select="score").to_dict()
    placement = {"frame_rate": 1, "mirror": "yes", "turn": 0, "origin": (30, 40), "drift": "off"}
    measurement = fpdask.read_measurement("log.csv", frames="run/B*.csv", **units, **placement)
    stated = fpdask.discover(measurement, "sheet.nc", select="score").to_dict()
    flags = json_output(
        "discover frames=run/ log.csv --db sheet.nc --select score --pixel-size 0.05 "
        "--force-scale 20 --frame-rate 1 --mirror yes --turn 0 --origin 30,40 --drift off"
    )
    results = {"found": found, "stated": stated, "flags": flags}
    # The field is interpolated and registered, and a release may do either in another way.
    answers = {name: Close(result["parameters"], 0.02) for name, result in results.items()}
    return answers | {"keys": KeysAndTypes(found)}
