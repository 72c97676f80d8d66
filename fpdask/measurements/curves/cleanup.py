"""From a machine's record to its loading curve, and to all of it that is sound."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.measurements.curves.inelastic import loading_findings, record_findings
from fpdask.measurements.curves.offsets import slack
from fpdask.measurements.curves.signals import (
    SHORT,
    crack,
    is_unordered,
    loaded_holds,
    reversals,
    rupture,
)
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.wording import option

Leg = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Record:
    """Strain and stress with loading positive, row by row, and the lines that they came from."""

    strain: Floats
    stress: Floats
    time: Floats  # NaN where it is not known
    lines: Ints

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | Bools | Ints) -> "Record":
        return Record(self.strain[rows], self.stress[rows], self.time[rows], self.lines[rows])


@dataclass(frozen=True, eq=False)
class Part:
    """Some lines of a record, and the slack to take off their strain."""

    lines: Ints
    slack: float


def clean_up(record: Record, is_compression: bool, options: Options, log: Log) -> tuple[Part, Part]:
    """The loading curve, and the whole record up to rupture."""
    turns = reversals(record.strain, record.stress)
    if options.cycle == "last" and _is_one_curve_in_passes(record, turns, log):
        ordered = record[np.argsort(record.strain, kind="stable")]
        part, _ = clean_up(ordered, is_compression, options, log)
        return part, Part(record.lines, part.slack)
    legs = [] if is_unordered(turns) else _legs(record, turns, 1)
    history = list(record_findings(record.strain, record.stress, turns, least_returned=0.7))
    log.add(history)
    curve = _chosen_cycle(record, turns, legs, options, log) if legs and turns[2:] else record
    rising = bool(legs) and options.cycle != "all" and options.branch == "loading"
    if rising:
        relaxes = any(finding.code == "relaxation" for finding in history)
        curve = _loading(curve, options, relaxes, log)
    wanted = options.slack if rising or options.slack != "auto" else "off"
    shift = slack(curve.strain, curve.stress, wanted, is_compression, log)
    taut = curve.strain >= shift if shift else np.ones(len(curve), bool)
    if shift and taut.sum() < 2:
        raise FpdaskError(
            f"a slack of {shift:g} leaves no curve. Give a smaller {option('slack')}."
        )
    log.left_out(curve.lines[~taut], "slack")
    whole = _until_broken(record, legs) if legs and options.rupture == "cut" else record
    if curve.lines[0] == whole.lines[0] or not legs:
        return Part(curve.lines[taut], shift), Part(whole.lines, shift)
    # The late start of a later cycle is the material's memory, and no slack.
    first = whole[_further(whole.strain)]
    at_first = slack(first.strain, first.stress, options.slack, is_compression, Log())
    return Part(curve.lines[taut], shift), Part(whole.lines, at_first)


def _legs(record: Record, turns: list[int], way: int) -> list[Leg]:
    return [(a, b) for a, b in pairwise(turns) if way * (record.strain[b] - record.strain[a]) > 0]


def _further(strain: Floats) -> Bools:
    """The rows that lie as far as any before them."""
    return strain >= np.maximum.accumulate(strain)


def _is_one_curve_in_passes(record: Record, turns: list[int], log: Log) -> bool:
    """Points that were added to a digitised curve jump back, where a machine would unload."""
    legs, jumps = _legs(record, turns, 1), _legs(record, turns, -1)
    only_jumps = len(legs) > 1 and all(b - a <= 2 for a, b in jumps)
    most = SHORT if len(turns) > 3 else 2 * SHORT
    is_short = len(record) < most and len(np.unique(record.strain)) > 0.9 * len(record)
    by_hand = is_short and len(turns) > 2 and record.strain.min() > -0.05 * record.strain.max()
    if np.isfinite(record.time).any() or not (only_jumps or by_hand) or len(record) < 4:
        return False
    ordered = record[np.argsort(record.strain, kind="stable")]
    halves = [(ordered.strain[at::2], ordered.stress[at::2]) for at in (0, 1)]
    apart = [np.interp(x, *other) - y for (x, y), other in zip(halves, halves[::-1], strict=True)]
    if np.quantile(np.abs(np.concatenate(apart)), 0.7) < 0.03 * record.stress.max():
        log.note("The strain jumps back, but all points lie on one curve, so they are sorted.")
        return True
    if only_jumps and not is_unordered(turns):
        log.warn(
            "rows_dropped",
            "The strain jumps back without unloading, and only one pass is fitted "
            f"({option('cycle', 'all')} keeps all). If they are specimens, number them in a "
            "column called specimen.",
        )
    return False


def _chosen_cycle(
    record: Record, turns: list[int], legs: list[Leg], options: Options, log: Log
) -> Record:
    if options.cycle == "all":
        return record
    if len(legs) == 1 and len(record) < SHORT and record.strain.min() < -0.05 * record.strain.max():
        return record  # compression and tension, each listed from rest
    number = _cycle_number(record, legs, options.cycle)
    if number is None and options.branch == "loading":
        further = _further(record.strain)
        log.left_out(
            record.lines[~further], f"partial unloading ({option('cycle', 'all')} keeps it)"
        )
        return record[further]
    number = number or len(legs)
    start, top = legs[number - 1]
    end = dict(pairwise(turns)).get(top, top)
    if options.branch == "unloading" and end == top:
        raise FpdaskError(
            f"cycle {number} has no unloading. Choose another {option('cycle')} or "
            f"{option('branch')}."
        )
    if len(legs) > 1:
        log.note(f"Used cycle {number} of {len(legs)} ({option('cycle')} chooses another).")
    first_row = top if options.branch == "unloading" else start
    last_row = top if options.branch == "loading" else end
    log.left_out(np.r_[record.lines[:start], record.lines[end + 1 :]], "other cycles")
    log.left_out(record.lines[start:first_row], "loading")
    log.left_out(
        record.lines[last_row + 1 : end + 1], f"unloading ({option('branch', 'both')} keeps it)"
    )
    return record[first_row : last_row + 1]


def _cycle_number(record: Record, legs: list[Leg], wanted: str) -> int | None:
    """From 1. None if the last is wanted, and no cycle runs all the way from rest."""
    if wanted == "last":
        starts, (reach, peaks) = [start for start, _ in legs], _peaks(record, legs)
        loaded = peaks >= 0.3 * peaks.max()  # the machine may cycle on after rupture
        full = loaded & (reach >= 0.9 * reach[loaded].max(initial=0))
        full &= (record.strain[starts] < 0.4 * reach) | (record.stress[starts] < 0.2 * peaks)
        return int(np.flatnonzero(full)[-1]) + 1 if full.any() else None
    number = 1 if wanted == "first" else int(wanted)
    if number > len(legs):
        raise FpdaskError(
            f"there is no cycle {number}. Choose a {option('cycle')} from 1 to {len(legs)}."
        )
    return number


def _peaks(record: Record, legs: list[Leg]) -> list[Floats]:
    """The largest strain and the largest stress of each leg."""
    both = record.strain, record.stress
    edges = (np.array(legs) + np.array([0, 1])).ravel()
    return [np.maximum.reduceat(np.append(values, 0), edges)[::2] for values in both]


def _loading(leg: Record, options: Options, relaxes: bool, log: Log) -> Record:
    """A rising leg without its holds, and without what follows a crack or rupture."""
    keep = f"({option('rupture', 'keep')} keeps them)"
    stays = loaded_holds(leg.strain, leg.stress)
    end, cause = _last_sound_row(leg, stays) if options.rupture == "cut" else (len(leg) - 1, "")
    if cause == "a crack":
        log.warn(
            "rows_dropped",
            f"The stress softens abruptly past {100 * leg.strain[end]:.3g} % strain, as at a crack "
            f"or tear. The material is not hyperelastic there, so later rows are left out {keep}.",
        )
    moving = np.ones(len(leg), bool)
    for first, last in stays:
        moving[first + 1 : last + 1] = False
    if not relaxes:  # a viscous curve also flattens and falls
        judged = moving & (np.arange(len(leg)) <= end) if cause == "a crack" else moving
        log.add(loading_findings(leg.strain[judged], leg.stress[judged]))
    if options.rupture == "keep":
        return leg
    log.left_out(leg.lines[end + 1 :], f"{'after ' * (cause != 'relaxation')}{cause} {keep}")
    ends = [last for _, last in stays if last <= end]
    if len(ends) > 2 and relaxes:
        log.warn(
            "rows_dropped",
            f"The stress relaxes in {len(ends)} holds, so an elastic fit leaves out all rows but "
            f"their ends {keep}.",
        )
        return leg[np.array([0, *ends])]
    leg, moving = leg[: end + 1], moving[: end + 1]
    if moving.all():
        return leg
    log.left_out(leg.lines[~moving], f"a hold {keep}")
    return leg[moving]


def _last_sound_row(leg: Record, stays: list[Leg]) -> tuple[int, str]:
    """And what ends it, on the first ramp between holds that does not go well."""
    edges = [0, *(row for stay in stays for row in stay), len(leg) - 1]
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        ramp = leg[start : stop + 1]
        if ramp.stress.max() < 0.3 * leg.stress.max():
            continue
        end = rupture(ramp.strain, ramp.stress)
        cracked = crack(ramp.strain[: end + 1], ramp.stress[: end + 1])
        if cracked is not None and not _slows(ramp, cracked):
            return start + cracked, "a crack"
        if end < len(ramp) - 1:
            holds_on = _slows(ramp, end) and ramp.stress[-1] > 0.1 * ramp.stress[end]
            return start + end, "relaxation" if holds_on else "rupture"
    return len(leg) - 1, ""


def _slows(ramp: Record, row: int) -> bool:
    """Whether the strain rate drops at ``row``, which lets a viscous stress fall."""
    clock = ramp.time if np.all(np.diff(ramp.time) >= 0) else np.arange(len(ramp))
    last = min(len(ramp) - 1, row + max(row // 4, 2))
    before = (ramp.strain[row] - ramp.strain[0]) * (clock[last] - clock[row])
    return bool((ramp.strain[last] - ramp.strain[row]) * (clock[row] - clock[0]) < 0.6 * before)


def _until_broken(record: Record, legs: list[Leg]) -> Record:
    """Only the last leg that carries load can have broken the piece."""
    peaks = _peaks(record, legs)[1]
    start, top = legs[np.flatnonzero(peaks >= 0.3 * peaks.max()).max(initial=0)]
    leg = record[start : top + 1]
    end, cause = _last_sound_row(leg, loaded_holds(leg.strain, leg.stress))
    return record[: start + end + 1] if cause in ("rupture", "a crack") else record
