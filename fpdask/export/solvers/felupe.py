"""felupe."""

from collections.abc import Iterator, Sequence

from fpdask.export.forms import Form, is_built_in
from fpdask.export.inelastic import InelasticTerms
from fpdask.export.solver import Card, Solver
from fpdask.materials.material import Term

_CARROLL = """\
def carroll(C, c1, c4, c2):
    Cbar = tensortrax.math.linalg.det(C) ** (-1 / 3) * C
    I1 = tensortrax.math.trace(Cbar)
    I2 = (I1**2 - tensortrax.math.trace(Cbar @ Cbar)) / 2
    return c1 * (I1 - 3) + c4 * (I1**4 - 81) + c2 * (I2**0.5 - 3**0.5)

"""

_SOFTENING = """\
def elastic(C):
    return {elastic}


def energy(C, state):
    W, peak = {softened}
    return W, peak.reshape(state.shape)


umat = felupe.Hyperelastic(energy, nstatevars=1) & {volumetric}"""

# felupe's sums keep the state of their first part alone, so one function holds all that remembers.
_BRANCHES = """\
def elastic(C):
    return {elastic}


def energy(C, state, dtime):
    W, peak = {softened}
    rest = numpy.reshape([1, 0, 0, 1, 0, 1], (6, 1, 1))
    states = [peak.reshape(state[:1].shape)]
    for i, (mu, tau) in enumerate({branches}):
        # The state is Ci - I, as felupe starts it at zero.
        Ci = state[1 + 6 * i : 7 + 6 * i] + rest
        branch, Ci = felupe.finite_strain_viscoelastic(C, Ci, mu, mu * tau, dtime)
        W = W + branch
        states.append(Ci.x.reshape(state[:6].shape) - rest)
    return W, numpy.concatenate(states)


def stepping(dtime):
    remembering = felupe.Hyperelastic(energy, nstatevars={states}, dtime=dtime)
    return remembering & {volumetric}


umat = stepping(dtime={step:.1g})"""


def write(card: Card) -> list[str]:
    inelastic, volumetric = card.inelastic, f"felupe.Volumetric(bulk={card.bulk_modulus!r})"
    models = list(map(_model, card.forms))
    has_carroll = any(form.name == "carroll" for form in card.forms)
    head = ["import felupe", *["import numpy"] * bool(inelastic.rows("maxwell"))]
    head += [*["import tensortrax.math"] * has_carroll, ""]
    head += [*(f"# {comment}" for comment in (card.name, *card.comments)), "", ""]
    head += [_CARROLL] * has_carroll
    if not inelastic:
        parts = [f"felupe.Hyperelastic({name}, {values})" for name, values in models]
        umat = "    " + "\n    & ".join([*parts, volumetric])
        return [*head, "umat = (", umat, ")"]
    elastic = " + ".join(f"{name}(C, {values})" for name, values in models)
    softened = "elastic(C), state[:1]"
    for r, m, beta in inelastic.rows("mullins"):
        # With m = 0 it divides zero by zero at rest.
        law = f"r={r}, m={m or 1e-12 * card.shear_modulus}, beta={beta}"
        softened = f"felupe.ogden_roxburgh(C, state, elastic, {law})"
    if inelastic.rows("maxwell"):
        text = _BRANCHES.format(
            elastic=elastic,
            softened=softened,
            branches=inelastic.rows("maxwell"),
            states=1 + 6 * len(inelastic.rows("maxwell")),
            volumetric=volumetric,
            step=min(tau for _, tau in inelastic.rows("maxwell")) / 100,
        )
        return [*head, text]
    return [*head, _SOFTENING.format(elastic=elastic, softened=softened, volumetric=volumetric)]


def _own_forms(terms: Sequence[Term]) -> Iterator[Form]:
    values = terms[0].parameters
    if len(terms) == 1 and is_built_in(terms[0], "extended_tube"):
        names = ("Gc", "delta", "Ge", "beta")
        yield Form("extended_tube", 1, {name: values[name.lower()] for name in names})
    elif len(terms) == 1 and is_built_in(terms[0], "carroll"):
        yield Form("carroll", 1, {name: values[name] for name in ("c1", "c4", "c2")})


def _advice(_: Sequence[Form], inelastic: InelasticTerms) -> Iterator[str]:
    if inelastic.rows("maxwell"):
        yield (
            "Set dtime to the seconds of one increment. felupe's error in a branch is of the "
            "order of dtime / tau."
        )


def _model(form: Form) -> tuple[str, str]:
    """The name of a function, and its arguments."""
    values: dict[str, object]
    if form.name == "ogden":
        pairs = form.ogden_pairs(lambda t, a: t * a**2 / 2)
        values = {"mu": pairs[::2], "alpha": pairs[1::2]}
    elif form.name == "arruda_boyce":
        values = dict(zip(("C1", "limit"), form.arruda_boyce(), strict=True))
    elif form.name in ("carroll", "extended_tube"):
        values = form.constants
    elif form.name == "neo_hooke":
        values = {"mu": 2 * form.constants[1, 0]}
    else:
        names = {"mooney_rivlin": "10 01", "yeoh": "10 20 30", "polynomial": "10 01 11 20 30"}
        values = {
            f"C{i}{j}": form.powers((int(i), int(j)))[0]
            for i, j in map(tuple, names[form.name].split())
        }
    model = "third_order_deformation" if form.name == "polynomial" else form.name
    arguments = ", ".join(f"{name}={value!r}" for name, value in values.items())
    return model if model == "carroll" else f"felupe.{model}", arguments


SOLVER = Solver(
    write,
    {"arruda_boyce": 1, "ogden": 99, "yeoh": 3, "polynomial": 3},
    own_forms=_own_forms,
    adds=True,
    laws={"maxwell": 99, "mullins": 1},
    softens_beside_branches=True,
    advice=_advice,
)
