"""`Result` is what `discover` returns."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

from fpdask.experiments.specimen import Specimen
from fpdask.files import PathLike, atomic_output
from fpdask.findings import Code, Finding, from_fields
from fpdask.materials.inelastic.laws import LAWS
from fpdask.materials.material import Material, Term, fibre_vectors, instantaneous_modulus, laws_of
from fpdask.materials.properties.stability import StableRange, poisson_ratio
from fpdask.measurements.measurement import Reading
from fpdask.measurements.records import Snapshot
from fpdask.results import json_form
from fpdask.results.records import Candidate, DataSummary, FittedCurve, Prediction, UsualFormula


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The material that was found, how well it fits, and how far to trust it.

    It prints as a summary, in a terminal and in Jupyter. Its attributes have the names and
    meanings of the keys of ``fpdask discover --json``, which docs/results.md lists, and
    ``material`` is the `Material` itself.
    """

    material: Material
    score: float
    r2_by_test: dict[str, float]
    r2_by_run: dict[str, float] = field(default_factory=dict)
    alternatives: list[Candidate]  # the best of each other model, best first
    data: list[DataSummary]
    warnings: list[str]
    _codes: Mapping[str, Code] = field(default_factory=dict)
    unit: str | None  # of stiffnesses and moduli
    shear_modulus: float
    bulk_modulus: float | None
    stability: list[StableRange]
    curves: list[FittedCurve]
    readings: list[Reading] = field(default_factory=list)
    refined: bool = False
    # 90 % intervals, keyed like `parameters`; an end is infinite where the data set no bound.
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    top: list[Candidate] = field(default_factory=list)  # the best entries of any model, if asked
    term_counts: list[Candidate] = field(default_factory=list)  # the best sum of 1, 2, … terms
    next_test: str | None = None  # a sentence naming the test that would separate tied rivals
    solver: str | None = None  # the solver that the search was kept to
    specimen: Specimen | None = None  # at the user's size, with the loads that were compared
    predictions: list[Prediction] = field(default_factory=list)
    prior: str | None = None  # "rubber" or "tissue", if the bands assume that
    probability: float | None = None  # of the winner, among itself and the alternatives
    rates: list[float] | None = None  # the slowest and the fastest loading of a history, per second
    field: Snapshot | None = None  # a sample of a measured full field, at its largest load
    # Only a button and an indentation have these.
    contact: float | None = None  # the first curve's travel at first touch, in mm
    shear_modulus_interval: tuple[float, float] | None = None  # 90 %, over all models
    usual_formula: UsualFormula | None = None

    @property
    def model(self) -> str:
        """The model's name; for a sum, the names joined with `` + ``."""
        return self.material.model

    @property
    def parameters(self) -> dict[str, float]:
        """Parameter name → value, in the data's units."""
        return self.material.parameters

    @property
    def energy(self) -> str:
        """W at full precision, as a Python expression."""
        return self.material.energy

    @property
    def poisson_ratio(self) -> float:
        """At rest, from the shear and the bulk modulus. It is 0.5 if there is no bulk modulus."""
        return poisson_ratio(self.shear_modulus, self.bulk_modulus)

    @property
    def fibres(self) -> list[list[float]]:
        """The unit vectors a_1, a_2, … of the invariants in `energy`."""
        return [list(vector) for vector in fibre_vectors(self.material)]

    @property
    def branches(self) -> list[dict[str, Any]]:
        """Each viscous branch's ``kind`` and parameters."""
        terms = self._terms_for("viscous")
        return [{"kind": term.model.name, **term.parameters} for term in terms]

    @property
    def instantaneous_modulus(self) -> float:
        """The shear modulus before any branch has relaxed."""
        return instantaneous_modulus(self.material, self.shear_modulus)

    @property
    def mullins(self) -> dict[str, float] | None:
        """The parameters of the softening, such as ``r``, ``m`` and ``beta``, if there is any."""
        return next((dict(term.parameters) for term in self._terms_for("mullins")), None)

    def _terms_for(self, option: str) -> list[Term]:
        """The inelastic terms of the laws that this keyword of `discover` asks for."""
        return [term for term in laws_of(self.material) if LAWS[term.model.name].option == option]

    @property
    def findings(self) -> list[Finding]:
        """A ``code`` and a ``message`` for each of `warnings`, in the same order."""
        return from_fields(self.warnings, self._codes)

    @property
    def r2(self) -> float:
        """The mean of `r2_by_test`."""
        return sum(self.r2_by_test.values()) / len(self.r2_by_test)

    def to_dict(self) -> dict[str, Any]:
        """The object that ``fpdask discover --json`` prints."""
        return json_form.to_table(self)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the result as JSON."""
        text = json.dumps(self.to_dict(), allow_nan=False)
        with atomic_output(path, overwrite=overwrite) as draft:
            draft.write_text(text + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: PathLike) -> "Result":
        """Read a result that `save` or ``fpdask discover --json`` wrote."""
        return cls(**json_form.read_result(path))

    # How a result looks is the report's job, which is found by name when it is first needed.
    def __repr__(self) -> str:
        return resolve_name("fpdask.report.text:as_text")(self)

    def _repr_html_(self) -> str:
        return resolve_name("fpdask.report.text:as_html")(self)
