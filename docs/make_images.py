"""Draw the pictures in docs/images, all from data that fpdask simulates.

Name some of the groups in `GROUPS` to draw only those: `python docs/make_images.py overview`.
The tutorial needs CalculiX, and 2.2 GB in the temporary folder.
"""

import runpy
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import fpdask
from fpdask.report.plots import records

IMAGES = Path(__file__).resolve().parent / "images"
ROOT = IMAGES.parents[1]
EXAMPLES = ROOT / "examples"


def overview():
    """The README's picture: a fit, a prediction and a map."""
    result = fpdask.discover(fpdask.read_measurement(uniaxial=EXAMPLES / "data/tension.csv"))
    (curve,) = result.curves
    (mode,) = [each for each in result.predictions if each.test == "equibiaxial"]
    curves = fpdask.open_curves(EXAMPLES / "data/gel_map.nc")
    found = fpdask.discover(curves, radius=0.05, thickness=0.2, models="neo_hooke")

    figure, (fit, band, gel) = plt.subplots(1, 3, figsize=(10, 2.5), layout="constrained")
    fit.plot(curve.load, curve.measured, ".", label="measured")
    fit.plot(curve.load, curve.predicted, "k", label=result.model)
    band.fill_between(mode.load, mode.low, mode.high, alpha=0.3, label="90 % band")
    band.plot(mode.load, mode.model, "k", label=result.model)
    for axes, title in [(fit, "A tensile test and its model"), (band, "Equibiaxial, not tested")]:
        axes.set(title=title, xlabel="stretch", ylabel=f"stress [{result.unit}]")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc="upper left")
    (1000 * found.shear_modulus).plot(ax=gel, cbar_kwargs={"label": "shear modulus [kPa]"})
    gel.set_title("An indentation map")
    figure.savefig("overview.png", dpi=100)
    return ["overview.png"]


def tutorial():
    """Follow the tutorial at its full size, and report the output that it shows wrongly."""
    walks = runpy.run_path(str(ROOT / "tests/walks.py"))
    shutil.copytree(EXAMPLES, "examples")
    names = {"__name__": "__main__"}
    for step in walks["steps_of"]((ROOT / "docs/tutorial.md").read_text(encoding="utf-8")):
        printed = walks["perform"](step, names)
        if outdated := walks["lines_not_printed"](step.shown, printed):
            print(f"The tutorial shows {outdated}, but its step prints:\n{printed}")
    return ["tension.png", "one-element.png", "gel-map.png", "plate-scores.png"]


def specimens():
    presets = ["plate", "strip", "fibre-sheet"]
    for preset in presets:
        fpdask.plot_specimen(preset).savefig(f"{preset}.png", dpi=80)
    return [f"{preset}.png" for preset in presets]


def record():
    machine = runpy.run_path(str(ROOT / "tests/measurements/preprocess/machine.py"))
    arguments = machine["make_record"](10322, 5000).write(Path("compression.csv").resolve())
    ((figure, _),) = records.pictures(fpdask.discover(fpdask.read_measurement(**arguments)))
    figure.savefig("record.png", dpi=80)
    return ["record.png"]


def field():
    camera = runpy.run_path(str(ROOT / "tests/measurements/dic/camera.py"))
    run = camera["Run"](camera["TWO_HOLES"])
    log, frames = run.write_log(Path("log.csv")), run.write_frames(Path("run"))
    measurement = fpdask.read_measurement(log, frames=frames, pixel_size=camera["PIXEL"])
    result = fpdask.discover(measurement, camera["database"](run.holes))
    fpdask.plot_result(result).savefig("field.png", dpi=80)
    return ["field.png"]


def xarray_tour():
    runpy.run_path(str(EXAMPLES / "xarray_tour.py"))
    return ["xarray-fingerprints.png", "xarray-scores.png", "xarray-noise.png"]


# Each draws in the working folder, and returns the names of its pictures.
GROUPS = {
    draw.__name__: draw for draw in [overview, tutorial, specimens, record, field, xarray_tour]
}


def keep(picture):
    """Store a picture with a palette of 256 colours, which makes the file much smaller."""
    with Image.open(picture) as image:
        small = image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    small.save(IMAGES / picture, optimize=True)


if __name__ == "__main__":  # dask's workers import this file
    plt.switch_backend("agg")
    for name in sys.argv[1:] or GROUPS:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            for picture in GROUPS[name]():
                keep(picture)
