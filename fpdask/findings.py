"""Warnings with a code, so that neither a program nor fpdask has to read their English."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

# Programs depend on these, so a code is never renamed. docs/results.md explains each.
Behaviour = Literal[
    # The data shows a behaviour that an isotropic, hyperelastic material does not have.
    "yield",
    "softening",
    "permanent_set",
    "hysteresis",
    "relaxation",
    "rate_dependence",
    "creep",
    "anisotropic",
]
BEYOND_ISOTROPIC_ELASTICITY = frozenset(get_args(Behaviour))
Code = Literal[
    Behaviour,
    # A tip sticks to the body, which its simulation does not.
    "adhesion",
    # How the files were read.
    "rows_dropped",
    "runs_differ",
    "values_missing",
    "column_mismatch",
    "assumption",
    "offset",
    "compressible",
    "registration",
    "synchronisation",
    # The fit, and how far to trust it.
    "poor_fit",
    "closer_fit",
    "untested",
    "still_relaxing",
    "unlike_rubber",
    "unstable",
    "poisson",
    "negative_poisson",
    "undetermined",
    "tied",
    "more_solvers",
    "grid_edge",
    "small_strain",
    "other_shear",
    "fibre_angle",
    "no_fibres",
    "no_history",
    "outside_database",
    "displacement_size",
    "only_modulus",
    "twin",
    "friction",
    "bulk_modulus",
    # A warning that was stored without a code, or that a program supplied.
    "other",
]


@dataclass(frozen=True)
class Finding:
    """A warning: a stable ``code`` for programs, and a ``message`` for people."""

    code: Code
    message: str

    def __getitem__(self, key: str) -> str:
        """A finding can also be read like its JSON object, as ``finding["code"]``."""
        return vars(self)[key]

    def about(self, subject: object) -> "Finding":
        """The same finding, with the name of a file or a run in front of its message."""
        return replace(self, message=f"{subject}: {self.message}")


def as_fields(findings: Iterable[Finding]) -> dict[str, Any]:
    """The fields ``warnings`` and ``_codes``, in which a measurement or a result keeps findings.

    Programs may replace ``warnings``, so that field alone says which findings there are.
    """
    codes = {finding.message: finding.code for finding in findings}
    return {"warnings": tuple(codes), "_codes": codes}


def from_fields(warnings: Iterable[str], codes: Mapping[str, Code]) -> list[Finding]:
    """The findings that `as_fields` stored."""
    return [Finding(codes.get(message, "other"), message) for message in warnings]
