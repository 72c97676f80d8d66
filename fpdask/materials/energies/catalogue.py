"""The built-in models, and how any model is written to and read from a file."""

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations, product
from typing import Any, NamedTuple

from fpdask.errors import FpdaskError, as_known, reject_unknown
from fpdask.materials.energies.fibres import NORMAL
from fpdask.materials.energies.model import (
    VOLUMETRIC,
    Model,
    check_definition,
    fibres_of,
    is_law,
    parts_of,
    summed,
    trusted,
)
from fpdask.materials.inelastic.laws import LAWS, law_of

_POSITIVE = (0.0, math.inf)
_EITHER_SIGN = (-math.inf, math.inf)
_DISPERSION = (0.0, 1 / 3)  # from parallel fibres to fibres that are spread over all directions


class _Definition(NamedTuple):
    """A built-in model. Each parameter is listed with the range in which it has its meaning."""

    name: str
    energy: str
    stiffnesses: Mapping[str, tuple[float, float]]
    shapes: Mapping[str, tuple[float, float]] = {}
    fibres: Sequence[str] = ()

    def model(self) -> Model:
        return trusted(self.name, self.energy, list(self.stiffnesses), self.fibres)


ARRUDA_BOYCE_SERIES = [Fraction(c) for c in ("1/2", "1/20", "11/1050", "19/7000", "519/673750")]
_ARRUDA_BOYCE = "mu * ((I1 - 3) / 2 + {})".format(
    " + ".join(
        f"{factor} * (I1**{i} - {3**i}) / lambda_m**{2 * i - 2}"
        for i, factor in enumerate(ARRUDA_BOYCE_SERIES[1:], 2)
    )
)

_EXTENDED_TUBE = (
    "gc / 2 * ((1 - delta**2) * (I1 - 3) / (1 - delta**2 * (I1 - 3))"
    " + log(1 - delta**2 * (I1 - 3)))"
    " + 2 * ge / beta**2 * (l1**-beta + l2**-beta + l3**-beta - 3)"
)

# Simple models come first, because the earlier of two equal entries wins.
_ISOTROPIC = [
    _Definition("neo_hooke", "c10 * (I1 - 3)", stiffnesses={"c10": _POSITIVE}),
    _Definition("blatz_ko", "c01 * (I2 - 3)", stiffnesses={"c01": _POSITIVE}),
    _Definition(
        "mooney_rivlin",
        "c10 * (I1 - 3) + c01 * (I2 - 3)",
        stiffnesses={"c10": _EITHER_SIGN, "c01": _EITHER_SIGN},
    ),
    _Definition(
        "demiray",
        "theta * (exp(alpha * (I1 - 3)) - 1)",
        stiffnesses={"theta": _POSITIVE},
        shapes={"alpha": _POSITIVE},
    ),
    _Definition(
        "gent",
        "-theta * log(1 - alpha * (I1 - 3))",
        stiffnesses={"theta": _POSITIVE},
        shapes={"alpha": _POSITIVE},
    ),
    _Definition(
        "holzapfel",
        "theta * (exp(alpha * (I1 - 3)**2) - 1)",
        stiffnesses={"theta": _POSITIVE},
        shapes={"alpha": _POSITIVE},
    ),
    _Definition(
        "ogden",
        "theta * (l1**alpha + l2**alpha + l3**alpha - 3)",
        stiffnesses={"theta": _POSITIVE},
        shapes={"alpha": _EITHER_SIGN},
    ),
    _Definition(
        "yeoh",
        "c10 * (I1 - 3) + c20 * (I1 - 3)**2 + c30 * (I1 - 3)**3",
        stiffnesses={"c10": _EITHER_SIGN, "c20": _EITHER_SIGN, "c30": _EITHER_SIGN},
    ),
    _Definition(
        "arruda_boyce",
        _ARRUDA_BOYCE,
        stiffnesses={"mu": _POSITIVE},
        shapes={"lambda_m": _POSITIVE},
    ),
    _Definition(
        "carroll",
        "c1 * (I1 - 3) + c4 * (I1**4 - 81) + c2 * (sqrt(I2) - sqrt(3))",
        stiffnesses={"c1": _POSITIVE, "c4": _POSITIVE, "c2": _POSITIVE},
    ),
    _Definition(
        "extended_tube",
        _EXTENDED_TUBE,
        stiffnesses={"gc": _POSITIVE, "ge": _POSITIVE},
        shapes={"delta": _POSITIVE, "beta": _POSITIVE},
    ),
]


def _exponential(strain: str, k1: str = "k1", k2: str = "k2") -> str:
    """Holzapfel's energy of a fibre, which is exponential in the square of its strain."""
    return f"{k1} / (2 * {k2}) * (exp({k2} * {strain}**2) - 1)"


def _fung(strain: str) -> str:
    """An energy that is exponential in the strain itself, less the part that is linear in it."""
    return f"k1 / k2**2 * (exp(k2 * {strain}) - 1 - k2 * {strain})"


def _dispersed_strain(number: int) -> str:
    """The strain of a family of fibres with the dispersion kappa, or zero in compression."""
    return f"pos(kappa * (I1 - 3) + (1 - 3 * kappa) * (I4_{number} - 1))"


def _fibre_definitions() -> Iterator[_Definition]:
    layouts = {"fibre": ["angle"], "pair": ["angle", "-angle"], "normal": [NORMAL]}
    growths = {"exp": _exponential, "fung": _fung}
    k1, k2, angle = {"k1": _POSITIVE}, {"k2": _POSITIVE}, {"angle": _EITHER_SIGN}
    dispersed = k2 | {"kappa": _DISPERSION}

    families = {}
    for (layout, fibres), (growth, energy_of) in product(layouts.items(), growths.items()):
        name = f"{layout}_{growth}"
        energy = " + ".join(energy_of(_dispersed_strain(k + 1)) for k in range(len(fibres)))
        shapes = dispersed if layout == "normal" else dispersed | angle
        families[name] = _Definition(name, energy, k1, shapes, fibres)
    yield from families.values()

    axes = {1: "angle", 2: "angle + 90", 3: NORMAL}
    for j, k in combinations(axes, 2):
        fibres = [axes[j], axes[k]]
        yield _Definition(f"coupling_{j}{k}", _exponential("I8_12"), k1, k2 | angle, fibres)

    pair = families["pair_exp"]
    yield pair._replace(
        name="gasser_ogden_holzapfel",
        energy=f"c10 * (I1 - 3) + {pair.energy}",
        stiffnesses={"c10": _POSITIVE} | k1,
    )

    # Heart muscle has a matrix, fibres (f), sheets (s), and a coupling of the last two (fs).
    strains = {"f": "pos(I4_1 - 1)", "s": "pos(I4_2 - 1)", "fs": "I8_12"}
    parts = [_exponential(strain, f"a_{part}", f"b_{part}") for part, strain in strains.items()]
    for name, sheet in (("holzapfel_ogden", axes[2]), ("holzapfel_ogden_3", axes[3])):
        yield _Definition(
            name,
            " + ".join(["a / (2 * b) * (exp(b * (I1 - 3)) - 1)", *parts]),
            stiffnesses=dict.fromkeys(["a", "a_f", "a_s", "a_fs"], _POSITIVE),
            shapes=dict.fromkeys(["b", "b_f", "b_s", "b_fs"], _POSITIVE) | angle,
            fibres=["angle", sheet],
        )


# Hill and Storåkers's energy. With β = nu / (1 − 2 nu), its last term is (J^(−alpha β) − 1) / β, in
# a form that also holds at β = 0.
_FOAM = _Definition(
    "hyperfoam",
    "2 * mu / alpha**2 * (J**(alpha / 3) * (l1**alpha + l2**alpha + l3**alpha) - 3"
    " - alpha * log(J) * exprel(-alpha * nu / (1 - 2 * nu) * log(J)))",
    stiffnesses={"mu": _POSITIVE},
    shapes={"alpha": _EITHER_SIGN, "nu": (-1.0, 0.5)},
)
_WITH_FIBRES = list(_fibre_definitions())
_ALLOWED = {
    each.name: {**each.stiffnesses, **each.shapes} for each in (*_ISOTROPIC, _FOAM, *_WITH_FIBRES)
}

BUILT_IN = {definition.name: definition.model() for definition in _ISOTROPIC}
HYPERFOAM = _FOAM.model()
FIBRE_MODELS = {definition.name: definition.model() for definition in _WITH_FIBRES}
# A user's own model may have the name of any later one, since it may be older than ours.
_FIRST_RELEASED = list(BUILT_IN)[:9]


def catalogue() -> dict[str, Model]:
    """Every model that fpdask knows by name: isotropic energies, foams, fibres and laws."""
    laws = {name: law.model for name, law in LAWS.items()}
    return BUILT_IN | {HYPERFOAM.name: HYPERFOAM} | FIBRE_MODELS | laws


def is_built_in(model: Model) -> bool:
    """Whether a model is one of the `catalogue`, and not a user's own model of the same name."""
    known = BUILT_IN.get(model.name) or FIBRE_MODELS.get(model.name)
    return is_law(model) or model in (known, HYPERFOAM)


def allowed_range(model: Model, name: str) -> tuple[float, float]:
    """The least and the greatest value at which a parameter has the meaning that its model intends.

    Fits and intervals stay inside this range. A `Material` may still have an energy with values
    outside it. Nothing is known about the parameters of a user's own model, so they are unbounded.
    """
    if name == VOLUMETRIC:
        return _POSITIVE
    reject_unknown([name], model.parameters, f"parameter of {model.name}:")
    if len(parts := parts_of(model)) > 1:
        own_name, _, number = name.rpartition("_")
        return allowed_range(parts[int(number) - 1], own_name)
    if law := law_of(model):
        return law.allowed[name]
    return _ALLOWED[model.name][name] if is_built_in(model) else _EITHER_SIGN


def resolve_model(model: str | Model, known: Mapping[str, Model] | None = None) -> Model:
    """Look up a name or a sum of names such as ``a + b``, or accept a user's own model."""
    if not isinstance(model, Model):
        known = catalogue() if known is None else known
        names = [as_known(name.strip(), known) for name in str(model).split("+")]
        reject_unknown(names, known, "model")
        return summed(*(known[name] for name in names))
    if model.name in _FIRST_RELEASED and not is_built_in(model):
        raise FpdaskError(
            f"{model.name!r} is a built-in model with another energy. Give yours a name of its own."
        )
    return model


def model_to_table(model: Model) -> dict[str, Any]:
    """All that another machine needs to use the model."""
    if len(parts := parts_of(model)) > 1:
        return {"name": model.name, "terms": [model_to_table(part) for part in parts]}
    table = {"name": model.name, "energy": model.energy, "stiffness": list(model.stiffness)}
    return table | ({"fibres": list(fibres_of(model))} if fibres_of(model) else {})


def model_from_table(table: Mapping[str, Any]) -> Model:
    """Read a stored model. Its energy passes the same whitelist as a typed one."""
    if "terms" in table:
        return summed(*map(model_from_table, table["terms"]))
    known, fibres = catalogue().get(table["name"]), tuple(table.get("fibres", ()))
    if known is not None and (known.energy, fibres_of(known)) == (table["energy"], fibres):
        return known
    if table["energy"] == "":
        raise FpdaskError(
            f"the model {table['name']!r} has no energy, and is none of the inelastic laws of this "
            f"fpdask ({', '.join(LAWS)}). Upgrade fpdask."
        )
    for text in (table["energy"], *fibres):
        check_definition(table["name"], text)
    return trusted(table["name"], table["energy"], table["stiffness"], fibres)
