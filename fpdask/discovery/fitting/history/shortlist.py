"""The look-up for a history: the best material under each law, and without any."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fpdask.discovery.choices import VISCOUS_LAWS, Choices
from fpdask.discovery.fitting.fits import Shortlist, is_called_for, ranked
from fpdask.discovery.fitting.history.search import Search
from fpdask.discovery.fitting.history.terms import (
    loading,
)
from fpdask.discovery.fitting.prior import Crowd, crowd_for
from fpdask.discovery.targets.history import HistoryTarget
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import simulate_each
from fpdask.materials.energies.catalogue import resolve_model
from fpdask.materials.material import (
    Material,
    laws_of,
    long_term,
)

_SEARCH_POINTS, _SEARCH_STEP = 700, 0.04


def with_history(everything: HistoryTarget, choices: Choices) -> Shortlist:
    target = everything.thinned(3000)
    coarse = replace(target.thinned(_SEARCH_POINTS), step=_SEARCH_STEP)
    laws = (
        [choices.viscous]
        if isinstance(choices.viscous, str)
        else VISCOUS_LAWS
        if choices.viscous
        else [None]
    )
    wanted = [[name for name in (law, "mullins" * choices.mullins) if name] for law in laws]
    if not (
        allowed := [
            names
            for names in wanted
            if choices.has_card_for(resolve_model("+".join(["neo_hooke", *names])))
        ]
    ):
        raise FpdaskError(
            f"{choices.solver} has no card for {' or '.join(' with '.join(w) for w in wanted)}. "
            "Choose another law or solver, or drop --for."
        )
    search = Search(coarse, choices)
    elastic, *fits = (search.finished(search.grown(names), target) for names in ([], *allowed))
    fits = ranked([fit for fit in fits if laws_of(fit.material)], choices)
    if fits and is_called_for(fits[0], elastic, target):
        fits, warnings = [*fits, elastic], list(_about_times(fits[0].material, target))
    else:
        fits, warnings = [elastic], ["The data shows no history, so the material is elastic."]
    crowd = _long_term_crowd(fits[0].material, target)
    return Shortlist(target, None, [fits], crowd=crowd, is_refined=True, warnings=tuple(warnings))


def _long_term_crowd(material: Material, target: HistoryTarget) -> Crowd:
    tests = loading(target)
    stress = simulate_each(tests, [long_term(material)])[0]
    return crowd_for(tests, stress, np.full(len(stress), 1 / np.linalg.norm(stress)))


def _about_times(material: Material, target: HistoryTarget) -> Iterator[str]:
    taus = [term.parameters["tau"] for term in laws_of(material) if "tau" in term.parameters]
    if taus and max(taus) > 0.9 * (longest := target.visible_times[1]):
        yield (
            f"The material still relaxes when the longest run ends, after {longest:.3g} s, so its "
            "true long-term modulus may be lower. A longer hold would show it."
        )
