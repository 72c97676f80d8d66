"""The notes and warnings about a registration, and the refusal of a field that does not fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from fpdask.errors import FpdaskError
from fpdask.measurements.dic.columns import as_complex, as_pairs
from fpdask.measurements.dic.registration.placement import (
    POOR,
    describe_orientation,
    describe_sizes,
    length_option,
    pose_options,
)
from fpdask.measurements.dic.registration.pose import Pose, spread
from fpdask.measurements.dic.registration.search import PoseSearch
from fpdask.measurements.dic.registration.steps import PointCounts, RegisteredStep, is_enclosed
from fpdask.measurements.log import Log
from fpdask.wording import option

# These are misfits beyond the noise, as shares of the spread of the displacements. From the first
# on, the misfit backs up other doubts. From the second on, the pose is no better than a wrong one.
_SUSPECT, _HOPELESS = POOR / 2, 0.35
# These are shares of the points that lie outside. Some may well ride on the grips, so the field is
# refused only if it also fits badly, or if most of it lies outside.
_OUTSIDE_WARNED, _OUTSIDE_REFUSED_IF_SUSPECT, _OUTSIDE_REFUSED = 0.15, 0.25, 0.6
_FEWEST_IN_HOLE, _LEAST_SHARE_IN_HOLE = 3, 0.001  # fewer points in a hole are stray ones
_MANY_OUTLIERS = 0.2  # a share at which the medians that find them become unreliable
_FEW_MARKERS = 0.1  # a share that leaves the displacements little say in the fit


def _remedy() -> str:
    return (
        f"Check the database, {length_option()} and {option('pixel_size')}, or say how it lies "
        f"with {pose_options()}."
    )


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Judges a finished registration, and tells the user what it found."""

    registered: Sequence[RegisteredStep]
    top: RegisteredStep  # the most deformed step that the database covers
    search: PoseSearch
    pose: Pose
    is_clean: bool
    log: Log

    def report(self) -> None:
        """Write notes and warnings to the log, or raise if the field cannot be used."""
        self._about_pose()
        self._about_points()
        self._about_markers()
        self._about_fit()

    @property
    def _is_stated(self) -> bool:
        return self.search.placing.origin is not None

    @property
    def _misfit(self) -> float:
        return (
            float(np.sqrt(np.mean(np.abs(self.top.residual) ** 2)))
            if len(self.top.residual)
            else 0.0
        )

    @property
    def _spread(self) -> float:
        return spread(self.top.step.displacement) if len(self.top.residual) else 1.0

    @property
    def _excess(self) -> float:
        return float(np.sqrt(max(self._misfit**2 - self.top.noise**2, 0)) / self._spread)

    def _about_pose(self) -> None:
        log, unit = self.log, "" if self.is_clean else " mm"
        if self.is_clean and replace(self.pose, reversed_axis="") == Pose():
            log.note("The field lies on the specimen as it is given.")
        else:
            origin = complex(self.pose.in_file(np.array(0j)))
            digits = 3 - int(np.floor(np.log10(self.search.templates.size)))  # four of its size
            x, y = np.round([origin.real, origin.imag], digits) + 0.0  # which turns −0 into 0
            log.warn_or_note(
                "registration",
                f"The field was registered to the specimen {describe_orientation(self.pose)}, "
                f"with the mesh's origin at its ({x:g}, {y:g}){unit}. {pose_options()} state this "
                "outright.",
                warn=self.is_clean and not self._is_stated,
            )
        if drift := max(abs(each.drift) for each in self.registered):
            log.note(
                f"The picture drifts by up to {drift:.2g}{unit}: taken off ({option('drift')})."
            )

    def _about_points(self) -> None:
        counts = self.top.counts
        outside = counts.off_body / (counts.total - counts.zeros or 1)
        limit = _OUTSIDE_REFUSED_IF_SUSPECT if self._excess > _SUSPECT else _OUTSIDE_REFUSED
        if outside > limit and not self._is_stated:
            raise FpdaskError(
                f"{describe_sizes(self.search)}, so it does not fit on it. {_remedy()}"
            )
        if counts.in_hole >= max(_FEWEST_IN_HOLE, _LEAST_SHARE_IN_HOLE * counts.total):
            text = f"{counts.in_hole} of the field's points lie inside a hole of the specimen."
            self.log.warn("registration", f"{text} {_remedy()}")
        elif outside > _OUTSIDE_WARNED:
            text = f"{100 * outside:.0f} % of the field's points lie outside the specimen."
            self.log.warn("registration", f"{text} {_remedy()}")
        in_all = PointCounts(*np.sum([each.counts for each in self.registered], axis=0))
        left_out = {
            "are zeros written for lost points": in_all.zeros,
            "lie off the body": in_all.off_body,
            "are outliers": in_all.outliers,
        }
        if shares := [f"{100 * n / in_all.total:.2g} % {why}" for why, n in left_out.items() if n]:
            text = f"Points left out: {'; '.join(shares)}."
            are_many = in_all.outliers > _MANY_OUTLIERS * in_all.total
            self.log.warn_or_note("rows_dropped", text, warn=are_many)

    def _about_markers(self) -> None:
        seen = np.any([np.isfinite(each.markers) for each in self.registered if each.load], axis=0)
        if not np.any(seen):
            raise FpdaskError(
                f"{describe_sizes(self.search)}, and it covers none of the markers. Correlation "
                "rarely reaches an edge, so the database needs markers inside the body, as in "
                f"markers = {{ spacing = 4.0 }}. {_remedy()}"
            )
        text = f"The field covers {seen.sum()} of the {len(seen)} markers."
        if seen.mean() < _FEW_MARKERS:
            self.log.warn(
                "registration", f"{text} Put more markers where the field is. {_remedy()}"
            )
        else:
            self.log.note(text)
        try:
            hull = ConvexHull(as_pairs(self.top.step.position))
        except (QhullError, ValueError):  # too few points to enclose any
            return
        unseen = as_complex(self.search.templates.specimen.markers[~seen])
        if self._excess > _SUSPECT and is_enclosed(unseen, hull).any():
            self.log.warn(
                "registration",
                "The field has a gap where the specimen has none, and does not move like it: the "
                f"tested one may have a hole that the mesh lacks. {_remedy()}",
            )

    def _about_fit(self) -> None:
        share = 100 * self._misfit / self._spread
        percent = f"{share:.1f}" if share < 10 else f"{share:.0f}"
        by = f"by {self._misfit:.2g} (root mean square), {percent} % of their spread"
        if self._excess > _HOPELESS and not self.is_clean:
            raise FpdaskError(
                "the field fits the database's specimen in no way: at best, its displacements "
                f"miss those of a hyperelastic body {by}. {_remedy()}"
            )
        if self._excess > POOR:
            text = f"The field fits the specimen poorly: its displacements are off {by}."
            text += f" {_remedy()}"
            if not self.top.drift:
                text += f" If the picture drifts, add {option('drift', 'on')}."
            self.log.warn("registration", text)
        else:
            self.log.note(f"Its displacements miss the best mix of simulated fields {by}.")
