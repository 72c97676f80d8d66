"""Every option of `discover` against every route: it is honoured, or refused by its name."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask import FpdaskError, Material, discover
from fpdask.export.cards import expressible
from fpdask.materials.properties.polyconvex import is_polyconvex
from tests.database.helpers import FIXTURES
from tests.samples import codes, history

AXIS = {"from": 1.0, "to": 1.3, "count": 5}
TWO_TESTS = {"kind": "homogeneous", "uniaxial": AXIS | {"count": 12}, "pure_shear": AXIS}
SHEETS = {"kind": "homogeneous", "biaxial": {"stretch1": AXIS, "stretch2": AXIS}, "shear_12": [0.3]}
CYCLES = history(
    {"name": "fast", "time": [0, 1, 2], "stretch": [1, 1.3, 1], "points": 6},
    {"name": "slow", "time": [0, 9, 18], "stretch": [1, 1.3, 1], "points": 6},
)["experiment"]
MATRIX = Material("demiray", theta=2, alpha=3)
ELASTIC = [{"name": "neo_hooke", "c10": 1}, {"name": "demiray", "theta": 1, "alpha": [1, 2, 3, 4]}]
FIBRE = {"k1": 40, "k2": 2, "kappa": 0, "angle": 0}
WITH_FIBRES = {"name": "demiray + fibre_exp", "theta_1": 2, "alpha_1": [2, 3, 4]}
WITH_FIBRES |= {f"{name}_2": value for name, value in FIBRE.items()}
FOAMS = {"name": "hyperfoam", "mu": 1, "alpha": [-2, 4, 6, 8], "nu": [0, 0.2]}
WITH_A_BRANCH = {
    "name": "demiray + prony",
    "theta_1": 1,
    "alpha_1": 3,
    "g_2": [0.3, 0.5],
    "tau_2": 2,
}


@dataclass(frozen=True, eq=False)
class Route:
    spec: object
    truth: Material
    unseen: str  # a test, run or column that a weight of zero can leave out
    options: dict = field(default_factory=dict)
    models: list | None = None  # of its stored database
    as_array: bool = False


def homogeneous(experiment):
    return {"experiment": experiment}


SPECIMEN = Route(
    FIXTURES / "specimen.toml", Material("demiray", theta=2, alpha=3, theta_vol=2), "ux_0"
)
PLAIN = Route(homogeneous(TWO_TESTS), MATRIX, "pure_shear")
FIBRES = Route(homogeneous(SHEETS), MATRIX + Material("fibre_exp", **FIBRE), "shear_12")
HISTORY = Route(homogeneous(CYCLES), MATRIX + Material("prony", g=0.5, tau=2), "slow")
FOAM = Route(homogeneous(TWO_TESTS), Material("hyperfoam", mu=2, alpha=6, nu=0.2), "pure_shear")
ROUTES = {
    "isotropic": PLAIN,
    "sums": replace(PLAIN, options={"terms": 2}),
    "fibres": replace(FIBRES, options={"fibres": [0], "terms": 2}),
    "history": replace(HISTORY, options={"viscous": "prony", "terms": 1}),
    "foam": replace(FOAM, options={"foam": True, "poisson": 0.2, "terms": 2}),
    "stored foam": replace(FOAM, models=[*ELASTIC, FOAMS]),
    "stored": replace(PLAIN, models=ELASTIC),
    "stored fibres": replace(FIBRES, models=[*ELASTIC, WITH_FIBRES]),
    "stored history": replace(HISTORY, models=[*ELASTIC, WITH_A_BRANCH]),
    "specimen": replace(SPECIMEN, models=[]),
}
ROUTES |= {
    f"{name}, as an array": replace(r, as_array=True)
    for name, r in ROUTES.items()
    if r.models is not None
}


@cache
def prepared(route):
    """The route's measurement and database, and its answer without a further option."""
    measurement = fpdask.simulate(route.spec, route.truth, noise=0.002, seed=0)
    db = None
    if route.models:
        db = fpdask.build_database(route.spec | {"models": route.models}).compute()
    elif route.models is not None:
        db = fpdask.open_database(FIXTURES / "specimen.nc").compute()
    return measurement, db, discover(measurement, db, **route.options)


def fingerprint(measurement, db):
    """The values of a simulated measurement, in the order of the components."""
    order = [name.replace("biaxial_1", "biaxial") for name in db.quantity.values]
    curves = sorted(measurement.curves, key=lambda c: order.index(c.run or c.quantity))
    return xr.DataArray(
        [np.concatenate([c.value.ravel() for c in curves])], dims=("i", "component")
    )


def names(result):
    return {term.model.name for term in result.material.terms}


def without_the_unseen(result, route):
    """A weight of zero gives what leaving the data out gives."""
    measurement, db, _ = prepared(route)
    seen = [c for c in measurement.curves if route.unseen not in (c.quantity, c.run)]
    weights = {seen[0].run or seen[0].quantity: 1}
    other = discover(replace(measurement, curves=tuple(seen)), db, weights=weights, **route.options)
    return result.parameters == pytest.approx(other.parameters, rel=1e-6)


def has_law_or_says_why(name):
    return lambda r, plain, route: name in names(r) or "no_history" in codes(r)


# Each option's value, and what shows that it was honoured.
OPTIONS = {
    "models": ("neo_hooke", lambda r, plain, route: "neo_hooke" in names(r) - names(plain)),
    "exclude": (
        lambda plain, route: ["demiray", *[plain.model] * bool(route.models)],
        lambda r, plain, route: "demiray" not in names(r),
    ),
    "weights": (
        lambda plain, route: {route.unseen: 0},
        lambda r, plain, route: without_the_unseen(r, route),
    ),
    "sparsity": (0.01, lambda r, plain, route: r.score < plain.score - 0.009),
    "top": (2, lambda r, plain, route: len(r.top) == 2 and r.top[0].score >= r.top[1].score),
    "terms": (3, lambda r, plain, route: bool(r.term_counts) and r.to_dict() != plain.to_dict()),
    "polyconvex": (
        True,
        lambda r, plain, route: all(
            is_polyconvex(c.material, compressible=False) for c in [r, *r.alternatives]
        ),
    ),
    "refine": (
        True,
        lambda r, plain, route: r.refined and r.intervals.keys() == r.parameters.keys(),
    ),
    "solver": ("lsdyna", lambda r, plain, route: expressible(r.material, "lsdyna")),
    "length": (
        lambda plain, route: 2 * getattr(plain.specimen, "length", 1),
        lambda r, plain, route: r.specimen.length == 2 * plain.specimen.length,
    ),
    "thickness": (
        7.0,
        lambda r, plain, route: (
            r.specimen.thickness == 7 and r.shear_modulus != plain.shear_modulus
        ),
    ),
    "displacement_penalty": (5.0, lambda r, plain, route: r.score < plain.score),
    "select": (
        "score",
        lambda r, plain, route: all(r.score >= rival.score - 1e-4 for rival in r.alternatives),
    ),
    "prior": (
        "tissue",
        lambda r, plain, route: r.predictions[0].spread > 2 * plain.predictions[0].spread,
    ),
    "fibres": ("auto", lambda r, plain, route: bool(r.fibres) or "no_fibres" in codes(r)),
    "viscous": ("maxwell", has_law_or_says_why("maxwell")),
    "mullins": (True, has_law_or_says_why("mullins")),
    "foam": (
        True,
        lambda r, plain, route: all(names(c) == {"hyperfoam"} for c in [r, *r.alternatives]),
    ),
    "poisson": (0.1, lambda r, plain, route: r.poisson_ratio == pytest.approx(0.1)),
}
# Only a button or an indentation takes these, and test_contact.py runs every option on those.
SIZES = {"diameter": 3, "height": 3, "radius": 3, "tip": "flat", "fillet": 1, "contact": "sticking"}
OPTIONS |= {name: (size, lambda r, plain, route: False) for name, size in SIZES.items()}


def test_the_table_has_every_option():
    assert set(OPTIONS) == set(discover.__kwdefaults__)


@pytest.mark.parametrize("route_name", ROUTES)
@pytest.mark.parametrize("name", OPTIONS)
def test_an_option_is_honoured_or_refused_by_name(name, route_name):
    route = ROUTES[route_name]
    measurement, db, plain = prepared(route)
    value, is_honoured = OPTIONS[name]
    options = route.options | {name: value(plain, route) if callable(value) else value}
    try:
        found = discover(
            fingerprint(measurement, db) if route.as_array else measurement, db, **options
        )
    except FpdaskError as error:
        assert name in str(error)
        assert "--" not in str(error)
        is_contrary = name == "models" and "foam" in options  # a foam, and only another model
        assert is_contrary or name not in ("models", "exclude", "sparsity", "select")
        return
    if not route.as_array:
        assert is_honoured(found, plain, route)
        return
    alone = discover(measurement, db, **options)
    assert found.model.item() == alone.model
    assert found.score.item() == pytest.approx(alone.score, abs=1e-9)
    for label, value in alone.parameters.items():
        assert found[label].item() == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    ("route_name", "model"),
    [
        ("isotropic", "neo_hooke + ogden"),
        ("isotropic", "ogden+neo_hooke+ogden"),
        ("fibres", "demiray + fibre_exp"),
        ("foam", "hyperfoam + hyperfoam"),
        ("history", "demiray + maxwell + prony"),
    ],
)
def test_a_sum_is_searched_by_its_name(route_name, model):
    route = ROUTES[route_name]
    options = {name: value for name, value in route.options.items() if name == "fibres"}
    result = discover(prepared(route)[0], models=model, **options)
    assert result.model.replace(" ", "") == model.replace(" ", "")
    assert result.r2 > 0.97


def test_an_excluded_model_is_not_put_together_from_its_terms():
    truth = Material("mooney_rivlin", c10=0.31, c01=0.2) + Material("maxwell", mu=0.8, tau=2.7)
    record = fpdask.simulate(HISTORY.spec, truth)
    assert "mooney_rivlin" not in discover(record, viscous="maxwell", exclude="mooney_rivlin").model


@pytest.mark.parametrize(
    "options",
    [
        {"viscous": 2.5},
        {"mullins": "yes"},
        {"models": "prony"},
        {"models": "neo_hooke + ogden", "terms": 2},
        {"fibres": "auto", "terms": 1},
        {"viscous": "prony", "exclude": "prony"},
    ],
    ids=str,
)
def test_options_that_make_no_sense_are_refused(options):
    with pytest.raises(FpdaskError, match="|".join([*options, "needs an energy"])):
        discover(prepared(ROUTES["history"])[0], **options)
