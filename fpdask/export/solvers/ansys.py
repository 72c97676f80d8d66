"""Ansys Mechanical APDL."""

from collections.abc import Iterator, Sequence

from fpdask.export.forms import Form, is_built_in
from fpdask.export.inelastic import InelasticTerms
from fpdask.export.solver import Card, Solver, in_rows
from fpdask.materials.material import Term


def write(card: Card) -> list[str]:
    (form,) = card.forms
    count = form.order
    if form.name == "ogden":
        option, values = f"{count},OGDEN", form.ogden_pairs(lambda t, a: t * a)
    elif form.name == "gent":
        option, values = ",GENT", form.gent()
    elif form.name == "arruda_boyce":
        option, values = ",BOYCE", form.arruda_boyce()
    elif form.name == "yeoh":
        option, values = f"{count},YEOH", form.series(count)
    elif form.name == "neo_hooke":
        option, values = ",NEO", [2 * form.constants[1, 0]]
    else:
        option, values = "2,MOONEY" if count == 1 else f"{count},POLY", form.triangle()
    values += [2 / card.bulk_modulus if card.bulk_modulus else 0.0] + [0.0] * (count - 1)
    prony, mullins = (
        [x for row in law for x in row]
        for law in (card.inelastic.rows("prony"), card.inelastic.rows("mullins"))
    )
    return [
        # APDL starts a new command after a dollar sign.
        *(f"! {comment.replace('$', '?')}" for comment in (card.name, *card.comments)),
        *_table("HYPER", option, values),
        *_table("PRONY", f"{len(card.inelastic.rows('prony'))},SHEAR", prony),
        *_table("CDM", "3,PSE2", mullins),
        *([f"MP,DENS,1,{card.density:.12e}"] if card.density else []),
    ]


def _table(label: str, option: str, values: Sequence[float]) -> list[str]:
    rows = (row.replace(" ", "") for row in in_rows(values, 6))
    data = [f"TBDATA,{1 + 6 * number},{row}" for number, row in enumerate(rows)]
    return [f"TB,{label},1,,{option}", *data] if values else []


def _withheld(term: Term) -> str:
    is_tube = is_built_in(term, "extended_tube")
    return "the formula and the order of constants of its ETUBE are not confirmed" * is_tube


def _advice(_: Sequence[Form], inelastic: InelasticTerms) -> Iterator[str]:
    if inelastic.rows("prony"):
        yield f"TB,HYPER holds the instantaneous energy, {1 / inelastic.lasting_share:.6g} times W."


SOLVER = Solver(
    write,
    {"arruda_boyce": 1, "gent": 1, "ogden": 99, "yeoh": 99, "polynomial": 3},
    other_volumetric={"arruda_boyce", "gent"},
    incompressible="use the mixed u-P formulation.",
    fibres="it is not confirmed that the fibres of TB,AHYPER go slack in compression",
    withheld=_withheld,
    laws={"prony": 100, "mullins": 1},
    instantaneous=True,
    advice=_advice,
)
