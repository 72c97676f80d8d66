"""Reading one frame of any program as points and displacements in the specimen's plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.dic.columns import POINT_COLUMNS, as_complex
from fpdask.measurements.dic.frame_grids import GridFrames, is_hdf5
from fpdask.measurements.dic.frame_tables import Points, TableFrames
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.tables.headings import Column

_PLACE, _MOTION = ("x", "y", "z"), ("ux", "uy", "uz")
_LEAST_TILT = 2  # degrees, which shorten the specimen by 0.06 %
_FLATNESS = 5  # the points of a plane spread this many times as far along it as across it
_PLANE_POINTS, _PLANE_ITERATIONS = 2000, 4  # these fix three unknowns well enough


@dataclass(frozen=True, eq=False)
class Frame:
    """The points of one frame that are not lost."""

    position: np.ndarray  # complex, in mm
    displacement: np.ndarray
    channels: dict[Column, float]  # such as the time and the force, in the units of their columns


class FrameReader:
    """Reads the frames of one series, whose ``paths`` start with the earliest."""

    def __init__(self, paths: Sequence[Path], options: Options, log: Log) -> None:
        self.paths, self.log, self.typical = paths, log, _typical_frame(paths)
        self.source = (
            GridFrames(options, log)
            if is_hdf5(self.typical)
            else TableFrames(self.typical, options, log)
        )
        self.layout, self.in_pixels = self.source.layout, self.source.in_pixels
        self.has_ids = "id" in self.layout.headings
        self.plane = self._tilted_plane() if "z" in self.layout.headings else None

    def read(self, path: Path) -> Frame:
        points = self.source.read(path, (*_PLACE, *_MOTION) if self.plane else POINT_COLUMNS)
        position, displacement = _vectors(points, _PLACE), _vectors(points, _MOTION)
        if self.has_ids and len(position) and np.isnan(displacement[:, 0]).all():
            position, displacement = self._by_ids(path)
        if self.plane:
            centre, turn = self.plane
            position, displacement = (position - centre) @ turn + centre, displacement @ turn
        position, displacement = as_complex(position), as_complex(displacement)
        is_known = np.isfinite(position) & np.isfinite(displacement)
        return Frame(position[is_known], displacement[is_known], points.channels)

    def _with_ids(self, path: Path) -> tuple[pd.Index, Floats, Floats]:
        """The ids, coordinates and displacements in a frame."""
        points = self.source.read(path, ("id", *_PLACE, *_MOTION))
        ids = pd.Index(points.values.get("id", []))
        if "id" not in points.values or not ids.is_unique:
            raise FpdaskError(
                f"{path.name} does not give each point an id of its own, so a stage without "
                "displacements cannot be read. Export one surface, with its displacements."
            )
        return ids, _vectors(points, _PLACE), _vectors(points, _MOTION)

    def _by_ids(self, path: Path) -> tuple[Floats, Floats]:
        """The coordinates in a frame that has nothing else, and how far each point has come."""
        ids, position, _ = self._with_ids(path)
        self.log.note("In stages without displacements, they follow from each point's id.")
        return position, position - self._reference.reindex(ids).to_numpy()

    @cached_property
    def _reference(self) -> pd.DataFrame:
        """Where each id lay at rest, by the earliest frame that shows it."""
        has_displacements = np.isfinite(self._with_ids(self.typical)[2][:, 0]).any()
        for path in self.paths:
            ids, position, displacement = self._with_ids(path)
            if np.isfinite(displacement[:, 0]).any():
                return pd.DataFrame(position - displacement, ids)
            if len(ids) and not has_displacements:
                self.log.warn(
                    "assumption",
                    f"The frames hold no displacements, so these are counted from {path.name}. "
                    "That stage must show the unloaded specimen.",
                )
                return pd.DataFrame(position, ids)
        raise FpdaskError("no frame holds a point. Check the export.")

    def _tilted_plane(self) -> tuple[Floats, Floats] | None:
        """The specimen's centre, and the matrix that turns row vectors into its plane.

        A stereo system may give its points along the axes of one camera, which looks at the
        specimen from the side. It is None where x and y lie in the specimen's plane already.
        """
        from scipy.spatial.transform import Rotation

        points = self.source.read(self.typical, (*_PLACE, *_MOTION))
        place, motion = _vectors(points, _PLACE), _vectors(points, _MOTION)
        if self.layout.is_deformed and np.isfinite(motion[:, 0]).any():
            place = place - motion
        place = place[np.isfinite(place).all(axis=1)]
        if len(place) <= len(_PLACE) or not np.ptp(place[:, 2]):
            return None
        centre, normal = _fitted_plane(place[:: len(place) // _PLANE_POINTS + 1])
        axis = np.cross(normal, [0, 0, 1])
        tilt = np.arctan2(np.linalg.norm(axis), normal[2])
        if np.degrees(tilt) < _LEAST_TILT:
            return None
        self.log.note(
            f"The specimen is tilted by {np.degrees(tilt):.0f}° against the files' x and y, so "
            "its points were turned into its own plane, about their centre."
        )
        return centre, Rotation.from_rotvec(tilt * axis / np.linalg.norm(axis)).as_matrix().T


def _typical_frame(paths: Sequence[Path]) -> Path:
    """A frame that is neither empty nor, likely, the odd one out."""
    by_size = sorted(paths, key=lambda path: path.stat().st_size)
    return by_size[3 * len(by_size) // 4]


def _vectors(points: Points, keys: tuple[str, str, str]) -> Floats:
    """Three components over (point, axis). The first two may be unknown; the third is then 0."""
    unknown = np.full(len(points.values["x"]), np.nan)
    x, y, z = (points.values.get(key, unknown) for key in keys)
    return np.column_stack([x, y, np.zeros(len(z)) if np.isnan(z).all() else z])


def _fitted_plane(points: Floats) -> tuple[Floats, Floats]:
    """A point of the plane through most points, and its normal, which is z if they show none."""
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    for _ in range(_PLANE_ITERATIONS):
        root = root_of_cauchy_weights(distances)
        centre = np.average(points, axis=0, weights=root**2)
        _, spreads, axes = np.linalg.svd(root[:, None] * (points - centre), full_matrices=False)
        distances = np.abs((points - centre) @ axes[2])
    if spreads[1] <= _FLATNESS * spreads[2]:
        return centre, np.array([0.0, 0.0, 1.0])
    return centre, axes[2] * np.copysign(1, axes[2, 2])


def root_of_cauchy_weights(residuals: Floats) -> Floats:
    """The factors on the rows of a least-squares fit that keep outliers from pulling it."""
    return 1 / np.hypot(residuals, 2 * np.median(residuals) + 1e-12)
