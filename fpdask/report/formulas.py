"""A material's energy in the symbols of its parameters, whose values stand in a table."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field

from fpdask.materials.energies.catalogue import HYPERFOAM, is_built_in
from fpdask.materials.energies.expression import (
    names_in,
    parameter_names,
    renamed,
    substitute,
    tree_of,
)
from fpdask.materials.energies.foam import foam_formula
from fpdask.materials.energies.model import VOLUMETRIC, VOLUMETRIC_ENERGY, is_law, is_stiffness
from fpdask.materials.material import Material, Term, parameter_labels, term_energy


@dataclass
class SymbolicEnergy:
    """The long-term energy as Python expressions."""

    terms: list[str] = field(default_factory=list)
    # The symbols that stand for parts of those terms, each with its expression.
    abbreviations: dict[str, str] = field(default_factory=dict)


def symbolic_energy(material: Material) -> SymbolicEnergy:
    """Each symbol is a key of `Material.parameters`. Parts that are zero are left out."""
    energy, volumetric = SymbolicEnergy(), []
    for position, term in enumerate(material.terms):
        labels = {
            n: label for label, (at, n) in parameter_labels(material).items() if at == position
        }
        if VOLUMETRIC in labels:
            volumetric.append(renamed(VOLUMETRIC_ENERGY, labels))
        if is_law(term.model):
            continue
        if term.model == HYPERFOAM:
            formula = _foam(term, labels, energy.abbreviations)
        else:
            formula = renamed(_without_zeros(term_energy(material, term), term), labels)
        if is_built_in(term.model):
            formula = _with_short_strains(formula, energy.abbreviations)
        energy.terms += _summands(formula)
    energy.terms += volumetric
    return energy


def _without_zeros(formula: str, term: Term) -> str:
    """Without the parts that have no stiffness, and without the dispersion of aligned fibres."""
    zeros = {
        name: 0.0
        for name, value in term.parameters.items()
        if value == 0 and (is_stiffness(term.model, name) or name == "kappa")
    }
    return substitute(formula, zeros) if zeros else ast.unparse(tree_of(formula))


def _foam(term: Term, labels: Mapping[str, str], abbreviations: dict[str, str]) -> str:
    beta = labels["nu"].replace("nu", "beta")
    formula = foam_formula(term.parameters["nu"], power="-alpha * beta", slope="-alpha")
    if "beta" in names_in(formula):
        abbreviations[beta] = renamed("nu / (1 - 2 * nu)", labels)
    return renamed(formula.replace("+ -", "- "), {**labels, "beta": beta})


def _with_short_strains(formula: str, abbreviations: dict[str, str]) -> str:
    """With a symbol E for the strain of each dispersed family of fibres."""
    for node in ast.walk(tree_of(formula)):
        match node:
            case ast.Call(func=ast.Name(id="pos"), args=[strain]):
                written = ast.unparse(node)
                if parameter_names(ast.unparse(strain)) and written in formula:
                    symbol = f"E_{sum(name.startswith('E_') for name in abbreviations) + 1}"
                    abbreviations[symbol] = written
                    formula = formula.replace(written, symbol)
    return formula


def _summands(formula: str) -> list[str]:
    """The parts that a formula adds up, so that a long one can have a line for each."""
    match tree_of(formula):
        case ast.BinOp(left=left, op=ast.Add(), right=right):
            return [*_summands(ast.unparse(left)), ast.unparse(right)]
        case node:
            return [ast.unparse(node)]
