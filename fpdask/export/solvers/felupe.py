"""Cards for felupe, which are Python code that defines ``umat``."""

from collections.abc import Iterator, Sequence

from fpdask.export.felupe_energy import energy_function
from fpdask.export.forms import Form, is_term_of
from fpdask.export.inelastic import InelasticTerms
from fpdask.export.solver import ANY_NUMBER, Card, Solver
from fpdask.materials.material import Term

# felupe's error in a branch is of the order of dtime / tau, so the card starts from 1 %.
_STEPS_PER_TAU = 100
# With m = 0 felupe divides zero by zero at rest, so m is at least this share of the shear modulus.
_LEAST_M = 1e-12
# For each polynomial form: felupe's function, and the powers (i, j) of its arguments Cij.
_POLYNOMIALS = {
    "mooney_rivlin": ("mooney_rivlin", [(1, 0), (0, 1)]),
    "yeoh": ("yeoh", [(1, 0), (2, 0), (3, 0)]),
    "polynomial": ("third_order_deformation", [(1, 0), (0, 1), (1, 1), (2, 0), (3, 0)]),
}

_SOFTENING = """\
def elastic(C):
    return {elastic}


def energy(C, state):
    W, peak = {softened}
    return W, peak.reshape(state.shape)


umat = felupe.Hyperelastic(energy, nstatevars=1) & {volumetric}"""

# felupe's sums keep the state of their first part alone, so one function holds all that has one.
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
    isochoric = felupe.Hyperelastic(energy, nstatevars={states}, dtime=dtime)
    return isochoric & {volumetric}


umat = stepping(dtime={step:.1g})"""


def write(card: Card) -> list[str]:
    functions: list[str] = []
    models: list[tuple[str, list[str]]] = []
    for form in card.forms:
        if form.name == "formula":
            name = f"energy_{len(functions) + 1}"
            functions.append(energy_function(name, form.constants["term"]) + "\n\n")
            models.append((name, []))
        else:
            models.append(_model(form))
    lines = ["import felupe"]
    if card.inelastic.rows("maxwell"):
        lines.append("import numpy")
    if functions:
        lines.append("import tensortrax.math as math")
    lines += ["", *(f"# {comment}" for comment in (card.name, *card.comments)), "", ""]
    return [*lines, *functions, _umat(card, models)]


def _umat(card: Card, models: Sequence[tuple[str, list[str]]]) -> str:
    """The code that defines the material, from the function and the arguments of each part."""
    volumetric = f"felupe.Volumetric(bulk={card.bulk_modulus!r})"
    if not card.inelastic:
        parts = [_call("felupe.Hyperelastic", name, *arguments) for name, arguments in models]
        summed = "\n    & ".join(parts if card.uses_volume else [*parts, volumetric])
        return f"umat = (\n    {summed}\n)"

    elastic = " + ".join(_call(name, "C", *arguments) for name, arguments in models)
    softened = "elastic(C), state[:1]"
    for r, m, beta in card.inelastic.rows("mullins"):
        constants = f"r={r}, m={m or _LEAST_M * card.shear_modulus}, beta={beta}"
        softened = f"felupe.ogden_roxburgh(C, state, elastic, {constants})"
    if not (branches := card.inelastic.rows("maxwell")):
        return _SOFTENING.format(elastic=elastic, softened=softened, volumetric=volumetric)
    return _BRANCHES.format(
        elastic=elastic,
        softened=softened,
        branches=branches,
        states=1 + 6 * len(branches),  # the peak energy, and a symmetric tensor for each branch
        volumetric=volumetric,
        step=min(tau for _, tau in branches) / _STEPS_PER_TAU,
    )


def _call(function: str, *arguments: str) -> str:
    return f"{function}({', '.join(arguments)})"


def _own_forms(terms: Sequence[Term]) -> Iterator[Form]:
    """Each term that felupe lacks becomes a function of its own."""
    term, *others = terms
    if others:
        return
    if is_term_of(term, "extended_tube"):
        names = ("Gc", "delta", "Ge", "beta")
        yield Form("extended_tube", 1, {name: term.parameters[name.lower()] for name in names})
    else:
        yield Form("formula", 1, {"term": term})


def _advice(_: Sequence[Form], inelastic: InelasticTerms) -> Iterator[str]:
    if inelastic.rows("maxwell"):
        yield (
            "Set dtime to the seconds of one increment. felupe's error in a branch is of the "
            "order of dtime / tau."
        )


def _model(form: Form) -> tuple[str, list[str]]:
    """The function that computes a form's energy, and its arguments, both as code."""
    function = f"felupe.{form.name}"
    values: dict[str, object]
    if form.name == "ogden":
        terms = form.ogden_terms(lambda theta, alpha: theta * alpha**2 / 2)
        values = {"mu": [mu for mu, _ in terms], "alpha": [alpha for _, alpha in terms]}
    elif form.name == "hyperfoam":
        mu, alpha, _ = map(list, zip(*form.foam_terms(), strict=True))
        function = "felupe.storakers"
        values = {"mu": mu, "alpha": alpha, "beta": form.foam_betas()}
    elif form.name == "arruda_boyce":
        values = dict(zip(("C1", "limit"), form.arruda_boyce(), strict=True))
    elif form.name == "extended_tube":
        values = form.constants
    elif form.name == "neo_hooke":
        values = {"mu": 2 * form.constants[1, 0]}
    else:
        name, powers = _POLYNOMIALS[form.name]
        function = f"felupe.{name}"
        values = {f"C{i}{j}": c for (i, j), c in zip(powers, form.factors(powers), strict=True)}
    return function, [f"{key}={value!r}" for key, value in values.items()]


SOLVER = Solver(
    write,
    forms={
        "arruda_boyce": 1,
        "ogden": ANY_NUMBER,
        "yeoh": 3,
        "polynomial": 3,
        "hyperfoam": ANY_NUMBER,
    },
    own_forms=_own_forms,
    adds=True,
    takes_j=True,
    laws={"maxwell": ANY_NUMBER, "mullins": 1},
    softens_beside_branches=True,
    advice=_advice,
)
