"""What is interpolated of an entry, how far two of those are apart, and the ones that are solved.

A *row* is the normalised fingerprint, followed by the logarithm of each norm. Forces grow in
proportion to the stiffnesses, so these vary far less than the raw fingerprint does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.database.header import Columns
from fpdask.database.schema import NORMS, normalise
from fpdask.experiments.experiment import Experiment


def rows_of(raw: Floats, experiment: Experiment) -> Floats:
    """The rows for raw fingerprints. That of a material without a solution is NaN."""
    columns = normalise(raw, experiment)
    norms = [columns[name] for name in NORMS.values() if name in columns]
    return np.column_stack([columns["fingerprint"].T, *np.log(norms)])


def columns_of_rows(rows: Floats, experiment: Experiment) -> Columns:
    """The data variables for rows, whose fingerprints it scales in place to unit length again."""
    components = len(experiment.components)
    columns = normalise(rows[:, :components], experiment)
    names = [name for name in NORMS.values() if name in columns]
    return columns | dict(zip(names, np.exp(rows[:, components:].T), strict=True))


def errors_of(differences: Floats, components: int) -> Floats:
    """The distance between the fingerprints, or the relative error of a norm if that is larger."""
    distances = np.linalg.norm(differences[..., :components], axis=-1)
    return np.maximum(distances, np.abs(differences[..., components:]).max(axis=-1))


@dataclass(frozen=True, eq=False)
class SolvedRows:
    """The rows of the points that have been solved."""

    points: Ints
    rows: Floats

    @classmethod
    def joined(cls, parts: Sequence["SolvedRows"]) -> "SolvedRows":
        """The parts in one, with the points ascending, as looking them up needs."""
        points = np.sort(np.concatenate([part.points for part in parts]))
        rows = np.empty((len(points), max(part.rows.shape[1] for part in parts)))
        for part in parts:
            if len(part.points):
                rows[np.searchsorted(points, part.points)] = part.rows
        return cls(points, rows)

    def has(self, points: Ints) -> Bools:
        return np.searchsorted(self.points, points) < np.searchsorted(self.points, points, "right")

    def __getitem__(self, points: Ints) -> Floats:
        return self.rows[np.searchsorted(self.points, points)]
