"""Choosing the rows of a segmented record: its loading curve, and all of it that is sound."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.findings import Finding
from fpdask.measurements.curves.behaviour import history_findings, loading_findings
from fpdask.measurements.curves.conventions import FAR
from fpdask.measurements.log import LoadingFinding, Log
from fpdask.measurements.options import Options
from fpdask.measurements.preprocess.contact import Contact, find_contact, forced_contact
from fpdask.measurements.preprocess.cycles import Cycle, is_unordered, reversals
from fpdask.measurements.preprocess.record import SHORT, Phase, Record
from fpdask.measurements.preprocess.scatter import SIGNIFICANT, smoothed
from fpdask.measurements.preprocess.segmentation import Segmentation, segment
from fpdask.wording import option

ROUNDING = 1 + 1e-9  # a stretch of 1.3 lies within a strain of 0.3
_BELOW_ZERO = 0.05  # of the largest strain: a record that goes further has the other direction too
# A full cycle reaches this share of the furthest strain. It starts from rest if it starts below the
# second share of its strain, or below the third of its stress.
_FULL, _RESTING_STRAIN, _RESTING_STRESS = 0.9, 0.4, 0.2
FEWEST_STEPS = 3  # the ends of so many holds make a curve of their own
# Points were digitised if this share of their strains differ. They lie on one curve if the second
# share of them is within the third share of the peak from their neighbours' line.
_DISTINCT, _MOST_POINTS, _ON_THE_CURVE = 0.9, 0.7, 0.03
_CARRIES_LOAD = 0.1  # of the peak stress
_LARGE_LOSS = 0.25  # of the range of strain or of stress
_ANOTHER_CURVE = 0.2  # of the peak stress, by which rows that were left out lie off the curve
_GOES_ON = 0.05  # of the strain: a piece that carries load for so much further has only cracked
_SMALL_SLACK = 0.02  # of the travel; a doubt about less moves no modulus much
_EARLY = 0.2  # of the strain, up to which the stress sets the initial stiffness
_ROWS_PER_DEGREE = (
    4  # the start of a fitted line is as uncertain as a mean of a quarter of its rows
)
_LATE_CONTACT = 0.3  # of the travel: a platen that feels nothing for so long has not touched


@dataclass(frozen=True, eq=False)
class Part:
    """Some rows of a record, with what to take off their strain and their stress."""

    rows: Ints
    slack: float = 0.0
    offset: float = 0.0

    def mask(self, count: int) -> Bools:
        mask = np.zeros(count, bool)
        mask[self.rows] = True
        return mask


class _Loss(NamedTuple):
    """Rows that the defaults leave out of the loading curve."""

    rows: Ints
    why: str
    keeps: str  # the option that keeps them
    is_another_path: bool  # of loading or unloading, which might have shown another material


@dataclass(frozen=True, eq=False)
class Selector:
    """Applies the options to a record of strain and stress, in which loading is positive."""

    record: Record
    lines: Ints  # of the file, for each row
    options: Options
    log: Log
    is_compression: bool = field(kw_only=True)
    is_travel: bool = field(kw_only=True)  # a machine's own channels, which nobody has zeroed
    limit: float = field(kw_only=True)  # of the strain that is fitted
    _losses: list[_Loss] = field(default_factory=list)
    _told: list[Finding] = field(default_factory=list)  # about the loading curve alone

    @cached_property
    def parts(self) -> Segmentation:
        return segment(self.record, may_break=self.options.rupture == "cut")

    def select(self) -> tuple[Part, Part, Ints]:
        """The loading curve, the whole record up to rupture, and the phase of each row."""
        if self.options.cycle == "last" and self._is_one_curve_in_passes():
            order = np.argsort(self.record.travel, kind="stable")
            ordered = replace(self, record=self.record[order], lines=self.lines[order])
            loading, whole, phases = ordered.select()
            return (
                replace(loading, rows=order[loading.rows]),
                replace(whole, rows=np.sort(order[whole.rows])),
                phases[np.argsort(order)],
            )
        history = list(history_findings(self.parts))
        self.log.add(history)
        is_viscous = any(finding.code in ("relaxation", "creep") for finding in history)
        rows, cycle = self._chosen_rows()
        is_rising = bool(self.parts.cycles) and self.options.cycle != "all"
        is_rising &= self.options.branch == "loading"
        moving = self._moving(rows, cycle) if is_rising else rows
        told = len(self.log.findings)
        loading, whole = self._past_slack(moving, is_rising)
        if is_rising and not is_viscous:  # a viscous curve also flattens and falls
            curve = self.record[self._within_limit(loading).rows]
            self.log.add(loading_findings(curve.travel - loading.slack, curve.force))
        is_in_doubt = any(finding.code == "offset" for finding in self.log.findings[told:])
        if is_rising and self.is_travel and not is_in_doubt:
            self._check_start(loading)
        phases = self.parts.phases()
        self._mark_approach(phases, rows, loading, whole)
        if is_rising:
            loading = self._without_stays(loading, rows, cycle, is_viscous)
        self._report_rupture(whole)
        loading, whole = self._within_limit(loading, self.log), self._until_limit(whole)
        self._report_losses(loading, is_explained=bool(history))
        return loading, whole, phases

    def _leave_out(self, rows: Ints, why: str, keeps: str) -> None:
        self.log.left_out(self.lines[rows], f"{why} ({keeps} keeps them)")

    def _lose(self, rows: Ints, why: str, keeps: str, *, is_another_path: bool = True) -> None:
        """Leave out rows that the user did not ask to, so that a large loss is warned of."""
        self._leave_out(rows, why, keeps)
        if len(rows):
            self._losses.append(_Loss(rows, why, keeps, is_another_path))

    def _is_one_curve_in_passes(self) -> bool:
        """Points that were added to a digitised curve jump back, where a machine would unload."""
        record, strain = self.record, self.record.travel
        if len(record) < 4 or (record.time is not None and np.isfinite(record.time).any()):
            return False
        turns = reversals(record)
        jumps = [end - top for top, end in pairwise(turns) if strain[end] < strain[top]]
        only_jumps = len(turns) - len(jumps) > 2 and max(jumps, default=0) <= 2
        is_short = len(record) < (SHORT if len(turns) > 3 else 2 * SHORT)
        by_hand = is_short and len(turns) > 2 and len(np.unique(strain)) > _DISTINCT * len(record)
        if not (only_jumps or (by_hand and not _has_both_directions(strain))):
            return False
        ordered = record[np.argsort(strain, kind="stable")]
        halves = ordered[::2], ordered[1::2]
        apart = [
            np.interp(half.travel, other.travel, other.force) - half.force
            for half, other in (halves, halves[::-1])
        ]
        if (
            np.quantile(np.abs(np.concatenate(apart)), _MOST_POINTS)
            < _ON_THE_CURVE * record.force.max()
        ):
            self.log.note(
                "The strain jumps back, but all points lie on one curve, so they are sorted."
            )
            return True
        if only_jumps and not is_unordered(turns):
            text = (
                "The strain jumps back without unloading, and only one pass is fitted "
                f"({option('cycle', 'all')} keeps all). If they are specimens, number them in a "
                "column called specimen."
            )
            self._warn_of_loading(Finding("rows_dropped", text))
        return False

    def _chosen_rows(self) -> tuple[Ints, Cycle | None]:
        """The rows of the wanted cycle and branch, and that cycle if it is a single one."""
        parts, options, every = self.parts, self.options, np.arange(len(self.parts.record))
        strain, keeps_all = parts.record.travel, option("cycle", "all")
        if not parts.cycles or options.cycle == "all":
            return every, None
        if len(parts.turns) == 2:
            cycle_number(parts, options.cycle)
            if options.branch != "unloading":
                return every, parts.cycles[0]
        elif len(parts.cycles) == 1 and len(every) < SHORT and _has_both_directions(strain):
            return every, None  # compression and tension, each listed from rest
        number = cycle_number(parts, options.cycle)
        if number is None and options.branch == "loading":
            further = strain >= np.maximum.accumulate(strain)
            self._lose(every[~further], "partial unloading", keeps_all)
            return every[further], None
        number = number or len(parts.cycles)
        cycle = parts.cycles[number - 1]
        start, top, end = cycle.start, parts.loading(cycle).top, cycle.end
        if options.branch == "unloading" and end == top:
            raise FpdaskError(
                f"cycle {number} has no unloading. Choose another {option('cycle')} or "
                f"{option('branch')}."
            )
        if len(parts.cycles) > 1:
            self.log.note(
                f"Used cycle {number} of {len(parts.cycles)} ({option('cycle')} chooses another)."
            )
        first = top if options.branch == "unloading" else start
        last = top if options.branch == "loading" else end
        others = np.r_[every[:start], every[end + 1 :]]
        leave_out = self._lose if options.cycle == "last" else self._leave_out
        leave_out(others, "other cycles", keeps_all)
        self._leave_out(every[start:first], "loading", option("branch", "both"))
        self._lose(every[last + 1 : end + 1], "unloading", option("branch", "both"))
        return every[first : last + 1], cycle

    def _stays(self, cycle: Cycle | None) -> list[tuple[Phase, int, int]]:
        cycles = [cycle] if cycle else self.parts.searched
        return [stay for each in cycles for stay in self.parts.loading(each).stays]

    def _moving(self, rows: Ints, cycle: Cycle | None) -> Ints:
        """Those of the rows that lie on ramps."""
        is_paused = np.zeros(len(self.record), bool)
        for each in [cycle] if cycle else self.parts.searched:
            loading = self.parts.loading(each)
            is_paused[loading.start : loading.top + 1] = True
            is_paused[loading.moving] = False
        return rows[~is_paused[rows]]

    def _without_stays(self, part: Part, rows: Ints, cycle: Cycle | None, is_viscous: bool) -> Part:
        """``part`` has the ramps of the chosen ``rows``. Account for the rest, or put it back."""
        keeps, stays = option("rupture", "keep"), self._stays(cycle)
        if self.options.rupture == "keep":
            return replace(part, rows=rows[rows >= part.rows[0]] if part.slack else rows)
        ends = [last for phase, _, last in stays if phase is not Phase.REST and last in rows]
        if is_viscous and len(ends) >= FEWEST_STEPS:
            creeps = any(phase is Phase.CREEP for phase, *_ in stays)
            text = (
                f"The {'strain creeps' if creeps else 'stress relaxes'} in {len(ends)} holds, so "
                f"an elastic fit leaves out all rows but their ends ({keeps} keeps them)."
            )
            self._warn_of_loading(Finding("rows_dropped", text))
            return replace(part, rows=np.array([part.rows[0], *ends]))
        if not stays:
            return part
        phases, is_paused = (
            self.parts.phases(),
            ~Part(self._moving(rows, cycle)).mask(len(self.record)),
        )
        paused = rows[is_paused[rows]]
        self._leave_out(paused[phases[paused] == Phase.REST], "at rest", keeps)
        held, crept = (paused[phases[paused] == each] for each in (Phase.HOLD, Phase.CREEP))
        self._lose(held, "a hold", keeps, is_another_path=False)
        self._lose(crept, "creep", option("viscous", True), is_another_path=False)
        return part

    def _past_slack(self, rows: Ints, is_rising: bool) -> tuple[Part, Part]:
        """The chosen rows from their contact on, and the whole record with its own slack."""
        parts = self.parts
        is_first = not parts.cycles or rows[0] <= parts.cycles[0].top
        if is_first and (is_rising or self.options.slack != "auto" or not parts.cycles):
            first = contact = self._contact(
                rows, lambda finding: self.log.add([finding]), searches=is_rising
            )
        else:
            # A later cycle may start later still, which is the material's memory and no slack.
            doubts: list[Finding] = []
            first = self._contact(parts.first_loading(), doubts.append, searches=True)
            contact = self._contact(rows, self._warn_of_loading, searches=is_rising)
            if contact is None and is_rising:
                contact = first
                self.log.add(doubts)
        # The approach shows the zero of the force better than the first readings did.
        offset = 0.0
        if first and abs(first.force) > SIGNIFICANT * first.force_error:
            offset = 0.0 if self.options.zero == "off" else first.force
        whole = Part(np.arange(len(parts.record)), first.kink if first else 0.0, offset)
        if contact is None:
            return Part(rows, 0.0, offset), whole
        is_taut = self.record.travel[rows] >= contact.kink
        if is_taut.sum() < 2:
            raise FpdaskError(
                f"a slack of {contact.kink:g} leaves no curve. Give a smaller {option('slack')}."
            )
        self.log.note(self._about_slack(contact))
        self.log.left_out(self.lines[rows[~is_taut]], "slack")
        return Part(rows[is_taut], contact.kink, offset), whole

    def _contact(
        self, rows: Ints, warn: Callable[[Finding], None], *, searches: bool
    ) -> Contact | None:
        """The contact that the options ask for. Only on a rising curve is it searched unasked."""
        wanted, curve = self.options.slack, self.parts.record[rows]
        contact = None
        if wanted == "on":
            contact = forced_contact(curve.travel, curve.force)
        elif wanted not in ("auto", "off"):
            contact = Contact(abs(float(wanted)))
        elif wanted == "auto" and searches and not _has_both_directions(curve.travel):
            contact = self._believed(find_contact(curve.travel, curve.force), curve, warn)
        return contact if contact and contact.kink > 0 else None

    def _warn_of_loading(self, finding: Finding) -> None:
        self._told.append(finding)
        self.log.add([LoadingFinding(finding.code, finding.message)])

    def _about_slack(self, contact: Contact) -> str:
        return (
            f"Shifted the strain by {contact.kink:.4g} for slack or late contact "
            f"({option('slack', 'off')} keeps it)."
        )

    def _believed(
        self, contact: Contact | None, curve: Record, warn: Callable[[Finding], None]
    ) -> Contact | None:
        """The contact if it is to be taken off. What remains in doubt is a warning."""
        if contact is None or contact.evidence == "none":
            return None
        if abs(contact.force) > _CARRIES_LOAD * curve.force.max():
            return None
        share = (contact.kink - curve.travel.min()) / np.ptp(curve.travel)
        if contact.evidence in ("plain", "likely") or (
            self.is_compression and share > _LATE_CONTACT
        ):
            if share > FAR:
                text = "That is a long way: check the start, and the length of the piece."
                warn(Finding("offset", f"{self._about_slack(contact)} {text}"))
            elif share > _SMALL_SLACK and contact.evidence == "likely":
                text = "The noise leaves that in some doubt: check the start of the record."
                warn(Finding("offset", f"{self._about_slack(contact)} {text}"))
            return contact
        if share > _SMALL_SLACK:
            text = (
                f"The first {share:.0%} of the travel carry little load, which is taken as the "
                "material's own soft start. If it is slack or late contact, the material is "
                f"stiffer: add {option('slack', 'on')}."
            )
            warn(Finding("offset", text))
        return None

    def _check_start(self, loading: Part) -> None:
        """Warn if an offset that the noise would hide is enough to change the initial stiffness."""
        curve = self.parts.record[loading.rows]
        is_set = self.options.zero != "auto" and self.options.slack != "auto"
        if is_set or len(self.record) < SHORT or _has_both_directions(curve.travel):
            return
        strain = loading.slack + _EARLY * (curve.travel.max() - loading.slack)
        places, forces = smoothed(curve.travel, curve.force, SHORT)
        early = np.interp(strain, places, forces) - min(loading.offset, forces[0])
        rows = max(np.sum(curve.travel <= strain) / _ROWS_PER_DEGREE, 1)
        if SIGNIFICANT * self.parts.scatter.of_mean(rows) > _LARGE_LOSS * early:
            self.log.warn(
                "offset",
                "The start of the curve is lost in the noise and ripple of the force, so an offset "
                "or slack may have gone unnoticed, and the stiffness at small strains is "
                f"uncertain. If you know both, give {option('zero')} and {option('slack')}.",
            )

    def _mark_approach(self, phases: Ints, rows: Ints, loading: Part, whole: Part) -> None:
        first = self.parts.cycles[0].top if self.parts.cycles else 0
        for among, slack in ((rows, loading.slack), (np.arange(first), whole.slack)):
            if slack:
                early = among[self.record.travel[among] < slack]
                phases[early[phases[early] == Phase.LOADING]] = Phase.APPROACH

    def _within_limit(self, part: Part, log: Log | None = None) -> Part:
        """The rows of a loading curve up to the largest strain that the user wants fitted."""
        strain = np.abs(self.record.travel[part.rows] - part.slack)
        is_within = strain <= self.limit * ROUNDING
        if is_within.all():
            return part
        if not strain[is_within].any():
            raise FpdaskError(
                f"no point lies within a strain of {self.options.max_strain:g}. Raise "
                f"{option('max_strain')}."
            )
        if log:
            log.left_out(self.lines[part.rows[~is_within]], f"beyond {option('max_strain')}")
        return replace(part, rows=part.rows[is_within])

    def _until_limit(self, whole: Part) -> Part:
        """A history ends where it first passes the limit, since the material remembers that."""
        strain = self.record.travel[whole.rows] - whole.slack
        size = np.maximum(strain, 0) if whole.slack else np.abs(strain)
        is_within = size <= self.limit * ROUNDING
        # Points that were listed from far in compression are no history, and start further on.
        is_kept = np.logical_and.accumulate(is_within) if is_within[0] else is_within
        return replace(whole, rows=whole.rows[is_kept])

    def _report_rupture(self, whole: Part) -> None:
        """A piece that goes on carrying load has cracked, and the user may want those rows."""
        sound, after = self.parts.record, self.record[len(self.parts.record) :]
        if not len(after):
            return
        keeps, reach = f"({option('rupture', 'keep')} keeps them)", sound.travel[-1] - whole.slack
        least = _CARRIES_LOAD * sound.force.max() + self.parts.scatter.stray(len(after))
        loaded = after.travel[after.force > max(least, sound.force[-1] * _LARGE_LOSS)]
        goes_on = len(loaded) > 2 and np.ptp(loaded) > _GOES_ON * reach
        goes_on |= len(loaded) > max(_LARGE_LOSS * len(sound), 2)
        cause = "a crack" if goes_on else "rupture"
        self.log.left_out(self.lines[len(sound) :], f"after {cause} {keeps}")
        if goes_on and reach < self.limit:
            self.log.warn(
                "rows_dropped",
                f"The stress softens abruptly past {100 * reach:.3g} % strain, as at a crack or "
                "tear. The material is not hyperelastic there, so later rows are left out "
                f"{keeps}.",
            )

    def _report_losses(self, loading: Part, *, is_explained: bool) -> None:
        """Warn of rows that reach far beyond the loading curve, or that are many and lie off it.

        The latter needs no second warning if a finding about the history tells why they do.
        """
        if not self._losses or any(finding.code == "rows_dropped" for finding in self._told):
            return
        kept = self.parts.record[loading.rows]
        curve, peak = smoothed(kept.travel, kept.force), kept.force.max()
        for rows, why, keeps, is_another_path in reversed(self._losses):  # the latest cause first
            lost = self.parts.record[rows]
            lost = lost[np.abs(lost.travel - loading.slack) <= self.limit]
            stray = self.parts.scatter.stray(len(lost))
            loaded = lost[np.abs(lost.force) > _CARRIES_LOAD * peak + stray]
            # A viscous piece pushes back where the curve starts, which is no range of its own.
            higher = loaded.force[loaded.force > peak + stray]
            shares = {
                "strain": _share_lost(kept.travel, loaded.travel),
                "stress": _share_lost(kept.force, higher),
            }
            name = max(shares, key=shares.__getitem__)
            off = np.abs(lost.force - np.interp(lost.travel, *curve)) - stray
            are_many = np.sum(off > _ANOTHER_CURVE * peak) > len(kept) / 2
            if shares[name] > _LARGE_LOSS:
                what = f"{shares[name]:.0%} of the range of {name}"
            elif is_another_path and are_many and not is_explained:
                what = f"{len(rows):,} of {len(self.record):,} rows, many of which lie far from it"
            else:
                continue
            text = f"The fitted curve leaves out {what}: {why} ({keeps} keeps them)."
            self._warn_of_loading(Finding("rows_dropped", text))
            return


def cycle_number(parts: Segmentation, wanted: str) -> int | None:
    """From 1. None if the last is wanted, and no cycle runs all the way from rest."""
    if wanted == "last":
        reach, peaks = parts.peaks
        starts = parts.record[np.array([cycle.start for cycle in parts.cycles])]
        full = parts.is_loaded & (reach >= _FULL * reach[parts.is_loaded].max(initial=0))
        full &= (starts.travel < _RESTING_STRAIN * reach) | (starts.force < _RESTING_STRESS * peaks)
        return int(np.flatnonzero(full)[-1]) + 1 if full.any() else None
    number = 1 if wanted == "first" else int(wanted)
    if number > len(parts.cycles):
        raise FpdaskError(
            f"there is no cycle {number}. Choose a {option('cycle')} from 1 to {len(parts.cycles)}."
        )
    return number


def _has_both_directions(strain: Floats) -> bool:
    return bool(strain.min() < -_BELOW_ZERO * strain.max())


def _share_lost(kept: Floats, lost: Floats) -> float:
    """How much of the range of both the kept values lack."""
    return (
        float(1 - np.ptp(kept) / (np.ptp(np.concatenate([kept, lost])) or np.inf))
        if len(lost)
        else 0.0
    )
