"""Choosing among the poses that the search finds, and refusing a field of the wrong size.

A misfit is a share of the spread of the displacements. Its excess is what noise does not explain.
"""

import numpy as np

from fpdask.errors import FpdaskError
from fpdask.measurements.dic.columns import as_complex, as_pairs
from fpdask.measurements.dic.registration.pose import Pose, PoseFit
from fpdask.measurements.dic.registration.search import PoseSearch
from fpdask.measurements.log import Log
from fpdask.wording import for_reader, option

_TIED = 0.1  # a difference of costs: the mean squares of such fits differ by a tenth
_BETTER, _PLAINLY_BETTER = 2, 4  # ratios of squared excess misfits
_CLOSE = 0.02  # an excess that the coarse mesh and the few templates can cause by themselves
POOR = 0.12  # an excess that no material explains, so that the pose or the specimen is wrong
_FEWEST_POINTS = 12  # fewer than this fit some other pose by chance
_FEW_OUTSIDE = 0.02  # the share of points that subsets on the edge may put off the body
_EDGE_TOLERANCE = 0.03  # of the specimen's size: further off is outside, however coarse the points
_LOAD_TOLERANCE = 0.15  # by which the load of a right pose may differ from the stated one
_SAME_OUTLINE = 0.02  # of the specimen's size, within which a symmetry maps its outline to itself
# These are logarithms of a size's error. Below the first, the scale only makes up for other
# errors. A refusal needs a larger error if the resized field does not fit closely either.
_SIZE_WARNED, _SIZE_REFUSED_IF_CLOSE, _SIZE_REFUSED = 0.05, 0.15, 0.4


def find_placement(search: PoseSearch, noise: float, is_clean: bool, log: Log) -> PoseFit:
    """The pose to use for a field, whose ``noise`` is a share like a misfit.

    A clean form claims to have the mesh's coordinates, so it moves only to a plainly better place.
    """
    if is_clean:
        stated = search.as_stated(drift=bool(search.placing.drift))
        is_close = _excess(stated, noise) < _CLOSE and _share_outside(search, stated) < _FEW_OUTSIDE
        if is_close or len(search.steps[-1].position) < _FEWEST_POINTS:
            return stated
    fits = _fits_with_either_sign(search, noise)
    if is_clean:
        if search.placing.drift is None:
            stated = _with_drift_if_needed(search, stated, noise)
        if not _should_move(search, stated, fits[0], noise):
            fits = [stated]
    best = fits[0]
    if _excess(best, noise) > _CLOSE / 2 or _share_outside(search, best) > _FEW_OUTSIDE:
        _check_size(search, best, noise, log)
    if best.pose.reversed_axis:
        log.warn(
            "registration",
            f"The displacements along {best.pose.reversed_axis} run against that axis: the field "
            "fits only with their sign turned, so it was. Check the export.",
        )
    _about_ties(search, fits, log)
    return best


def _fits_with_either_sign(search: PoseSearch, noise: float) -> list[PoseFit]:
    """The fits, with the sign of one displacement turned if the field fits plainly better so."""
    fits = search.fits()
    if _excess(fits[0], noise) <= 2 * _CLOSE:
        return fits
    turned = min((search.fits(axis) for axis in "yx"), key=lambda found: found[0].cost)
    return turned if _is_better(turned[0], fits[0], noise, _PLAINLY_BETTER) else fits


def _with_drift_if_needed(search: PoseSearch, still: PoseFit, noise: float) -> PoseFit:
    """The clean form with a drift, if that is what keeps it from fitting."""
    drifting = search.as_stated(drift=True)
    helps = _is_better(drifting, still, noise, _BETTER) and _excess(drifting, noise) < POOR
    return drifting if helps else still


def _should_move(search: PoseSearch, stated: PoseFit, best: PoseFit, noise: float) -> bool:
    """Whether a clean form belongs in another place than the one that it states."""
    if _excess(best, noise) >= POOR:
        return False
    if _share_outside(search, stated) > _FEW_OUTSIDE + 2 * _share_outside(search, best):
        return _is_better(best, stated, noise, _BETTER)
    # A small field fits somewhere by chance, but hardly at the load that it states.
    has_stated_load = abs(best.loads[-1] / search.steps[-1].label - 1) < _LOAD_TOLERANCE
    return has_stated_load and _is_better(best, stated, noise, _PLAINLY_BETTER)


def _excess(fit: PoseFit, noise: float) -> float:
    return float(np.sqrt(max(fit.misfit**2 - noise**2, 0)))


def _is_better(fit: PoseFit, than: PoseFit, noise: float, factor: float) -> bool:
    """Whether a fit costs less, and lowers the squared excess by ``factor`` and noticeably."""
    is_lower = _excess(than, noise) ** 2 > factor * _excess(fit, noise) ** 2
    is_noticeable = than.misfit**2 - fit.misfit**2 > (_CLOSE / 2) ** 2
    return fit.cost < than.cost - _TIED and is_lower and is_noticeable


def _share_outside(search: PoseSearch, fit: PoseFit) -> float:
    templates = search.templates
    sampler = templates.sampler(fit.pose.apply(search.steps[-1]).position)
    tolerance = min(search.spacing, _EDGE_TOLERANCE * templates.size)
    return float(np.mean(templates.distance_outside(sampler) > tolerance))


def _check_size(search: PoseSearch, best: PoseFit, noise: float, log: Log) -> None:
    """Warn of a field that fits better at another size, or refuse it if that is certain."""
    resized = search.resized(best)
    factor = abs(resized.pose.turn)
    error, excess = abs(np.log(factor)), _excess(resized, noise)
    if error < _SIZE_WARNED or excess > POOR or not _is_better(resized, best, noise, _BETTER):
        return
    text = (
        f"{describe_sizes(search)}. It would fit better if it were {factor:.3g} times as large. "
        f"Check {option('pixel_size')} and the field's unit, or give the specimen's size with "
        f"{length_option()}."
    )
    is_large = error > (_SIZE_REFUSED_IF_CLOSE if excess < _CLOSE else _SIZE_REFUSED)
    if is_large and _is_better(resized, best, noise, _PLAINLY_BETTER):
        raise FpdaskError(text)
    log.warn("registration", text[0].upper() + text[1:])


def _about_ties(search: PoseSearch, fits: list[PoseFit], log: Log) -> None:
    """Tell of other poses that fit as well. They are harmless if they are symmetries."""
    best, *others = fits
    tied = [fit.pose for fit in others if fit.cost < best.cost + _TIED]
    if unlike := [pose for pose in tied if not _is_symmetry(search, best.pose, pose)]:
        log.warn(
            "registration",
            f"The field fits about as well {describe_orientation(unlike[0])}, on another part of "
            f"the specimen. Say how it lies with {pose_options()}.",
        )
    elif tied:
        log.note(f"The specimen is symmetric, so {len(tied) + 1} placements fit alike.")


def _is_symmetry(search: PoseSearch, first: Pose, second: Pose) -> bool:
    """Whether changing from one pose to the other maps the specimen's outline on to itself."""
    templates = search.templates
    outline = as_complex(templates.specimen.points[templates.specimen.mesh.outline()[:, 0]])
    image = second.vector(first.in_file(outline))
    image += outline.mean() - image.mean()
    distance = np.abs(templates.distance_outside(templates.sampler(image))).max()
    return bool(distance <= _SAME_OUTLINE * templates.size)


def describe_sizes(search: PoseSearch) -> str:
    """The extent of the field beside that of the specimen, as a clause for a message."""
    points = as_pairs(search.steps[-1].position), search.templates.specimen.points
    field, body = (" × ".join(f"{side:.3g}" for side in np.ptp(each, axis=0)) for each in points)
    return f"the field spans {field}, and the database's specimen {body}"


def describe_orientation(pose: Pose) -> str:
    """The mirror and the turn of a pose, as the reader would state them."""
    degrees = round(float(np.degrees(np.angle(pose.turn))), 1) + 0.0  # which turns −0 into 0
    if degrees < -45:
        degrees += 360
    turned = f"turned by {degrees:g}°"
    return f"mirrored in y and {turned}" if pose.mirror else turned


def length_option() -> str:
    """The option for a specimen's size. In Python, reading has a keyword of the same name."""
    return option("length") + for_reader(command_line="", python=" of `discover`")


def pose_options() -> str:
    """The options with which the reader can say how a field lies on its specimen."""
    return f"{option('turn')}, {option('mirror')} and {option('origin')}"
