"""Draw the pictures in docs/images, all from data that fpdask simulates."""

import runpy
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import fpdask
from fpdask.report.plots import records

IMAGES = Path(__file__).resolve().parent / "images"
EXAMPLES = IMAGES.parents[1] / "examples"

tests = {"uniaxial": EXAMPLES / "data/tension.csv", "equibiaxial": EXAMPLES / "data/bulge.csv"}
result = fpdask.discover(fpdask.read_measurement(**tests), terms="auto")
fpdask.plot_result(result).savefig(IMAGES / "fit.png", dpi=100)
for preset in ("plate", "strip", "fibre-sheet"):
    fpdask.plot_specimen(preset).savefig(IMAGES / f"{preset}.png", dpi=80)
with tempfile.TemporaryDirectory() as scratch:
    machine = runpy.run_path(str(IMAGES.parents[1] / "tests/measurements/preprocess/machine.py"))
    arguments = machine["make_record"](10322, 5000).write(Path(scratch, "compression.csv"))
    ((figure, _),) = records.pictures(fpdask.discover(fpdask.read_measurement(**arguments)))
    figure.savefig(IMAGES / "record.png", dpi=80)
camera = runpy.run_path(str(IMAGES.parents[1] / "tests/measurements/dic/camera.py"))
with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
    run = camera["Run"](camera["TWO_HOLES"])
    log, frames = run.write_log(Path("log.csv")), run.write_frames(Path("run"))
    measurement = fpdask.read_measurement(log, frames=frames, pixel_size=camera["PIXEL"])
    result = fpdask.discover(measurement, camera["database"](run.holes))
    fpdask.plot_result(result).savefig(IMAGES / "field.png", dpi=80)
    runpy.run_path(str(EXAMPLES / "xarray_tour.py"))
    for picture in Path().glob("*.png"):
        shutil.copy(picture, IMAGES)
