"""What `discover` returns."""

from dataclasses import dataclass, field

from fpdask.discovery.findings import Candidate, DataSummary, FittedCurve, StableRange
from fpdask.experiments.experiment import Experiment
from fpdask.materials.material import Material
from fpdask.measurements.measurement import Reading


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The material that was found, how well it fits, and how far to trust it."""

    material: Material
    score: float
    r2_by_test: dict[str, float]
    alternatives: list[Candidate]  # the best of each other model, best first
    data: list[DataSummary]
    warnings: list[str]
    unit: str | None  # of stiffnesses and moduli
    shear_modulus: float
    bulk_modulus: float | None
    stability: list[StableRange]
    curves: list[FittedCurve]
    readings: list[Reading] = field(default_factory=list)
    refined: bool = False
    # 90 % intervals, keyed like `parameters`; an end is infinite where the data set no bound.
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    term_counts: list[Candidate] = field(default_factory=list)  # the best sum of 1, 2, … terms
    next_test: str | None = None  # a sentence naming the test that would separate tied rivals
    solver: str | None = None  # the solver that the search was kept to
    specimen: Experiment | None = None  # at the user's size, with the loads that were compared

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
    def r2(self) -> float:
        """The mean of `r2_by_test`."""
        return sum(self.r2_by_test.values()) / len(self.r2_by_test)
