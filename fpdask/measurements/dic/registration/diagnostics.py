"""The notes and warnings about a registration, and the refusal of a field that does not fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from fpdask.errors import FpdaskError
from fpdask.measurements.dic.columns import as_complex, as_pairs
from fpdask.measurements.dic.registration.placement import (
    POOR,
    boxes,
    length_option,
    orientation,
    pose_options,
)
from fpdask.measurements.dic.registration.pose import Pose, spread
from fpdask.measurements.dic.registration.search import PoseSearch
from fpdask.measurements.dic.registration.steps import RegisteredStep, is_enclosed
from fpdask.measurements.log import Log
from fpdask.wording import option

_HOPELESS = 0.35  # a misfit beyond the noise, as a share of the spread of the displacements


def _remedy() -> str:
    return (
        f"Check the database, {length_option()} and {option('pixel_size')}, or say how it lies "
        f"with {pose_options()}."
    )


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """``top`` is the most deformed step that the database covers."""

    registered: Sequence[RegisteredStep]
    top: RegisteredStep
    search: PoseSearch
    pose: Pose
    is_clean: bool
    log: Log

    def tell(self) -> None:
        self._about_pose()
        self._about_points()
        self._about_markers()
        self._about_fit()

    @property
    def _is_stated(self) -> bool:
        return self.search.placing.origin is not None

    @property
    def _misfit(self) -> float:
        return float(np.sqrt(np.mean(np.abs(self.top.miss) ** 2))) if len(self.top.miss) else 0.0

    @property
    def _spread(self) -> float:
        return spread(self.top.step.displacement) if len(self.top.miss) else 1.0

    @property
    def _excess(self) -> float:
        return float(np.sqrt(max(self._misfit**2 - self.top.noise**2, 0)) / self._spread)

    def _about_pose(self) -> None:
        log, unit = self.log, "" if self.is_clean else " mm"
        if self.is_clean and replace(self.pose, reversed_axis="") == Pose():
            log.note("The field lies on the specimen as it is given.")
        else:
            origin = complex(self.pose.in_file(np.array(0j)))
            digits = 3 - int(np.log10(self.search.templates.size) // 1)
            x, y = np.round([origin.real, origin.imag], digits) + 0.0
            log.warn_or_note(
                "registration",
                f"The field was registered to the specimen {orientation(self.pose)}, with the "
                f"mesh's origin at its ({x:g}, {y:g}){unit}. {pose_options()} state this outright.",
                warn=self.is_clean and not self._is_stated,
            )
        if drift := max(abs(each.drift) for each in self.registered):
            log.note(
                f"The picture drifts by up to {drift:.2g}{unit}: taken off ({option('drift')})."
            )

    def _about_points(self) -> None:
        points, zeros, off, in_hole, _ = self.top.counts
        outside = off / (points - zeros or 1)
        if not self._is_stated and outside > (0.25 if self._excess > POOR / 2 else 0.6):
            raise FpdaskError(f"{boxes(self.search)}, so it does not fit on it. {_remedy()}")
        if in_hole >= max(3, 0.001 * points):
            text = f"{in_hole:.0f} of the field's points lie inside a hole of the specimen."
            self.log.warn("registration", f"{text} {_remedy()}")
        elif outside > 0.15:
            text = f"{100 * outside:.0f} % of the field's points lie outside the specimen."
            self.log.warn("registration", f"{text} {_remedy()}")
        total = np.sum([each.counts for each in self.registered], axis=0)
        _, zeros, off, _, outliers = 100 * total / total[0]
        shares = {"are zeros written for lost points": zeros, "lie off the body": off}
        shares["are outliers"] = outliers
        if left := [f"{share:.2g} % {why}" for why, share in shares.items() if share]:
            text = f"Points left out: {'; '.join(left)}."
            self.log.warn_or_note("rows_dropped", text, warn=outliers > 20)

    def _about_markers(self) -> None:
        seen = np.any([np.isfinite(each.markers) for each in self.registered if each.load], axis=0)
        if not np.any(seen):
            raise FpdaskError(
                f"{boxes(self.search)}, and it covers none of the markers. Correlation rarely "
                "reaches an edge, so the database needs markers inside the body, as in markers = "
                f"{{ spacing = 4.0 }}. {_remedy()}"
            )
        text = f"The field covers {seen.sum()} of the {len(seen)} markers."
        if seen.mean() < 0.1:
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
        if self._excess > POOR / 2 and is_enclosed(unseen, hull).any():
            self.log.warn(
                "registration",
                "The field has a gap where the specimen has none, and does not move like it: the "
                f"tested one may have a hole that the mesh lacks. {_remedy()}",
            )

    def _about_fit(self) -> None:
        share = 100 * self._misfit / self._spread
        by = f"by {self._misfit:.2g} (root mean square), {share:.{1 if share < 10 else 0}f} % of"
        by += " their spread"
        if self._excess > _HOPELESS and not self.is_clean:
            raise FpdaskError(
                "the field fits the database's specimen in no way: at best, its displacements "
                f"miss those of a hyperelastic body {by}. {_remedy()}"
            )
        if self._excess > POOR:
            text = f"The field fits the specimen poorly: its displacements are off {by}."
            drift = (
                "" if self.top.drift else f" If the picture drifts, add {option('drift', 'on')}."
            )
            self.log.warn("registration", f"{text} {_remedy()}{drift}")
        else:
            self.log.note(f"Its displacements miss the best mix of simulated fields {by}.")
