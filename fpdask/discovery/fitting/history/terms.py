"""The terms that the search for a history chooses from."""

from collections.abc import Iterator, Sequence

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.spec import Grid
from fpdask.discovery.targets.history import HistoryTarget
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.materials.energies.model import is_law
from fpdask.materials.material import (
    Material,
    Term,
    as_one_model,
    from_terms,
    laws_of,
    long_term,
    material_of,
)

_SHAPES = 36  # of each kind of term


def distinct(grids: Sequence[Grid]) -> list[Grid]:
    """Several models hold the same plain term, such as c10 (I1 − 3)."""
    first: dict[object, Grid] = {}
    for grid in grids:
        energy = (
            material_of(grid.model, {k: v.item() for k, v in grid.values().items()}).energy
            if grid.size == 1
            else grid
        )
        first.setdefault(energy, grid)
    return list(first.values())


def thinned(grid: Grid) -> Iterator[Grid]:
    """Few values of each shape, with the two signs of an exponent apart."""
    varying = [name for name, axis in grid.axes.items() if len(axis) > 1]
    count = max(4, round((_SHAPES * len(varying) ** 2) ** (1 / max(1, len(varying)))))
    halves = (
        [{}]
        if grid.model.name != "ogden"
        else [
            {"alpha": grid.axes["alpha"][np.flatnonzero(sign * np.asarray(grid.axes["alpha"]) > 0)]}
            for sign in (1, -1)
        ]
    )
    for half in halves:
        axes = {**grid.axes, **half}
        picks = {
            k: np.unique(np.linspace(0, len(v) - 1, count).round().astype(int))
            for k, v in axes.items()
        }
        yield Grid(grid.model, {name: axis[picks[name]] for name, axis in axes.items()})


def simulated(target: HistoryTarget, material: Material, varied: Term) -> Floats:
    """The material with a further term, whose values are arrays."""
    model, values = as_one_model(from_terms([*material.terms, varied]))
    return target.experiment.simulate(model, {k: np.atleast_1d(v) for k, v in values.items()})


def amplified(term: Term, amount: float, beside: Material) -> Term:
    """A term of a small effect, made ``amount`` times as strong, as far as its law allows."""
    values = dict(term.parameters)
    if term.model.name == "mullins" and is_law(term.model):
        values["r"] = max(values["r"] / amount, 1.3)
    elif is_law(term.model) and "g" in values:
        lasting = 1 - sum(each.parameters["g"] for each in laws_of(beside, "prony"))
        values["g"] = min(values["g"] * amount, 0.7 * lasting)
    else:
        values |= {name: values[name] * amount for name in term.model.stiffness}
    return Term(term.model, values)


def leans_on_i2(material: Material) -> bool:
    values = [term.parameters for term in long_term(material).terms]
    return any(each.get("c01") or each.get("alpha", 0) < 0 for each in values)


def loading(target: HistoryTarget) -> HomogeneousTests:
    """A few of the loads of each test, from the least to the greatest."""
    loads: dict[str, Floats] = {}
    for curve in target.curves:
        rows = np.argsort(curve.load.reshape(len(curve.load), -1).sum(axis=1))
        some = curve.load[rows[np.linspace(0, len(rows) - 1, 12).astype(int)]]
        loads[curve.quantity] = np.concatenate([loads.get(curve.quantity, some[:0]), some])
    return HomogeneousTests.of_loads(loads)
