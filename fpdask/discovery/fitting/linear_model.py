"""Sparse least squares with positive amplitudes, over the candidate terms of a plan.

Each candidate is a column: the stress that it adds. Energies simply add up, so their columns are
exact. Where terms act on each other, the columns are linearised about the best fit so far. A
*support* is a sorted tuple of columns, and stands for their best sum.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import combinations

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.discovery.fitting.fits import Fit, GridEntry, Objective
from fpdask.discovery.fitting.libraries.library import Family
from fpdask.discovery.fitting.libraries.plan import Plan
from fpdask.materials.material import Material, Term, from_terms, material_of

Support = tuple[int, ...]

_SHIFT_ROWS = 25  # how far along their grids a pair of terms may move at once
_APART_ROWS = 4  # on a fine grid, a second term that is closer would only split the first
_DEPENDENT = 1e-10  # the squared sine below which a column only repeats those already chosen
_ROUNDING = 1e-15  # of a misfit
_EQUAL_COLUMNS = 1e-11
_SPARE_COLUMNS = 32  # for the refined terms of a fit; more than any plan allows
_LEAST_SHARE = 1e-3  # of the data, at which a required term starts if the data does not want it


class LinearModel:
    """The columns are of unit length, and so is the data."""

    def __init__(self, plan: Plan, objective: Objective) -> None:
        self._plan, self._objective, self._prior = plan, objective, objective.prior
        families = [family for _, family in plan.families]
        kinds = np.repeat(np.arange(len(families)), [len(family) for family in families])
        rows = np.concatenate([np.arange(len(family)) for family in families])
        columns = np.vstack([self._with_prior(family, family.stresses) for family in families])
        kept = _distinct_rows(columns)
        self._grid_size = len(kept)
        spare = np.zeros(_SPARE_COLUMNS, dtype=int)
        self._kinds, self._rows = np.append(kinds[kept], spare), np.append(rows[kept], spare)
        self._members = {int(k): np.flatnonzero(kinds[kept] == k) for k in np.unique(kinds[kept])}
        # The column of the grid that stands for each; for a refined term, the nearest one.
        self._on_grid = np.arange(len(self._kinds))
        self._refined: dict[int, Family] = {}
        odds = [
            np.broadcast_to(library.odds_against(Term(f.model, f.values)), len(f))
            for library, f in plan.families
        ]
        self._odds_against = np.append(np.concatenate(odds)[kept], np.ones(_SPARE_COLUMNS))
        self._allowed_beside = cache(self._allowed_columns)
        self._columns = np.zeros((len(self._kinds), columns.shape[1]))
        self._lengths = np.zeros(len(self._kinds))
        self._set_columns(np.arange(len(kept)), columns[kept])
        self._set_data(plan.data)

    def _with_prior(self, family: Family, stresses: Floats) -> Floats:
        if self._prior is None:
            return stresses
        expected = self._prior.simulate(material_of(family.model, family.values))
        return np.hstack([stresses, self._prior.root_weights * expected])

    def _set_columns(self, places: Ints, columns: Floats) -> None:
        """A column that is zero or not finite becomes zero, and is then never chosen."""
        lengths = np.nan_to_num(np.sqrt(np.vecdot(columns, columns)), posinf=0)
        self._lengths[places] = lengths
        self._columns[places] = np.divide(
            columns, lengths[:, None], out=np.zeros_like(columns), where=lengths[:, None] > 0
        )

    def _set_data(self, data: Floats) -> None:
        if self._prior is not None:
            data = np.append(data, self._prior.weighted_expectation)
        self._data_length = float(np.linalg.norm(data))
        self._data = data / self._data_length
        self._along_data = self._columns @ self._data
        # A search meets the same columns and supports again and again.
        self._products = cache(lambda column: self._columns @ self._columns[column])
        self._solved = cache(self._solve)
        self._first_better = cache(self._find_first_better)
        self._best_addition = cache(self._find_best_addition)

    def linearise(self, fit: Fit) -> Support:
        """Take the columns about a fit, add its own terms as columns, and return their support."""
        material, plan = fit.material, self._plan
        predicted = plan.target.predict(material)
        for kind, members in self._members.items():
            library, family = plan.families[kind]
            if (columns := library.responses(family, material, predicted)) is not family.stresses:
                self._set_columns(members, self._with_prior(family, columns)[self._rows[members]])
        self._columns[self._grid_size :], self._refined = 0, {}
        # The fit's own prediction may be from finer steps, whose gain no term should chase.
        data = plan.data - plan.target.root_weights * fit.predicted
        places = range(self._grid_size, self._grid_size + len(material.terms))
        for place, term, entry in zip(places, material.terms, fit.entries, strict=True):
            assert entry.kind is not None
            library, members = plan.families[entry.kind][0], self._members[entry.kind]
            self._refined[place], amplitude = library.as_family(term, material)
            column = library.responses(self._refined[place], material, predicted)
            self._set_columns(np.array([place]), self._with_prior(self._refined[place], column))
            data += amplitude * np.nan_to_num(column[0])
            nearest = members[np.argmax(self._columns[members] @ self._columns[place])]
            self._on_grid[place], self._kinds[place] = nearest, entry.kind
            self._odds_against[place] = library.odds_against(term)
        self._set_data(data)
        return tuple(places)

    def on_grid(self, support: Support) -> Support:
        """The support with each refined term replaced by the nearest candidate."""
        return tuple(sorted({int(self._on_grid[column]) for column in support}))

    # Moves from one support to another

    def extensions(self, support: Support) -> list[Support]:
        """The support with the best further term of each kind."""
        gains, found = self._gains(support), []
        allowed = self._allowed_beside(self._kinds_of(support))
        for kind, members in self._members.items():
            best = int(members[np.argmax(gains[members])])
            if gains[best] <= _ROUNDING:
                is_required = self._plan.families[kind][1].model in self._plan.required
                best = int(members[len(members) // 2])
                if not (is_required and allowed[best] and self._lengths[best]) or best in support:
                    continue
            found.append(tuple(sorted((*support, best))))
        return found

    def improved(self, support: Support) -> Support:
        """Replace one term by the best there is, or shift two, for as long as that helps."""
        while (better := self._first_better(support)) is not None:
            support = better
        return support

    def _find_first_better(self, support: Support) -> Support | None:
        misfit = self._handicapped(support) - _ROUNDING
        return next((s for s in self._moves(support) if self._handicapped(s) < misfit), None)

    def _moves(self, support: Support) -> Iterator[Support]:
        if not self._plan.is_coarse:  # where refinement does this better
            yield from (self._shifted(support, pair) for pair in combinations(support, 2))
        for rest in _without_each(support):
            if (column := self._best_addition(rest)) is not None:
                yield tuple(sorted((*rest, column)))

    def neighbours(self, support: Support) -> Iterator[Support]:
        """The support without each of its terms, and with each replaced by another kind."""
        kinds = self._kinds_of(support)
        for rest in _without_each(support):
            if not self._plan.required and self._can_start()[list(rest)].any():
                yield rest
            yield from (each for each in self.extensions(rest) if self._kinds_of(each) != kinds)

    def best_of_each_kind(self, supports: Iterable[Support]) -> list[Support]:
        """One support for each combination of kinds, best first."""
        best: dict[tuple[int, ...], Support] = {}
        for support in sorted(set(supports), key=lambda s: (round(self._handicapped(s), 14), s)):
            best.setdefault(self._kinds_of(support), support)
        return list(best.values())

    def _find_best_addition(self, support: Support) -> int | None:
        gains = self._gains(support)
        left = np.where(gains > 0, self._solved(support)[1] - gains, np.inf)
        return int(np.argmin(np.abs(left) * self._odds_against)) if gains.any() else None

    def _gains(self, support: Support) -> Floats:
        """How much each further term would lower the misfit; 0 where it may not be added."""
        basis, triangle = np.linalg.qr(self._columns[list(support)].T)
        if len(triangle) < len(support) or not np.all(np.diag(triangle) ** 2 > _DEPENDENT**2):
            return np.zeros(len(self._kinds))
        inverse, explained = np.linalg.inv(triangle), basis.T @ self._data
        products = np.array([self._products(column) for column in support])
        overlaps = inverse.T @ products.reshape(len(support), len(self._kinds))
        along_residual = self._along_data - explained @ overlaps
        novelty = 1 - np.einsum("ij,ij->j", overlaps, overlaps)
        amplitudes = along_residual / np.maximum(novelty, _DEPENDENT)
        refitted = inverse @ (explained[:, None] - overlaps * amplitudes)
        feasible = (novelty > _DEPENDENT) & (amplitudes > 0) & (refitted > 0).all(axis=0)
        feasible &= self._allowed_beside(self._kinds_of(support))
        for column in support:
            feasible[self._around(column, 0 if self._plan.is_coarse else _APART_ROWS)] = False
        return np.where(feasible, along_residual * amplitudes, 0.0)

    def _shifted(self, support: Support, pair: tuple[int, int]) -> Support:
        """The best sum with both of a pair moved along their grids.

        Two shapes often trade against each other along a narrow valley, where moving either alone
        only does harm.
        """
        rest = [column for column in support if column not in pair]
        basis = np.linalg.qr(self._columns[rest].T)[0]
        first, second = (self._around(column, _SHIFT_ROWS) for column in pair)
        a, b = (self._columns[at] - self._columns[at] @ basis @ basis.T for at in (first, second))
        # The normal equations of every such pair, solved by Cramer's rule.
        aa, ab, bb = np.vecdot(a, a)[:, None], a @ b.T, np.vecdot(b, b)
        along_a, along_b = (a @ self._data)[:, None], b @ self._data
        determinant = aa * bb - ab**2
        x, y = bb * along_a - ab * along_b, aa * along_b - ab * along_a
        feasible = (determinant > _DEPENDENT * np.maximum(aa, bb)) & (x > 0) & (y > 0)
        if self._kinds[pair[0]] == self._kinds[pair[1]]:
            feasible &= abs(first[:, None] - second) > _APART_ROWS
        gains = np.divide(x * along_a + y * along_b, determinant, np.zeros_like(x), where=feasible)
        i, j = np.unravel_index(np.argmax(gains), gains.shape)
        trial = tuple(sorted((*rest, int(first[i]), int(second[j]))))
        return trial if gains[i, j] > 0 and (self._solved(trial)[0] > 0).all() else support

    def _around(self, column: int, rows: int) -> Ints:
        members = self._members[int(self._kinds[column])]
        at = int(np.searchsorted(members, self._on_grid[column]))
        return members[max(0, at - rows) : at + rows + 1]

    # What a support stands for

    def _solve(self, support: Support) -> tuple[Floats, float]:
        """The amplitudes of the columns, and the sum of squares that they leave."""
        columns = self._columns[list(support)]
        amplitudes: Floats = np.linalg.lstsq(columns.T, self._data)[0].astype(float)
        return amplitudes, float(np.sum((amplitudes @ columns - self._data) ** 2))

    def _handicapped(self, support: Support) -> float:
        return self._solved(support)[1] * float(np.prod(self._odds_against[list(support)]))

    def cost(self, support: Support) -> float:
        """What the linear model expects the cost of a support to be."""
        return self._solved(support)[1] * self._data_length**2 / 2

    def material(self, support: Support) -> tuple[Material, tuple[GridEntry, ...]]:
        """The sum that a support stands for, and where each of its terms was found."""
        unit_amplitudes = self._solved(support)[0]
        unit_amplitudes = np.where(unit_amplitudes > 0, unit_amplitudes, _LEAST_SHARE)
        lengths = np.maximum(self._lengths[list(support)], np.finfo(float).tiny ** 0.5)
        amplitudes = dict(zip(support, unit_amplitudes * self._data_length / lengths, strict=True))
        terms, entries = list[Term](), list[GridEntry]()
        for library in self._plan.libraries:
            own = [c for c in support if self._plan.families[self._kinds[c]][0] is library]
            own.sort(key=lambda column: self._on_grid[column])
            sizes = [float(amplitudes[column]) for column in own]
            terms += library.terms([self._candidate(column) for column in own], sizes)
            for column, size in zip(own, sizes, strict=True):
                row = self._rows[self._on_grid[column]]
                entries.append(GridEntry(int(self._kinds[column]), int(row), size))
        return from_terms(terms), tuple(entries)

    def _candidate(self, column: int) -> Term:
        if family := self._refined.get(column):
            return Term(family.model, family.row(0))
        family = self._plan.families[self._kinds[column]][1]
        return Term(family.model, family.row(self._rows[column]))

    def _kinds_of(self, support: Sequence[int]) -> tuple[int, ...]:
        return tuple(sorted(self._kinds[list(support)].tolist()))

    def _can_start(self) -> Bools:
        by_kind = [library.can_start_a_sum(f.model) for library, f in self._plan.families]
        return np.array(by_kind)[self._kinds]

    def _allowed_columns(self, kinds: tuple[int, ...]) -> Bools:
        """Which candidates the plan and the solver allow beside terms of these kinds."""
        plan, allowed = self._plan, np.zeros(len(self._kinds), dtype=bool)
        taken = Counter(plan.families[kind][0] for kind in kinds)
        energies = sum(count for library, count in taken.items() if library.is_energy)
        has_a_start = any(
            plan.families[k][0].can_start_a_sum(plan.families[k][1].model) for k in kinds
        )
        for kind, members in self._members.items():
            library, family = plan.families[kind]
            has_room = taken[library] < library.most_terms
            has_room &= not library.is_energy or energies < plan.most_energies
            if has_room and (has_a_start or library.can_start_a_sum(family.model)):
                allowed[members] = self._has_card(sorted((*kinds, kind)))
        return allowed

    def _has_card(self, kinds: Sequence[int]) -> bool:
        if self._objective.choices.solver is None or self._plan.required:
            return True
        # Distinct members stand in for repeats of a kind, as equal exponents would merge.
        columns = [self._members[k][nth % len(self._members[k])] for nth, k in enumerate(kinds)]
        return self._objective.choices.allows(from_terms(map(self._candidate, columns)))


def _without_each(support: Support) -> Iterator[Support]:
    return (support[:at] + support[at + 1 :] for at in range(len(support)))


@np.errstate(all="ignore")
def _distinct_rows(columns: Floats) -> Ints:
    """The rows that repeat no earlier one, as Ogden's exponent 2 repeats neo-Hooke.

    Rows of zeros all stay, since they are inelastic terms that have no energy to act on yet.
    """
    lengths = np.sqrt(np.vecdot(columns, columns))
    usable = np.flatnonzero(np.isfinite(lengths) & (lengths > 0))
    # Two arbitrary directions tell unit vectors apart, at far less cost than comparing them.
    directions = np.cos(np.outer(np.arange(columns.shape[1]), [1.0, 2**0.5]))
    signatures = (columns @ directions / lengths[:, None])[usable]
    order = np.argsort(signatures[:, 0], kind="stable")
    gaps = np.abs(np.diff(signatures[order], axis=0, prepend=np.inf)).max(axis=1, initial=0)
    firsts = (
        np.minimum.reduceat(order, np.flatnonzero(gaps > _EQUAL_COLUMNS)) if len(order) else order
    )
    return np.union1d(usable[firsts], np.flatnonzero(lengths == 0))
