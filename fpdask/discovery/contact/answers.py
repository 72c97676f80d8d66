"""The material of each of many curves, as plain arrays. This is what a task of a map computes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.schema import experiment_of, parameters_of
from fpdask.discovery.choices import Choices
from fpdask.discovery.contact import curves as reasons
from fpdask.discovery.contact.curves import (
    before_a_fall,
    depths_and_faults,
    starts_off_zero,
)
from fpdask.discovery.contact.database import is_far_too_deep
from fpdask.discovery.contact.entries import Entries
from fpdask.discovery.contact.odds import Odds, independent_bins
from fpdask.discovery.contact.passes import match_pressing
from fpdask.materials.energies.model import Model, is_stiffness
from fpdask.search.queries import unused_name

_MATCHES_AT_ONCE = 2**20  # which bounds the memory of the arrays over (curve, entry)
_MISSED_BY_NO_MATCH = 0.1  # of a curve's variance, beyond its noise; real cells reach 0.04
_REASON = f"U{max(len(text) for text in reasons.REASONS)}"


@dataclass(frozen=True, eq=False)
class CurveLookUp:
    """Answers curves as `discover` would each by itself. It is sent to the workers."""

    entries: Entries
    odds: Odds
    parameters: Sequence[str]
    labels: Mapping[str, np.ndarray]  # each entry's model, parameters and shear modulus
    grow_with_the_scale: Mapping[str, np.ndarray]  # for each label and entry

    @classmethod
    def of(cls, entries: Entries, models: Sequence[Model], choices: Choices) -> Self:
        db, names = entries.db, entries.db["model"].values
        parameters = parameters_of(models, experiment_of(db))
        odds = Odds.of(entries, models, choices)
        # As in `match`, a parameter whose name is taken gets ``entry_`` in front.
        own = {"model", "shear_modulus", "contact", "r2", "reason"}
        columns = {
            unused_name(p, "entry_", {*own, *parameters}) if p in own else p: p for p in parameters
        }
        labels = {column: db[name].values for column, name in columns.items()}
        grow = {
            column: np.isin(names, [model.name for model in models if is_stiffness(model, name)])
            for column, name in columns.items()
        }
        return cls(
            entries=entries,
            odds=odds,
            parameters=list(columns),
            labels={"model": names, **labels, "shear_modulus": entries.shear_moduli()},
            grow_with_the_scale={**grow, "shear_modulus": np.ones(len(names), dtype=bool)},
        )

    @property
    def types(self) -> dict[str, Any]:
        of_the_entries = {name: column.dtype for name, column in self.labels.items()}
        return of_the_entries | {"contact": float, "r2": float, "reason": _REASON}

    def __call__(self, travel: Floats, force: Floats) -> dict[str, np.ndarray]:
        found = {
            name: np.full(len(travel), "" if np.dtype(dtype).kind == "U" else np.nan, dtype)
            for name, dtype in self.types.items()
        }
        travel, force, has_fallen = before_a_fall(travel, force)
        depths, found["reason"][:] = depths_and_faults(travel, force, self.entries.shape)
        is_too_deep = is_far_too_deep(depths, self.entries.polynomials.deepest)
        found["reason"][is_too_deep] = reasons.FAR_TOO_DEEP
        good = np.flatnonzero(np.isfinite(depths) & ~is_too_deep)
        step = max(1, _MATCHES_AT_ONCE // len(self.entries))
        for rows in (good[start : start + step] for start in range(0, len(good), step)):
            answers = self._answers(travel[rows], force[rows], depths[rows])
            is_a_match = np.isfinite(answers["shear_modulus"])
            answers["reason"] = np.where(has_fallen[rows], reasons.FELL, answers["reason"])
            for name, column in answers.items():
                found[name][rows[is_a_match]] = column[is_a_match]
            found["reason"][rows[~is_a_match]] = reasons.NO_MATCH
        return found

    @np.errstate(all="ignore")
    def _answers(self, travel: Floats, force: Floats, depths: Floats) -> dict[str, np.ndarray]:
        polynomials = self.entries.polynomials
        bins, matches = match_pressing(travel, force, depths, polynomials)
        winners = self.odds.winners(matches.losses, independent_bins(bins, matches, polynomials))
        scales, contacts = (
            each[np.arange(len(bins)), winners] for each in (matches.scales, matches.contacts)
        )
        answers = {name: column[winners] for name, column in self.labels.items()}
        for name, grows in self.grow_with_the_scale.items():
            answers[name] = answers[name] * np.where(grows[winners], scales, 1)

        fitted = polynomials.subset(winners).times(scales)
        in_bins = bins.force - fitted.forces(bins.travel - contacts[:, None])
        is_used = travel <= bins.end[:, None]
        measured = np.where(is_used, force - bins.baseline(in_bins, travel), 0)
        gaps = np.where(is_used, measured - fitted.forces(travel - contacts[:, None]), 0)
        variation = np.vecdot(measured, measured) - measured.sum(axis=1) ** 2 / is_used.sum(axis=1)
        missed = np.vecdot(gaps, gaps) - is_used.sum(axis=1) * bins.noise**2
        answers["shear_modulus"][missed > _MISSED_BY_NO_MATCH * variation] = np.nan
        notes = {reasons.OFF_ZERO: starts_off_zero(bins), reasons.CUT: bins.is_cut}
        return answers | {
            "contact": contacts,
            "r2": 1 - np.vecdot(gaps, gaps) / variation,
            "reason": np.select(list(notes.values()), list(notes), ""),
        }
