"""Growing a material: terms of the energy, branches and softening, one at a time.

Each step looks up the further term whose effect best explains what the material so far leaves
over, once all its parameters have been allowed for. The sum is then polished.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import combinations

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.spec import Grid
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.fits import is_exact, with_neo_hooke
from fpdask.discovery.fitting.grids import model_grids, term_grids
from fpdask.discovery.fitting.history.terms import (
    amplified,
    distinct,
    leans_on_i2,
    loading,
    simulated,
    thinned,
)
from fpdask.discovery.fitting.refine import polish, sensitivities
from fpdask.discovery.targets.history import HistoryTarget
from fpdask.discovery.targets.target import Fit
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import simulate_each
from fpdask.experiments.homogeneous import FINE_STEP
from fpdask.materials.energies.model import is_law
from fpdask.materials.inelastic.laws import LAWS
from fpdask.materials.material import (
    Material,
    Term,
    from_terms,
    laws_of,
    long_term,
    parameter_labels,
    with_values,
)
from fpdask.materials.properties.stability import shear_modulus

_MOST_ENERGIES, _MOST_BRANCHES = 3, 6
_LEAST_GAIN = 0.06  # of the cost, for a further term
_ROUGH, _THOROUGH = 12, 60  # steps of polishing
_SMALL = 1e-6
_CLEAN = 3e-6  # a cost that only simulated data reaches


class Search:
    def __init__(self, target: HistoryTarget, choices: Choices) -> None:
        # Models that are named without --terms are taken whole.
        is_whole = choices.models is not None and choices.terms is None
        self.most = (
            1 if is_whole else choices.terms if isinstance(choices.terms, int) else _MOST_ENERGIES
        )
        self.target, self.choices = (
            target,
            choices if is_whole else replace(choices, terms=self.most),
        )
        grids = (model_grids if is_whole else term_grids)(
            choices.named_models(None), target.stretches
        )
        self.energies = [each for grid in distinct(grids) for each in thinned(grid)]
        # Without such data, a term that acts mostly through I2 would be a guess at other modes.
        sideways = np.sum(target.stretches**-2.0 - target.stretches**2, axis=0).max()
        self.is_i2_seen = is_whole or sideways > 0.1

    def grown(self, laws: Sequence[str]) -> Fit:
        fit = self._other_energy(self.target.fit(Material("neo_hooke", c10=1)), simplest=bool(laws))
        if fit is None:
            raise FpdaskError("no energy is left to search. Allow more models, or drop --for.")
        for kinds in ([laws], [laws, []]) if laws else ([[]],):
            fit = self._extended(fit, kinds)
            other = self._other_energy(fit) if laws else None
            if other and other.cost < fit.cost * (1 + _LEAST_GAIN) ** (
                len(fit.material.terms) - len(other.material.terms)
            ):
                fit = other
        if fit.cost < _CLEAN and self.target.step > FINE_STEP:
            # The long steps would now be the largest error, and further terms would chase that.
            finer = copy(self)
            finer.target = replace(self.target, step=FINE_STEP)
            return finer._simplest(finer._polished(fit.material))
        return self._simplest(fit)

    def _simplest(self, fit: Fit) -> Fit:
        fit = self._pruned(self._merged(fit))
        if long_term(fit.material).terms[1:] and fit.cost < _CLEAN:
            modulus = shear_modulus(fit.material)
            both = Material("mooney_rivlin", c10=0.4 * modulus, c01=0.1 * modulus)
            whole = replace(self.choices, terms=None)
            linear = polish(
                self.target.fit(from_terms([*both.terms, *laws_of(fit.material)])),
                self.target,
                whole,
                effort=_THOROUGH,
            )
            for other in (linear if self.choices.models is None else None, self._other_energy(fit)):
                fit = other if other and not self._gains(fit, other) else fit
        return self._plainest(fit)

    def finished(self, fit: Fit, target: HistoryTarget) -> Fit:
        """On all the points and in fine steps, with the branches in the order of their times."""
        terms = sorted(
            fit.material.terms, key=lambda t: (is_law(t.model), t.parameters.get("tau", np.inf))
        )
        effort = _THOROUGH if fit.cost < 1e-6 else _ROUGH // 2
        return polish(target.fit(from_terms(terms)), target, self.choices, effort=effort)

    def _extended(self, fit: Fit, kinds: Sequence[Sequence[str]]) -> Fit:
        """Add laws of each list of names, or energies for an empty one, while they earn it."""
        waiting = list(kinds)
        while waiting and not self._is_done(fit):
            names = waiting.pop(0)
            grids = list(self._laws(fit.material, names)) if names else self.energies
            if not names and len(long_term(fit.material).terms) >= self.most:
                continue
            trial = self._best(list(self._additions(fit, grids)), 1)
            if trial and self._gains(trial, fit):
                fit, waiting = trial, [*waiting, names]
        return fit

    def _is_done(self, fit: Fit) -> bool:
        return fit.cost < 1e-12 or is_exact(fit, self.target)

    def _gains(self, richer: Fit, plainer: Fit) -> bool:
        """More than the best of many terms would gain from noise."""
        least = max(_LEAST_GAIN, 16 / len(self.target.measured))
        return richer.cost * (1 + least) < plainer.cost and not self._is_done(plainer)

    def _laws(self, material: Material, names: Sequence[str]) -> Iterator[Grid]:
        """Terms of a small effect, in proportion to which the stress changes."""
        for name in names:
            if name == "mullins" and not laws_of(material, name):
                peak = np.abs(self.target.measured).max() * np.log(self.target.reach)
                axes = {
                    "m": peak * np.geomspace(0.003, 1, 6),
                    "beta": np.array([0.01, 0.1, 0.4, 1]),
                }
                yield Grid(LAWS[name].model, {"r": np.array([1 / _SMALL]), **axes})
            elif name != "mullins" and len(laws_of(material, name)) < _MOST_BRANCHES:
                low, high = self.target.times_for(name)
                taus = np.geomspace(low, high, 2 + int(3 * np.log10(high / low)))
                size = _SMALL * (1 if name == "prony" else np.abs(self.target.measured).max())
                yield Grid(
                    LAWS[name].model,
                    {LAWS[name].model.parameters[0]: np.array([size]), "tau": taus},
                )

    def _additions(self, fit: Fit, grids: Sequence[Grid]) -> Iterator[tuple[float, Material]]:
        """For each grid, what its best term promises to leave of the cost, and the sum with it."""
        target, material = self.target, fit.material
        labels = self.choices.free_parameters(material)
        slopes = np.column_stack([*sensitivities(target, material, labels).values()])
        basis, residual = np.linalg.qr(slopes)[0], -target.residual(fit.predicted)
        for grid in grids:
            values = grid.values() if is_law(grid.model) else self._scaled(grid, material, _SMALL)
            rows = simulated(target, material, Term(grid.model, values))
            changes = target.root_weights * (rows - fit.predicted)
            novel = changes - changes @ basis @ basis.T
            with np.errstate(all="ignore"):
                along = novel @ residual
                amounts = along / (np.vecdot(novel, novel) + 1e-5 * np.vecdot(changes, changes))
            gains = np.nan_to_num(np.where(amounts > 0, amounts * along, 0))
            if gains[best := int(gains.argmax())] > 0:
                amount = min(amounts[best], 0.7 / np.linalg.norm(changes[best]))
                term = amplified(
                    Term(grid.model, {k: float(v[best]) for k, v in values.items()}),
                    amount,
                    material,
                )
                yield fit.cost - gains[best] / 2, from_terms([*material.terms, term])

    def _other_energy(self, fit: Fit, *, simplest: bool = False) -> Fit | None:
        """The best single energy under the same laws."""
        laws, candidates = from_terms(laws_of(fit.material)), []
        for grid in self.energies:
            values = self._scaled(grid, fit.material, 1.0)
            rows = self.target.root_weights * simulated(self.target, laws, Term(grid.model, values))
            with np.errstate(all="ignore"):
                cosines = (
                    rows
                    @ (self.target.root_weights * self.target.measured)
                    / np.linalg.norm(rows, axis=1)
                )
            if np.isfinite(cosines).any():
                term = Term(
                    grid.model, {k: float(v[np.nanargmax(cosines)]) for k, v in values.items()}
                )
                is_plain = simplest and grid.model.name == "neo_hooke"
                candidates.append(
                    (
                        -np.inf if is_plain else 1 - np.nanmax(cosines),
                        from_terms([term, *laws.terms]),
                    )
                )
        return self._best(candidates, 1 if simplest else 2, is_fixed=simplest)

    def _scaled(self, grid: Grid, like: Material, share: float) -> dict[str, Floats]:
        """The grid's entries, each with this share of a material's long-term stress."""
        values, tests = grid.values(), loading(self.target)
        with np.errstate(all="ignore"):
            lengths = np.linalg.norm(tests.simulate(grid.model, values), axis=1)
            factor = share * np.linalg.norm(simulate_each(tests, [long_term(like)])) / lengths
        return {k: v * factor if k in grid.model.stiffness else v for k, v in values.items()}

    def _best(
        self, candidates: list[tuple[float, Material]], count: int, *, is_fixed: bool = False
    ) -> Fit | None:
        """Polish the most promising. One that guesses at I2 has to be far better than the rest."""
        allowed = [m for _, m in sorted(candidates, key=lambda c: c[0]) if self.choices.allows(m)]
        safe = [m for m in allowed if self.is_i2_seen or not leans_on_i2(m)]
        fits = [self._polished(material) for material in safe[:count]]
        best = min(fits, key=lambda fit: fit.cost, default=None)
        if (risky := [m for m in allowed[:2] if m not in safe]) and not (is_fixed and best):
            other = self._polished(risky[0])
            best = other if best is None or other.cost < 0.2 * best.cost else best
        return best

    def _polished(self, material: Material) -> Fit:
        """From the stiffness that the data gives it."""
        weighted = self.target.root_weights * self.target.predict(material)
        factor, places = 1 / float(np.linalg.norm(weighted)), parameter_labels(material)
        scaled = {
            k: v * factor
            for k, v in material.parameters.items()
            if places[k][1] in material.terms[places[k][0]].model.stiffness
        }
        fit = polish(
            self.target.fit(with_values(material, scaled)), self.target, self.choices, effort=_ROUGH
        )
        return (
            polish(fit, self.target, self.choices, effort=_THOROUGH // 2)
            if fit.cost < 1e-5
            else fit
        )

    def _plainest(self, fit: Fit) -> Fit:
        """Several models become neo-Hooke at one value of their shape."""
        plain = with_neo_hooke(fit.material)
        if plain is None or not any(g.model.name == "neo_hooke" for g in self.energies):
            return fit
        trial = self._polished(plain)
        return fit if self._gains(fit, trial) or not self.choices.allows(plain) else trial

    def _merged(self, fit: Fit) -> Fit:
        """Two branches of nearly the same time are one."""
        terms = list(fit.material.terms)
        for a, b in combinations([t for t in laws_of(fit.material) if "tau" in t.parameters], 2):
            if abs(np.log(a.parameters["tau"] / b.parameters["tau"])) < 0.3:
                size = a.model.parameters[0]
                both = Term(
                    a.model, {**a.parameters, size: a.parameters[size] + b.parameters[size]}
                )
                rest = [both if term is a else term for term in terms if term is not b]
                return self._merged(self._polished(from_terms(rest)))
        return fit

    def _pruned(self, fit: Fit) -> Fit:
        """Drop the term that the others can best make up for, as long as it is not missed."""
        while len(terms := fit.material.terms) > 1:
            rests = [from_terms(t for t in terms if t is not dropped) for dropped in terms]
            rests = [rest for rest in rests if long_term(rest).terms and shear_modulus(rest) > 0]
            trial = self._polished(min(rests, key=self._linear_cost)) if rests else None
            if trial is None or not np.isfinite(trial.cost) or self._gains(fit, trial):
                break
            fit = trial
        return fit

    def _linear_cost(self, material: Material) -> float:
        labels = self.choices.free_parameters(material)
        slopes = np.column_stack([*sensitivities(self.target, material, labels).values()])
        residual = self.target.residual(self.target.predict(material))
        if not np.isfinite(residual).all():
            return np.inf
        return float(np.sum((residual - slopes @ np.linalg.lstsq(slopes, residual)[0]) ** 2))
