"""Sparse least squares with positive amplitudes, over the candidate terms of a plan.

Each candidate is a column: the stress that it adds. Energies simply add up, so their columns are
exact. Where terms act on each other, the columns are linearised about the best fit so far. A
*support* is a sorted tuple of columns, and stands for their best sum. The *kind* of a column is the
position of its family in the plan.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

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
_DECIMALS_OF_A_TIE = 14  # misfits that agree so far are equal, and the earlier columns win
_EQUAL_COLUMNS = 1e-11  # unit columns that are closer than this differ only by rounding
_LEAST_LENGTH = np.finfo(float).tiny ** 0.5  # of a column, so that dividing by it cannot overflow
_SPARE_COLUMNS = 32  # for the refined terms of a fit; more than any plan allows
_LEAST_SHARE = 1e-3  # of the data, at which a required term starts if the data does not want it


class _Solution(NamedTuple):
    """The least-squares fit of some columns."""

    amplitudes: Floats
    misfit: float  # the sum of squares that they leave


class LinearModel:
    """The candidates of a plan as columns, and the moves from one support to a better one.

    The columns are of unit length, and so is the data. Those of the grids come first. After them
    are spare ones, which `linearise` fills with the terms of a refined fit.
    """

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
        # The columns of each kind, in the order of its grid.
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
        self._better = cache(self._find_better)
        self._best_addition = cache(self._find_best_addition)

    def linearise(self, fit: Fit) -> Support:
        """Take the columns about a fit, add its own terms as columns, and return their support."""
        material, plan = fit.material, self._plan
        predicted = plan.target.predict(material)
        for kind, members in self._members.items():
            library, family = plan.families[kind]
            columns = library.responses(family, material, predicted)
            if columns is not family.stresses:  # which hold near any material
                self._set_columns(members, self._with_prior(family, columns)[self._rows[members]])
        self._columns[self._grid_size :], self._refined = 0, {}
        # The data becomes the fit's residual plus its terms' columns. The residual is that of the
        # fit's own prediction, which may be from finer steps, whose gain no term should chase.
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
        for kind, members in self._members.items():
            best = int(members[np.argmax(gains[members])])
            column = best if gains[best] > _ROUNDING else self._start_if_required(kind, support)
            if column is not None:
                found.append(tuple(sorted((*support, column))))
        return found

    def _start_if_required(self, kind: int, support: Support) -> int | None:
        """A term that the user has named is added even without a gain, from mid-grid."""
        _, family = self._plan.families[kind]
        middle = int(self._members[kind][len(self._members[kind]) // 2])
        if family.model not in self._plan.required or middle in support:
            return None
        is_allowed = self._allowed_beside(self._kinds_of(support))[middle]
        return middle if is_allowed and self._lengths[middle] > 0 else None

    def improved(self, support: Support) -> Support:
        """Replace one term by the best there is, or shift two, for as long as that helps."""
        while (better := self._better(support)) is not None:
            support = better
        return support

    def _find_better(self, support: Support) -> Support | None:
        """On fine grids there are many moves, and the first that helps is taken. Else the best."""
        misfit = self._penalised_misfit(support) - _ROUNDING
        better = (trial for trial in self._moves(support) if self._penalised_misfit(trial) < misfit)
        if self._plan.is_coarse:
            return min(better, key=self._penalised_misfit, default=None)
        return next(better, None)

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
            if not self._plan.required and any(map(self._can_start, self._kinds_of(rest))):
                yield rest
            yield from (each for each in self.extensions(rest) if self._kinds_of(each) != kinds)

    def best_of_each_kind(self, supports: Iterable[Support]) -> list[Support]:
        """One support for each combination of kinds, best first."""
        best: dict[tuple[int, ...], Support] = {}
        misfits = {s: round(self._penalised_misfit(s), _DECIMALS_OF_A_TIE) for s in supports}
        for support in sorted(misfits, key=lambda s: (misfits[s], s)):
            best.setdefault(self._kinds_of(support), support)
        return list(best.values())

    def _find_best_addition(self, support: Support) -> int | None:
        gains = self._gains(support)
        left = np.where(gains > 0, self._solved(support).misfit - gains, np.inf)
        return int(np.argmin(np.abs(left) * self._odds_against)) if gains.any() else None

    def _gains(self, support: Support) -> Floats:
        """How much each further term would lower the misfit; 0 where it may not be added.

        Only the part of a column that is orthogonal to the support can explain the residual. One
        QR factorisation of the support gives that part for all columns at once.
        """
        basis, triangle = np.linalg.qr(self._columns[list(support)].T)
        if len(triangle) < len(support) or not np.all(np.abs(np.diag(triangle)) > _DEPENDENT):
            return np.zeros(len(self._kinds))  # the support's own columns are dependent
        inverse = np.linalg.inv(triangle)
        products = np.array([self._products(column) for column in support])
        data_in_basis = basis.T @ self._data
        columns_in_basis = inverse.T @ products.reshape(len(support), len(self._kinds))
        along_residual = self._along_data - data_in_basis @ columns_in_basis
        squared_sines = 1 - np.einsum("ij,ij->j", columns_in_basis, columns_in_basis)

        # The amplitude of each new column, and over (term, column) those of the support beside it.
        amplitudes = along_residual / np.maximum(squared_sines, _DEPENDENT)
        refitted = inverse @ (data_in_basis[:, None] - columns_in_basis * amplitudes)
        feasible = (squared_sines > _DEPENDENT) & (amplitudes > 0) & (refitted > 0).all(axis=0)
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
        gains = _gains_of_pairs(a, b, self._data)
        if self._kinds[pair[0]] == self._kinds[pair[1]]:
            gains[abs(first[:, None] - second) <= _APART_ROWS] = 0
        i, j = np.unravel_index(np.argmax(gains), gains.shape)
        trial = tuple(sorted((*rest, int(first[i]), int(second[j]))))
        is_feasible = gains[i, j] > 0 and (self._solved(trial).amplitudes > 0).all()
        return trial if is_feasible else support

    def _around(self, column: int, rows: int) -> Ints:
        """The columns of the same kind that lie within so many rows of one, on either side."""
        members = self._members[int(self._kinds[column])]
        at = int(np.searchsorted(members, self._on_grid[column]))
        return members[max(0, at - rows) : at + rows + 1]

    # What a support stands for

    def _solve(self, support: Support) -> _Solution:
        columns = self._columns[list(support)]
        amplitudes: Floats = np.linalg.lstsq(columns.T, self._data)[0].astype(float)
        return _Solution(amplitudes, float(np.sum((amplitudes @ columns - self._data) ** 2)))

    def _penalised_misfit(self, support: Support) -> float:
        """The misfit, times the odds that the libraries lay against its terms."""
        return self._solved(support).misfit * float(np.prod(self._odds_against[list(support)]))

    def cost(self, support: Support) -> float:
        """What the linear model expects the cost of a support to be."""
        return self._solved(support).misfit * self._data_length**2 / 2

    def material(self, support: Support) -> tuple[Material, tuple[GridEntry, ...]]:
        """The sum that a support stands for, and where each of its terms was found."""
        unit_amplitudes = self._solved(support).amplitudes
        unit_amplitudes = np.where(unit_amplitudes > 0, unit_amplitudes, _LEAST_SHARE)
        lengths = np.maximum(self._lengths[list(support)], _LEAST_LENGTH)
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

    def _can_start(self, kind: int) -> bool:
        library, family = self._plan.families[kind]
        return library.can_start_a_sum(family.model)

    def _allowed_columns(self, kinds: tuple[int, ...]) -> Bools:
        """Which candidates the plan and the solver allow beside terms of these kinds."""
        plan, allowed = self._plan, np.zeros(len(self._kinds), dtype=bool)
        taken = Counter(plan.families[kind][0] for kind in kinds)
        energies = sum(count for library, count in taken.items() if library.is_energy)
        has_a_start = any(map(self._can_start, kinds))
        for kind, members in self._members.items():
            library, _ = plan.families[kind]
            is_full = taken[library] >= library.most_terms or (
                library.is_energy and energies >= plan.most_energies
            )
            if not is_full and (has_a_start or self._can_start(kind)):
                allowed[members] = self._has_card(sorted((*kinds, kind)))
        return allowed

    def _has_card(self, kinds: Sequence[int]) -> bool:
        if self._objective.choices.solver is None or self._plan.required:
            return True
        # Distinct members stand in for repeats of a kind, as equal exponents would merge.
        columns = [self._members[k][nth % len(self._members[k])] for nth, k in enumerate(kinds)]
        return self._objective.choices.allows(from_terms(map(self._candidate, columns)))


def _gains_of_pairs(a: Floats, b: Floats, data: Floats) -> Floats:
    """How much of the data each row of ``a`` explains together with each row of ``b``.

    It is 0 for a pair that is dependent or needs a negative amplitude. The normal equations of all
    pairs are solved at once, by Cramer's rule.
    """
    aa, ab, bb = np.vecdot(a, a)[:, None], a @ b.T, np.vecdot(b, b)
    along_a, along_b = (a @ data)[:, None], b @ data
    determinant = aa * bb - ab**2
    # The two amplitudes, times the determinant.
    of_a, of_b = bb * along_a - ab * along_b, aa * along_b - ab * along_a
    feasible = (determinant > _DEPENDENT * np.maximum(aa, bb)) & (of_a > 0) & (of_b > 0)
    explained = of_a * along_a + of_b * along_b
    return np.divide(explained, determinant, out=np.zeros_like(explained), where=feasible)


def _without_each(support: Support) -> Iterator[Support]:
    return (support[:at] + support[at + 1 :] for at in range(len(support)))


@np.errstate(all="ignore")
def _distinct_rows(columns: Floats) -> Ints:
    """The rows that repeat no earlier one, as Ogden's exponent 2 repeats neo-Hooke.

    Rows of zeros all stay, since they are inelastic terms that have no energy to act on yet.
    """
    lengths = np.sqrt(np.vecdot(columns, columns))
    usable = np.flatnonzero(np.isfinite(lengths) & (lengths > 0))
    zeros = np.flatnonzero(lengths == 0)
    if not len(usable):
        return zeros
    # Two arbitrary directions tell unit vectors apart, at far less cost than comparing them.
    directions = np.cos(np.outer(np.arange(columns.shape[1]), [1.0, 2**0.5]))
    signatures = (columns @ directions / lengths[:, None])[usable]
    # Sorting puts equal rows side by side, and the earliest of each such group is kept.
    order = np.argsort(signatures[:, 0], kind="stable")
    gaps = np.abs(np.diff(signatures[order], axis=0, prepend=np.inf)).max(axis=1)
    group_starts = np.flatnonzero(gaps > _EQUAL_COLUMNS)
    return np.union1d(usable[np.minimum.reduceat(order, group_starts)], zeros)
