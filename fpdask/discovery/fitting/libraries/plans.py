"""The plans that the user's options ask for, on grids of our own or on a stored database."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from fpdask.arrays import Ints
from fpdask.database.schema import experiment_of
from fpdask.discovery.choices import Choices, laws_in
from fpdask.discovery.contact.shapes import stored_shape
from fpdask.discovery.fitting.libraries.fibres import SINGLE_TERMS, FibreLibrary
from fpdask.discovery.fitting.libraries.foams import FoamLibrary
from fpdask.discovery.fitting.libraries.inelastic import InelasticLibrary, check_record
from fpdask.discovery.fitting.libraries.isotropic import MATRIX_MODELS, IsotropicLibrary
from fpdask.discovery.fitting.libraries.library import Family, Library, has_card_for
from fpdask.discovery.fitting.libraries.plan import Plan
from fpdask.discovery.targets.homogeneous import COARSE_STEP, HomogeneousTarget
from fpdask.discovery.targets.target import Query, Target
from fpdask.errors import FpdaskError
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.materials.energies.catalogue import BUILT_IN, HYPERFOAM
from fpdask.materials.energies.model import (
    Model,
    fibres_of,
    is_law,
    parts_of,
    summed,
    uses_volume,
)
from fpdask.materials.inelastic.law import InelasticLaw
from fpdask.materials.inelastic.laws import law_of
from fpdask.materials.material import Material, from_terms, has_fibres
from fpdask.wording import listed, option

# The most energies in a sum if the user gives no number. Each further one costs a step of the
# search, which is slowest for a record.
_AUTOMATIC_TERMS, _AUTOMATIC_TERMS_OF_A_RECORD = 4, 3
_AUTOMATIC_TERMS_OF_A_FOAM = 3  # all solvers take as many, and real foams need two
_FALLBACK_TERMS = 3  # as many Ogden terms as CalculiX takes
# Candidates are compared on this many points: in all, and at least and at most in each test. A
# record needs more than a curve does, for its ramps and holds.
_POINTS_OF_CURVES, _POINTS_OF_RECORDS = (600, 30, 100), (700, 60, 700)


def own_plans(target: HomogeneousTarget, choices: Choices) -> list[Plan]:
    """The plans for a search without a database."""
    total, least, most = _POINTS_OF_RECORDS if target.is_timed else _POINTS_OF_CURVES
    short = target.downsampled(int(np.clip(total // len(target.tests), least, most)))
    planner = _Planner(
        target, short.in_steps_of(COARSE_STEP) if target.is_timed else short, choices
    )
    named = choices.named_models(None)
    _check_named(named, choices)
    foams = [model for model in named if _is_foam(model)]
    plans = [plan for model in foams for plan in planner.of_a_foam(model)]
    if foams and not (named := [model for model in named if model not in foams]):
        return plans
    if any(len(parts_of(model)) > 1 for model in named):
        named = _whole_with_cards(named, choices)
    sums = [model for model in named if len(parts_of(model)) > 1]
    single = [model for model in named if model not in sums and not is_law(model)]
    if choices.fibres is not None and sums and not single and not any(map(fibres_of, sums)):
        raise FpdaskError(
            f"{option('fibres')} asks for fibres, and {sums[0].name} has none. Add a term such as "
            f"fibre_exp to the sum, or leave {option('fibres')} out."
        )
    plans += [plan for model in sums for plan in planner.for_a_sum(model)]
    if sums and not single:
        return plans
    if choices.fibres is not None:
        return [*plans, *planner.with_fibres(single if choices.models is not None else [])]
    if target.is_timed:
        return [*plans, *planner.along_a_history(single or list(BUILT_IN.values()))]
    return [*plans, *planner.isotropic(single)]


def _whole_with_cards(named: Sequence[Model], choices: Choices) -> list[Model]:
    """Of sums and single models together, those that the solver has. It needs only one of them.

    A single fibre term or law is no material, so its card is checked in the sums that take it.
    """
    pieces = [model for model in named if is_law(model) or model in SINGLE_TERMS]
    whole = [model for model in named if model not in pieces]
    kept = with_cards(whole, choices, compressible=False)
    return [model for model in named if model in pieces or model in kept]


class _Planner:
    """Builds libraries on the ``short`` form of a target."""

    def __init__(
        self, target: HomogeneousTarget, short: HomogeneousTarget, choices: Choices
    ) -> None:
        self._target, self._short, self._choices = target, short, choices
        automatic = _AUTOMATIC_TERMS_OF_A_RECORD if target.is_timed else _AUTOMATIC_TERMS
        self._most_terms = choices.terms if isinstance(choices.terms, int) else automatic
        self._empty = Plan(libraries=(), data=short.root_weights * short.measured)

    def isotropic(self, models: Sequence[Model]) -> Iterator[Plan]:
        """Whole models, and sums if they are asked for. The whole models are then their rivals."""
        is_sum = self._choices.terms is not None
        whole = with_cards(models, self._choices, compressible=False, may_be_none=is_sum)
        library = IsotropicLibrary.of(whole, self._short, self._choices, single_terms=False)
        yield replace(self._empty, libraries=[library], is_look_up=True, can_win=not is_sum)
        # A solver has few models, but takes sums of Ogden terms or of powers.
        choices = self._choices
        is_for_a_solver = choices.solver and choices.models is None
        if is_sum or (is_for_a_solver and not choices.takes_highest_score):
            plan = self._sums(IsotropicLibrary.of(models, self._short, choices, single_terms=True))
            yield plan if is_sum else replace(plan, is_fallback=True, most_energies=_FALLBACK_TERMS)

    def of_a_foam(self, model: Model) -> Iterator[Plan]:
        """Sums for each Poisson's ratio to start from, or exactly the terms of a named sum."""
        choices, parts = self._choices, parts_of(model)
        libraries = FoamLibrary.for_each_ratio(parts[0], self._short, choices)
        if len(parts) > 1:
            foam = Material(HYPERFOAM, mu=1, alpha=2, nu=libraries[0].ratio.start)
            if not choices.allows(from_terms(foam.terms * len(parts))):
                raise FpdaskError(
                    f"{option('solver')} allows no foam of so many terms. Name fewer."
                )
            named = replace(self._empty, most_energies=len(parts), required=parts)
            yield from (replace(named, libraries=[library]) for library in libraries)
            return
        # Models that are named without a number of terms are taken whole.
        is_whole = choices.models is not None and choices.terms is None
        most = 1 if is_whole else _AUTOMATIC_TERMS_OF_A_FOAM
        most = choices.terms if isinstance(choices.terms, int) else most
        yield replace(self._empty, libraries=libraries[:1], is_look_up=True)
        yield from (
            replace(self._empty, libraries=[each], most_energies=most) for each in libraries
        )

    def with_fibres(self, named: Sequence[Model]) -> Iterator[Plan]:
        """A matrix with fibre terms and the same without them, or the whole models named."""
        choices = self._choices
        fibres = [model for model in named if fibres_of(model)]
        matrices = [model for model in named if not fibres_of(model)]
        if choices.terms is None and any(model not in SINGLE_TERMS for model in fibres):
            allowed = with_cards(named, choices, compressible=False)
            libraries = [self._whole(model) for model in allowed]
            yield replace(self._empty, libraries=libraries)
            return
        if choices.terms == 1 and all(model in SINGLE_TERMS for model in fibres):
            raise FpdaskError(
                f"{option('fibres')} needs a term for the matrix and one for the fibres. Raise "
                f"{option('terms')} to 2 or more."
            )
        offered = fibres or _not_excluded(SINGLE_TERMS, choices)
        fibre_terms = FibreLibrary.of(offered, self._short, choices, single_terms=True)
        if not fibre_terms.families:
            names = listed([model.name for model in fibres]) or f"what {option('exclude')} leaves"
            raise FpdaskError(
                f"no fibre term of {names} lies in the directions that {option('fibres')} gives. "
                "A pair needs angles such as 30,-30, and the third axis needs axes. Give other "
                "directions, or search other models."
            )
        matrices = (
            matrices
            or _not_excluded(MATRIX_MODELS, choices)
            or _not_excluded(BUILT_IN.values(), choices)
        )
        plain = IsotropicLibrary.of(
            matrices, self._short, choices, single_terms=True, is_coarse=True
        )
        matrix = replace(plain, is_matrix=True).with_capped_exponents()
        yield self._sums(matrix, fibre_terms)
        yield self._sums(plain)

    def along_a_history(self, models: Sequence[Model]) -> Iterator[Plan]:
        """An energy under each combination of laws, and under none."""
        # Models that are named without a number of terms are taken whole.
        is_sum = self._choices.models is None or self._choices.terms is not None
        if not is_sum:
            models = with_cards(models, self._choices, compressible=False)
        energy = IsotropicLibrary.of(
            models, self._short, self._choices, single_terms=is_sum, is_coarse=True
        )
        energy = replace(energy, is_matrix=True)
        for laws in dict.fromkeys([*self._law_combinations(), ()]):
            plan = self._sums(energy, *map(self._inelastic, laws))
            yield plan if is_sum else replace(plan, most_energies=1)

    def for_a_sum(self, model: Model) -> Iterator[Plan]:
        """Exactly the terms of a sum, beside those of any other law that a keyword asks for."""
        parts = parts_of(model)
        libraries = [
            replace(
                self._inelastic(law) if (law := law_of(part)) else self._whole(part), most_terms=n
            )
            for part, n in Counter(parts).items()
        ]
        named = {law.option for law in laws_in(model)}
        further = (
            tuple(law for law in laws if law.option not in named)
            for laws in self._law_combinations()
        )
        for laws in dict.fromkeys(further):
            yield replace(
                self._empty,
                libraries=[*libraries, *map(self._inelastic, laws)],
                most_energies=sum(not is_law(part) for part in parts),
                required=parts,
            )

    def _sums(self, *libraries: Library) -> Plan:
        return replace(self._empty, libraries=libraries, most_energies=self._most_terms)

    def _whole(self, model: Model) -> Library:
        if fibres_of(model):
            return FibreLibrary.of([model], self._short, self._choices, single_terms=False)
        return IsotropicLibrary.of(
            [model], self._short, self._choices, single_terms=False, is_coarse=True
        )

    def _inelastic(self, law: InelasticLaw) -> Library:
        check_record(law, self._target)
        return InelasticLibrary.of(law, self._target, self._short, self._choices).with_candidates()

    def _law_combinations(self) -> list[tuple[InelasticLaw, ...]]:
        wanted, solver = self._choices.law_combinations, self._choices.solver
        allowed = [
            laws
            for laws in wanted
            if has_card_for(summed(BUILT_IN["neo_hooke"], *(law.model for law in laws)), solver)
        ]
        if not allowed:
            names = " or ".join(" with ".join(law.name for law in laws) for laws in wanted)
            raise FpdaskError(
                f"{solver} has no card for {names}. Choose another law or solver, or leave "
                f"{option('solver')} out."
            )
        return allowed


def _not_excluded(models: Iterable[Model], choices: Choices) -> list[Model]:
    return [model for model in models if model.name not in choices.excluded]


def _check_named(models: Sequence[Model], choices: Choices) -> None:
    """Raise for a model that the other options give no way to search."""
    if choices.polyconvex and choices.fibres is not None:
        raise FpdaskError(
            f"no fibre term is known to be polyconvex. Leave {option('polyconvex')} or "
            f"{option('fibres')} out."
        )
    _check_foam_options(models, choices)
    for model in models:
        is_sum, laws = len(parts_of(model)) > 1, laws_in(model)
        if uses_volume(model):
            _check_compressible(model, choices)
        if fibres_of(model) and choices.fibres is None:
            raise FpdaskError(
                f"{model.name} has fibres. Add {option('fibres', 'auto')}, or axes or their angles."
            )
        if laws and choices.fibres is not None:
            raise FpdaskError(
                f"{laws[0].name} needs an isotropic energy. Leave it or {option('fibres')} out."
            )
        is_asked_for = bool(laws) and not is_sum and laws[0].option in choices.law_options
        if len(laws) == len(parts_of(model)) and not is_asked_for:
            raise FpdaskError(
                f"{model.name} needs an energy to act on. Name the sum neo_hooke + {model.name}, "
                f"or give {option(laws[0].option, True)}."
            )
        if is_sum and choices.terms is not None:
            raise FpdaskError(
                f"the sum {model.name} has its own terms. Leave {option('terms')} out, or name "
                "the models one by one."
            )


def _is_foam(model: Model) -> bool:
    return all(part == HYPERFOAM for part in parts_of(model))


def _check_foam_options(models: Sequence[Model], choices: Choices) -> None:
    if any(map(_is_foam, models)):
        return
    if choices.foam:
        raise FpdaskError(
            f"{option('foam')} asks for hyperfoam, which is not among the models to search. Leave "
            f"it out, or leave out whichever of {option('models')}, {option('exclude')} and "
            f"{option('db')} rules hyperfoam out."
        )
    if choices.poisson is not None:
        raise FpdaskError(
            f"{option('poisson')} is the Poisson's ratio of a foam. Add {option('foam', True)}, or "
            "leave it out."
        )


def _check_compressible(model: Model, choices: Choices) -> None:
    """The free sides of a compressible sum depend on all its terms, so stresses do not add up."""
    if len(parts_of(model)) > 1 and not _is_foam(model):
        raise FpdaskError(
            f"the sum {model.name} uses J, so its terms do not add up. Leave it out of "
            f"{option('models')}, or list it in a spec and search that database."
        )
    given = {
        "terms": choices.terms is not None and not _is_foam(model),
        "fibres": choices.fibres is not None and not fibres_of(model),
    }
    if keywords := [keyword for keyword in given if given[keyword]] + choices.law_options:
        raise FpdaskError(
            f"{model.name} uses J, so no term can be added to it. Leave it or "
            f"{option(keywords[0])} out."
        )
    if choices.possible_laws:
        raise FpdaskError(f"{model.name} uses J, so it cannot be searched beside a history.")


def plainer_choices(plan: Plan, winner: Material) -> Choices | None:
    """The choices for a second search that takes the place of the first, if one is needed.

    Where fibres were asked for and none was taken, the material is found as it would be without
    the option, and so under the prior.
    """
    choices = plan.libraries[0].choices
    if plan.target.query is not None or choices.fibres is None or has_fibres(winner):
        return None
    isotropic = [model for model in choices.named_models(None) if not fibres_of(model)]
    return replace(choices, fibres=None, refine=True, models=isotropic or None)


def refuse_another_prior(choices: Choices) -> None:
    """For a search that the prior takes no part in."""
    if choices.prior != Choices.prior:
        raise FpdaskError(
            "the prior is of isotropic, incompressible materials in homogeneous tests. Fibres, "
            f"foams, specimens and stored histories do not use it. Leave {option('prior')} out."
        )


def with_cards(
    models: Sequence[Model], choices: Choices, *, compressible: bool, may_be_none: bool = False
) -> list[Model]:
    """The models that the solver, if one is asked for, has built in."""
    kept = [m for m in models if has_card_for(m, choices.solver, compressible=compressible)]
    if not (kept or may_be_none):
        raise FpdaskError(
            f"{choices.solver} has none of these models built in: "
            f"{listed([model.name for model in models], 12)}. Search other models, or leave "
            f"{option('solver')} out."
        )
    return kept


def stored_models(db: xr.Dataset, choices: Choices) -> list[Model]:
    """The models of a database that the options leave. Raises if it cannot serve an option."""
    models, experiment = choices.named_models(db), experiment_of(db)
    is_elastic_test = isinstance(experiment, HomogeneousTests) and not experiment.is_timed
    knows_the_prior = (is_elastic_test and not experiment.compressible) or stored_shape(db)
    if not knows_the_prior or any(map(fibres_of, models)):
        refuse_another_prior(choices)
    if choices.poisson is not None:
        raise FpdaskError(
            f"a database has its own Poisson's ratios. Leave {option('poisson')} or {option('db')} "
            "out, or select its entries by nu."
        )
    _check_foam_options(models, choices)
    if choices.foam:
        models = [model for model in models if _is_foam(model)]
    if choices.fibres not in (None, "auto"):
        raise FpdaskError(
            f"a database has its own fibre angles. Leave {option('fibres')} or {option('db')} out."
        )
    if choices.fibres is not None and not any(map(fibres_of, models)):
        raise FpdaskError(
            f"{option('fibres')} asks for fibres, and the database holds only isotropic models. "
            f"Use one with fibres; homogeneous tests can also do without {option('db')}."
        )
    for keyword in choices.law_options:
        wanted = choices.laws_for(keyword)
        if not any(law in wanted for model in models for law in laws_in(model)):
            raise FpdaskError(
                f"the database has no model with {' or '.join(law.name for law in wanted)}, so it "
                f"cannot serve {option(keyword)}. Leave {option('db')} out, or build one with "
                'kind = "history" that has it.'
            )
        models = [
            model
            for model in models
            if all(law in wanted or law.option != keyword for law in laws_in(model))
        ]
    return models


def stored_plan(target: Target, choices: Choices, models: Sequence[Model]) -> Plan:
    """The plan for whole entries of a stored database. A scan finds them, so it has no families."""
    parts = [part for model in models for part in parts_of(model)]
    libraries: list[Library] = [IsotropicLibrary(target=target, choices=choices)]
    if HYPERFOAM in parts:
        libraries.append(FoamLibrary(target=target, choices=choices))
    if any(map(fibres_of, parts)):
        # A specimen is too slow to simulate on a fine grid over a fibre's many parameters.
        is_coarse = not target.is_closed_form
        libraries.append(
            FibreLibrary(target=target, choices=choices, is_coarse=is_coarse, keyword=None)
        )
    for law in dict.fromkeys(law for model in models for law in laws_in(model)):
        assert isinstance(target, HomogeneousTarget)
        library = InelasticLibrary.of(law, target, target, choices)
        is_asked_for = law.option in choices.law_options
        libraries.append(library if is_asked_for else replace(library, keyword=None))
    return Plan(libraries=libraries, data=np.empty(0), is_look_up=True)


def with_entries(
    plan: Plan,
    query: Query,
    entries: xr.Dataset,
    positions: Ints,
    models: Sequence[Model],
    *,
    single_terms: bool,
) -> Plan:
    """A stored plan, with families made of the entries at these positions of the database."""
    data, stresses = query.weighted_forces(entries)
    stresses /= np.linalg.norm(data)
    usable = (entries["converged"].values == 1) & (np.linalg.norm(stresses, axis=1) > 0)
    labels, families = entries["model"].values, []
    for model in models:
        values = {name: entries[name].values for name in model.parameters}
        every = Family(model, values, stresses, positions)
        own = usable & (labels == model.name)
        if not single_terms:
            families.append(every.subset(own))
        elif len(parts_of(model)) == 1:
            for active in model.stiffness:
                others_are_zero = [values[name] == 0 for name in model.stiffness if name != active]
                is_single_term = np.all([values[active] > 0, *others_are_zero], axis=0)
                families.append(every.subset(own & is_single_term))
    libraries: list[Library] = []
    for library in plan.libraries:
        own_families = [each for each in families if len(each) and library.holds(each.model)]
        if isinstance(library, IsotropicLibrary):
            library = replace(library, is_matrix=not plan.is_isotropic)
        assert isinstance(library, IsotropicLibrary | FibreLibrary)
        libraries.append(replace(library, families=own_families, has_single_terms=single_terms))
    terms = libraries[0].choices.terms
    return replace(
        plan,
        libraries=libraries,
        data=data / np.linalg.norm(data),
        is_look_up=not single_terms,
        can_win=single_terms or terms is None,
        most_energies=terms if isinstance(terms, int) else _AUTOMATIC_TERMS,
    )
