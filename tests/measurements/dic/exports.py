"""The sheet of camera.py as GOM, OpenCorr, pyvale and Istra4D write it."""

from dataclasses import dataclass

import h5py
import numpy as np

from tests.measurements.dic.camera import PIXEL, Run

PROGRAMS = ("gom", "opencorr", "opencorr stereo", "pyvale", "pyvale stereo", "istra")
CENTRE = np.array([31.7, 27.2, 0])  # of the sheet in the picture
NEWTONS_TO_THE_VOLT = 50
PYVALE = "subset_x subset_y disp_u disp_v disp_mag converged cost_zncc ftol xtol num_iter"
PYVALE_STEREO = (
    "disp_u_px disp_v_px disp_mag_px disp_u_mm disp_v_mm disp_w_mm x_mm y_mm z_mm converged "
    "cost_zncc ftol xtol num_iter"
)


@dataclass
class Export(Run):
    """Lost points are written with plausible values, so that only their mark tells."""

    dialect: str = "gom"
    tilt: float = 0.0  # in degrees, of a stereo system's axes against the sheet
    interval: float = 0.75  # seconds from frame to frame
    bare: tuple = (0,)  # GOM's stages that hold only id;x;y;z

    def _write(self, folder, number, position, shift, lost, force):
        self.__dict__.setdefault("lost_in", {})[number] = lost
        angle = np.radians(self.tilt)
        turn = np.array(
            [[np.cos(angle), 0, np.sin(angle)], [0, 1, 0], [-np.sin(angle), 0, np.cos(angle)]]
        )
        place, moved = (np.c_[z.real, z.imag, 0 * z.real] for z in (position, shift + 0.3 * lost))
        pixels = np.c_[place[:, :2], moved[:, :2]] / PIXEL
        place, moved = (place - CENTRE) @ turn + CENTRE + [0, 0, 400], moved @ turn
        write = getattr(self, "_" + self.dialect.replace(" ", "_"))
        write(folder, number, place=place, moved=moved, pixels=pixels, lost=lost, force=force)

    def _gom(self, folder, number, *, place, moved, lost, **_):
        time = number * self.interval
        heading = (
            "# Units: length:mm angle:deg time:s \n# Stage: Step\nstage;index;relative_time;date\n"
            f'"Step {number}";{number + 1};{time:.4f};"2024-01-05T10:00:00.000"\n'
            "# Name : Surface 1\nid;x;y;z"
        )
        table = np.c_[np.arange(len(lost)), place + moved]
        if number not in self.bare:
            heading += ";displacement_x;displacement_y;displacement_z"
            table = np.c_[table, moved]
        formats = ["%d"] + ["%.4f"] * (table.shape[1] - 1)
        path = folder / f"Surface 1_{time:.3f} s.csv"
        np.savetxt(path, table[~lost], formats, ";", header=heading, comments="")

    def _opencorr(self, folder, number, *, pixels, lost, **_):
        zncc = np.where(lost, -3.0 - np.arange(len(lost)) % 3, 0.99)
        table = np.c_[pixels, pixels[:, 2:].round(), zncc, np.zeros((len(lost), 3))]
        heading = "x,y,u,v,u0,v0,ZNCC,iteration,convergence,feature,"
        _save(folder / f"sheet_{number}_fftcc_icgn1_r16.csv", heading, table, end=",")

    def _opencorr_stereo(self, folder, number, *, place, moved, pixels, lost, **_):
        zncc = np.where(lost[:, None] & _one_of(3, len(lost)), -4.0, 0.97)
        table = np.c_[pixels[:, :2], moved, zncc, np.tile(pixels[:, :2], 3), place, place + moved]
        heading = (
            "x,y,u,v,w,r1r2 ZNCC,r1t1 ZNCC,r1t2 ZNCC,r2_x,r2_y,t1_x,t1_y,t2_x,t2_y,"
            "ref_x,ref_y,ref_z,tar_x,tar_y,tar_z,"
        )
        _save(folder / f"GT4-{number:04}_0_epipolar_sift_r16.csv", heading, table, end=",")

    def _pyvale(self, folder, number, *, pixels, lost, **_):
        heading = "".join(f'"{name}",' for name in PYVALE.split())
        table = _pyvale_columns(pixels, ~lost)
        table[lost & (np.arange(len(lost)) % 2 == 0), 2:5] = np.nan  # below its threshold
        _save(folder / f"dic_results_image_{number:04}.csv", heading, table)

    def _pyvale_stereo(self, folder, number, *, place, moved, pixels, lost, **_):
        names = [*PYVALE.split(), *(f"stereo_{name}" for name in PYVALE_STEREO.split())]
        converged = ~(lost[:, None] & _one_of(2, len(lost)))
        left, right = (_pyvale_columns(pixels, each) for each in converged.T)
        table = np.c_[left, right[:, 2:5] + 40, moved, place + moved, right[:, 5:]]
        heading = ",".join(f'"{name}"' for name in names)
        _save(folder / f"dic_results_image_{number}_cam0.csv", heading, table)

    def _istra(self, folder, number, *, place, moved, lost, force, **_):
        shape = (-1, len(np.arange(*self.window[:2], self.spacing)))
        masks = ~(lost[:, None] & _one_of(2, len(lost)))
        groups = {"coordinate": place + moved, "displacement": moved}
        with h5py.File(folder / f"series_step_{number}.hdf5", "w") as file:
            for (name, vectors), mask in zip(groups.items(), masks.T, strict=True):
                file[f"{name}s/mask"] = mask.reshape(shape).astype("u1")
                for axis, values in zip("xyz", vectors.T, strict=True):
                    file[f"{name}s/{name}_{axis}"] = values.reshape(shape)
            file["add_data/analog_channels"] = [[0.1 * number, force / NEWTONS_TO_THE_VOLT, 0]]


def _one_of(flags, rows):
    """For each row, which of several flags shows a failure."""
    return np.arange(rows)[:, None] % flags == np.arange(flags)


def _pyvale_columns(pixels, converged):
    quality = np.tile([0.99, 1e-5, 1e-4, 4], (len(pixels), 1))
    return np.c_[pixels, np.hypot(*pixels[:, 2:].T), converged, quality]


def _save(path, heading, table, end=""):
    rows = (",".join(["%.8g"] * table.shape[1]) + end + "\n") * len(table)
    path.write_text(f"{heading}\n{rows % tuple(table.ravel())}")
