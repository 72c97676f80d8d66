"""Choosing how a field lies on its specimen, saying so, and refusing what fits no way."""

import numpy as np

from fpdask.errors import FpdaskError
from fpdask.measurements.dic.columns import as_complex, as_pairs
from fpdask.measurements.dic.registration.pose import Pose, Trial
from fpdask.measurements.dic.registration.search import PoseSearch
from fpdask.measurements.log import Log
from fpdask.wording import for_reader, option

# In costs, which are logarithms of mean squares.
_TIED, _BETTER, _PLAINLY_BETTER = 0.1, np.log(2), np.log(4)
# Misfits beyond the noise, as shares of the spread of the displacements.
_CLOSE, POOR = 0.02, 0.12
_FEWEST_POINTS = 12


def find_placement(search: PoseSearch, noise: float, is_clean: bool, log: Log) -> Trial:
    """A clean form moves only to a plainly better place. ``noise`` is a share, like a misfit."""
    if is_clean:
        given = search.as_stated(drift=bool(search.placing.drift))
        is_small = len(search.steps[-1].position) < _FEWEST_POINTS
        if is_small or (_excess(given, noise) < _CLOSE and _share_outside(search, given) < 0.02):
            return given
    trials = search.trials()
    if _excess(trials[0], noise) > 2 * _CLOSE:
        turned = min((search.trials(axis) for axis in "yx"), key=lambda found: found[0].cost)
        if _is_better(turned[0], trials[0], noise):
            trials = turned
    best = trials[0]
    if is_clean:
        given = given if search.placing.drift is not None else _drifting(search, given, noise)
        is_off = _share_outside(search, given) > 0.02 + 2 * _share_outside(search, best)
        is_better = _is_better(best, given, noise, _BETTER if is_off else _PLAINLY_BETTER)
        # A small field fits somewhere by chance, but hardly at the load that it states.
        is_likely = is_off or abs(best.loads[-1] / search.steps[-1].label - 1) < 0.15
        if not (is_better and is_likely and _excess(best, noise) < POOR):
            best, trials = given, [given]
    if _excess(best, noise) > _CLOSE / 2 or _share_outside(search, best) > 0.02:
        _check_size(search, best, noise, log)
    if best.pose.reversed_axis:
        log.warn(
            "registration",
            f"The displacements along {best.pose.reversed_axis} run against that axis: the field "
            "fits only with their sign turned, so it was. Check the export.",
        )
    _about_ties(search, trials, log)
    return best


def _drifting(search: PoseSearch, still: Trial, noise: float) -> Trial:
    """The clean form with a drift, if that is what keeps it from fitting."""
    drifting = search.as_stated(drift=True)
    if not _is_better(drifting, still, noise, _BETTER):
        return still
    return drifting if _excess(drifting, noise) < POOR else still


def _excess(trial: Trial, noise: float) -> float:
    """The misfit that noise does not explain."""
    return float(np.sqrt(max(trial.misfit**2 - noise**2, 0)))


def _is_better(trial: Trial, than: Trial, noise: float, by: float = _PLAINLY_BETTER) -> bool:
    gain = than.misfit**2 - trial.misfit**2
    is_plain = _excess(than, noise) ** 2 > np.exp(by) * _excess(trial, noise) ** 2
    return trial.cost < than.cost - _TIED and is_plain and gain > (_CLOSE / 2) ** 2


def _share_outside(search: PoseSearch, trial: Trial) -> float:
    templates = search.templates
    depth = templates.depth(templates.sampler(trial.pose.apply(search.steps[-1]).position))
    return float(np.mean(depth > min(search.spacing, 0.03 * templates.size)))


def _check_size(search: PoseSearch, best: Trial, noise: float, log: Log) -> None:
    resized = search.resized(best)
    factor = abs(resized.pose.turn)
    error, excess = abs(np.log(factor)), _excess(resized, noise)
    if error < 0.05 or excess > POOR or not _is_better(resized, best, noise, _BETTER):
        return
    text = (
        f"{boxes(search)}. It would fit better if it were {factor:.3g} times as large. Check "
        f"{option('pixel_size')} and the field's unit, or give the specimen's size with "
        f"{length_option()}."
    )
    if error > (0.15 if excess < _CLOSE else 0.4) and _is_better(resized, best, noise):
        raise FpdaskError(text)
    log.warn("registration", text[0].upper() + text[1:])


def length_option() -> str:
    """The option for a specimen's size. In Python, reading has a keyword of the same name."""
    return option("length") + for_reader(command_line="", python=" of `discover`")


def pose_options() -> str:
    """The options with which the reader can say how a field lies on its specimen."""
    return f"{option('turn')}, {option('mirror')} and {option('origin')}"


def boxes(search: PoseSearch) -> str:
    sizes = (as_pairs(search.steps[-1].position), search.templates.specimen.points)
    field, body = (" × ".join(f"{side:.3g}" for side in np.ptp(each, axis=0)) for each in sizes)
    return f"the field spans {field}, and the database's specimen {body}"


def _about_ties(search: PoseSearch, trials: list[Trial], log: Log) -> None:
    best, templates = trials[0], search.templates
    nodes = as_complex(templates.specimen.points[templates.specimen.mesh.outline()[:, 0]])
    tied = [trial.pose for trial in trials[1:] if trial.cost < best.cost + _TIED]
    unlike = []
    for pose in tied:
        images = pose.vector(best.pose.in_file(nodes)) + pose.shift
        images += nodes.mean() - images.mean()
        if np.abs(templates.depth(templates.sampler(images))).max() > 0.02 * templates.size:
            unlike.append(pose)
    if unlike:
        log.warn(
            "registration",
            f"The field fits about as well {orientation(unlike[0])}, on another part of the "
            f"specimen. Say how it lies with {pose_options()}.",
        )
    elif tied:
        log.note(f"The specimen is symmetric, so {len(tied) + 1} placements fit alike.")


def orientation(pose: Pose) -> str:
    degrees = round(float(np.degrees(np.angle(pose.turn))), 1)
    degrees = degrees + 360 * (degrees < -45) + 0.0
    return f"{'mirrored in y and ' * pose.mirror}turned by {degrees:g}°"
