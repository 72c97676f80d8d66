"""A clamped sheet as cameras and testing machines record it, with their faults."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib.tri import LinearTriInterpolator, Triangulation
from scipy.interpolate import CubicSpline

import fpdask

PIXEL = 1 / 23
RUBBER = fpdask.Material("mooney_rivlin", c10=0.2, c01=0.1)
MODULUS = 0.6
TWO_HOLES = ((14, 25, 5), (28, 12, 3))
HEADINGS = {
    "davis": "x [pixel];y [pixel];x-displacement [pixel];y-displacement [pixel]",
    "stereo": "x [mm];y [mm];X-displacement [mm];Y-displacement [mm];Maximum shear angle [°]",
    "matchid23": "x_pic,y_pic,x,y,u,v",
    "matchid24": "Coordinates.Image X [Pixel],Coordinates.Image Y [Pixel],coor.X [mm],coor.Y [mm],"
    "disp.Horizontal Displacement U [mm],disp.Vertical Displacement V [mm],ext.Time [s],"
    "ext.Force [N]",
    "vic3d": '"X","Y","U","V","sigma","x","y","u","v"',
    "vic2d": '"x_c","y_c","u_c","v_c","sigma","x","y","u","v"',
    "dice": "***\n*** Step size: x 22 y 22\n***\n"
    "COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y,SIGMA",
}
NAMES = {"matchid24": "Image_{:04}_0.tiff.csv", "dice": "DICe_solution_{}.txt"}


def spec(holes=(), refinement=1.0, count=30):
    shape = {"name": "strip", "length": 40, "width": 40, "holes": [list(hole) for hole in holes]}
    experiment = {"kind": "specimen", "shape": shape | {"refinement": refinement}, "thickness": 2}
    experiment |= {"loads": {"from": 0, "to": 15, "count": 11}, "markers": {"spacing": 4.0}}
    ratios = {"from": 0.02, "to": 3, "count": count, "scale": "log"}
    return {
        "experiment": experiment,
        "models": [{"name": "mooney_rivlin", "c10": 1, "c01": ratios}],
    }


@cache
def database(holes=(), refinement=1.2, count=60):
    return fpdask.build_database(spec(holes, refinement, count)).compute()


@cache
def _solved(holes, refinement):
    specimen = fpdask.load_spec(spec(holes, refinement)).experiment.with_loads(
        np.linspace(0, 20, 11)
    )
    force = fpdask.simulate({"experiment": specimen.to_table()}, RUBBER).curves[0].value
    return specimen, specimen.fields(RUBBER), CubicSpline(specimen.loads, force)


@dataclass
class Run:
    """One test. Lengths are in mm, and the picture's are complex numbers."""

    holes: tuple = ()
    refinement: float = 1.6  # not the database's
    dialect: str = "davis"
    degrees: float = 90  # from the specimen's axes to the picture's
    mirror: bool = True
    frames: int = 30
    spacing: float = 22 * PIXEL
    window: tuple = (0.3, 39.9, 0.1, 39.9)  # of the points, on the specimen
    last: float = 13.2  # the travel in the last frame; the log goes on to 15
    noise: float = 0.005
    edge_noise: float = 0.15
    lost: float = 0.03
    outliers: float = 0.01
    drift: complex = 0.8 - 0.5j
    dropped: tuple = (7,)
    strains: int = 1  # further columns of DaVis's
    seed: int = 0

    def force(self, travel):
        return _solved(self.holes, self.refinement)[2](travel)

    def seen(self, vectors):
        vectors = vectors * np.exp(1j * np.radians(self.degrees))
        return vectors.conj() if self.mirror else vectors

    def field(self):
        """The points on the specimen, and their displacements against the travel; NaN in holes."""
        specimen, fields, _ = _solved(self.holes, self.refinement)
        x, y = np.meshgrid(*(np.arange(*self.window[i : i + 2], self.spacing) for i in (0, 2)))
        mesh, at = Triangulation(*specimen.points.T, specimen.triangles), (x.ravel(), y.ravel())
        at = np.clip(at[0], 1e-9, 40 - 1e-9), at[1]  # beyond the clamps, points ride on the grips
        moved = [[LinearTriInterpolator(mesh, u)(*at).filled(np.nan) for u in f.T] for f in fields]
        moved = np.array([1, 1j]) @ np.array(moved)
        spline = CubicSpline(specimen.loads, np.nan_to_num(moved))
        return (x + 1j * y).ravel(), lambda travel: spline(travel) + 0 * moved[0]

    def write_frames(self, folder, travel=None):
        travel = np.linspace(0, self.last, self.frames) if travel is None else travel
        folder.mkdir(exist_ok=True)
        random, (points, moved) = np.random.default_rng(self.seed), self.field()
        at_edge = np.isin(points.imag, [points.imag.min(), points.imag.max()])
        scatter = np.where(at_edge, self.edge_noise, self.noise)
        position = self.seen(points - (20 + 20j)) + 31.7 + 27.2j
        for number, now in enumerate(travel):
            shift = self.seen(moved(now)) + self.drift * number / len(travel)
            errors = random.normal(size=(2, len(points), 2)) @ [1, 1j]
            shift += scatter * errors[0] + 3 * errors[1] * (
                random.random(len(points)) < self.outliers
            )
            lost = np.isnan(shift) | (random.random(len(points)) < self.lost)
            if self.lost and now > 8:  # the paint cracks
                lost |= np.abs(points - (30 + 30j)) < 3
            shift = np.where(lost | (number == 0), 0, shift)
            if number not in self.dropped:
                self._write(folder, number, position, shift, lost, self.force(now))
        return folder

    def _write(self, folder, number, position, shift, lost, force):
        ones, sigma = np.ones(len(lost)), np.where(lost, -1, 0.004)
        mm, moved, deformed = (np.c_[z.real, z.imag] for z in (position, shift, position + shift))
        pixels = np.c_[mm, moved] / PIXEL
        table = {
            "davis": lambda: np.c_[pixels, moved[:, :1] / np.linspace(30, 70, self.strains)],
            "stereo": lambda: np.c_[mm, moved, 45 * ones][~lost],
            "matchid23": lambda: np.c_[pixels[:, :2], deformed, moved][~lost],
            "matchid24": lambda: np.c_[pixels[:, :2], deformed, moved, number * ones, force * ones][
                ~lost
            ],
            "vic3d": lambda: np.c_[
                np.c_[mm, moved] * ~lost[:, None], sigma, pixels * [1, -1, 1, -1]
            ],
            "dice": lambda: np.c_[pixels, sigma],
        }[self.dialect.replace("vic2d", "vic3d")]()
        heading = HEADINGS[self.dialect]
        if self.dialect == "davis":
            heading += "".join(f";Strain {column} [S]" for column in range(self.strains))
        row = (";" if ";" in heading else ",").join(["%.6g"] * table.shape[1]) + "\r\n"
        text = f"{heading}\r\n" + (row * len(table)) % tuple(table.ravel())
        name = NAMES.get(self.dialect, "B{:04}.csv").format(number)
        (folder / name).write_bytes(text.encode("cp1252"))

    def write_log(self, path, travel=None, zero=0.0, tare=0.0, slack=0.0, sign=1, force=None):
        """Ten rows a second, with the sheet pulled at 0.2 mm/s."""
        travel = np.arange(0, 15 + slack + 1e-9, 0.02) if travel is None else travel
        force = self.force(np.maximum(travel - slack, 0)) if force is None else force
        errors = np.random.default_rng(self.seed).normal(size=(2, len(travel)))
        travel, force = zero + sign * travel + 1e-3 * errors[0], tare + force + 0.05 * errors[1]
        rows = np.c_[np.arange(len(travel)) / 10, travel, sign * force]
        np.savetxt(
            path, rows, "%.4f", ",", header="Time,Displacement,Force\n(s),(mm),(N)", comments=""
        )
        return path
