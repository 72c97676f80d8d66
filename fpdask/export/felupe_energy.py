"""Any energy as a Python function of C, which felupe differentiates through tensortrax.

The function is built from the energy's syntax tree, with numbers in place of its parameters. So it
holds only what the whitelist of energies allows, and no name that a user chose.
"""

import ast
from collections.abc import Iterator

import numpy as np

from fpdask.materials.energies.expression import is_kinematic, names_in, tree_of
from fpdask.materials.energies.fibres import fibre_pairs
from fpdask.materials.material import (
    Material,
    Term,
    fibre_vectors,
    from_terms,
    strain_energy,
    term_formulas,
)

# These keep I1 − 3, I2 − 3 and ⟨x⟩ above zero at rest. A power such as 1.5 has no value below
# zero, where rounding may put them, and no second derivative at zero itself.
_ABOVE_REST, _ABOVE_ZERO = 1e-14, 1e-30
_ROUNDING_OF_AN_ENERGY = 1e-12  # as a share of its stiffness


def energy_function(name: str, term: Term) -> str:
    """The code of a function with this name, which gives the term's energy above that of rest."""
    values = {key: term.parameters[key] for key in term.model.parameters}  # without theta_vol
    material = from_terms([Term(term.model, values)])
    [formula] = term_formulas(material)
    energy = ast.unparse(_ForTensortrax().visit(tree_of(formula)))
    # Mullins softening compares energies, which therefore have to start from zero.
    at_rest = float(strain_energy(material, np.ones((3, 1)))[0])
    stiffness = max(abs(values[key]) for key in term.model.stiffness)
    if abs(at_rest) > _ROUNDING_OF_AN_ENERGY * stiffness:
        energy += f" - {at_rest!r}" if at_rest > 0 else f" + {-at_rest!r}"
    body = [*_definitions(formula, material), f"return {energy}"]
    return "\n    ".join([f"def {name}(C):  # {term.model.name}", *body])


def _definitions(formula: str, material: Material) -> Iterator[str]:
    """The lines that work out each quantity that the formula uses."""
    used = set(names_in(formula))
    yield "J = math.linalg.det(C) ** 0.5"
    yield "Cbar = J ** (-2 / 3) * C"
    if used & {"I1", "I2"}:
        yield f"I1 = math.trace(Cbar) + {_ABOVE_REST}"
    if "I2" in used:
        yield "I2 = (I1**2 - math.trace(Cbar @ Cbar)) / 2"
    if used & {"l1", "l2", "l3"}:
        yield "squares = math.linalg.eigvalsh(Cbar)"
        yield "l1, l2, l3 = (squares[i] ** 0.5 for i in range(3))"
    vectors = fibre_vectors(material)
    for invariant, (first, second) in fibre_pairs(formula).items():
        products = np.outer(vectors[first], vectors[second])
        # C is symmetric, so the two entries across the diagonal count as one.
        factors = np.triu(products) + np.tril(products, -1).T
        parts = (f"{float(factors[i, j])!r} * Cbar[{i}, {j}]" for i, j in np.argwhere(factors))
        yield f"{invariant} = {' + '.join(parts)}".replace("+ -", "- ")
    if "pos(" in formula:
        yield f"pos = lambda x: x * (x.x > 0) + {_ABOVE_ZERO}"


class _ForTensortrax(ast.NodeTransformer):
    """Rewrites what tensortrax lacks: a variable exponent, a plus sign, and ⟨x⟩ of a number."""

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function, argument = ast.unparse(node.func), self.visit(node.args[0])
        if function != "pos":
            return _call(f"math.{function}", argument)
        if _varies(argument):
            return _call("pos", argument)
        return _call("max", argument, ast.Constant(0))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = self.visit(node.left), self.visit(node.right)
        if isinstance(node.op, ast.Pow) and _varies(right):
            return _call("math.exp", ast.BinOp(right, ast.Mult(), _call("math.log", left)))
        return ast.BinOp(left, node.op, right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operand = self.visit(node.operand)
        return operand if isinstance(node.op, ast.UAdd) else ast.UnaryOp(node.op, operand)


def _call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function), list(arguments), [])


def _varies(node: ast.expr) -> bool:
    """Whether an expression depends on the deformation."""
    return any(isinstance(each, ast.Name) and is_kinematic(each.id) for each in ast.walk(node))
