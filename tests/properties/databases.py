"""A small database of each kind, and a plain numpy search of it."""

import tomllib
from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr

import fpdask
from fpdask import Material
from tests.database.helpers import FIXTURES

STRETCHES = [1.0, 1.1, 1.25, 1.4, 1.6, 1.8]
BIAXIAL = {"stretch1": [1.1, 1.2, 1.3], "stretch2": [1.0, 1.25]}
SPECIMEN = tomllib.loads((FIXTURES / "specimen.toml").read_text())["experiment"]
CYCLE = {"name": "cycle", "time": [0, 2, 4], "stretch": [1, 2, 1], "points": 5}
HOLD = {"name": "hold", "time": [0, 1, 9], "stretch": [1, 1.5, 1.5], "points": 4}

# For each kind: the experiment, a change that makes it another one, the models, and a material.
KINDS = {
    "homogeneous": (
        {"kind": "homogeneous", "uniaxial": STRETCHES, "simple_shear": [0.2, 0.5, 0.9, 1.2]},
        {"simple_shear": [0.2, 0.5, 0.9, 1.3]},
        [
            {"name": "neo_hooke", "c10": 1},
            {"name": "gent", "theta": 1, "alpha": [0.1, 0.3, 0.5, 0.9]},  # the last one locks
            {"name": "yeoh", "c10": 1, "c20": [0.05, 0.2, 0.4], "c30": [0.01, 0.1]},
            {"name": "mine", "energy": "c * (I2**time - 3**time)", "c": 1, "time": [1, 1.5, 2]},
        ],
        Material("gent", theta=2, alpha=0.27),
    ),
    "fibres": (
        {"kind": "homogeneous", "uniaxial_1": STRETCHES[:4], "biaxial": BIAXIAL},
        {"uniaxial_1": STRETCHES[1:5]},
        [
            {"name": "neo_hooke", "c10": 1},
            {"name": "neo_hooke + fibre_exp", "c10_1": 1, "angle_2": [0, 30, 60], "kappa_2": 0}
            | {"k1_2": [1, 3], "k2_2": [1, 4]},
        ],
        Material("neo_hooke + fibre_exp", c10_1=2, angle_2=25, kappa_2=0, k1_2=5, k2_2=1.5),
    ),
    "history": (
        {"kind": "history", "run": [CYCLE, HOLD]},
        {"run": [CYCLE | {"time": [0, 3, 6]}, HOLD]},
        [
            {"name": "neo_hooke", "c10": 1},
            {"name": "neo_hooke + prony", "c10_1": 1, "g_2": [0.1, 0.4, 0.7], "tau_2": [0.3, 1, 4]},
        ],
        Material("neo_hooke + prony", c10_1=0.4, g_2=0.45, tau_2=1.2),
    ),
    "specimen": (
        SPECIMEN | {"loads": [0, 0.05, 0.1, 0.15, 0.2]},
        {"thickness": 3},
        [
            {"name": "neo_hooke", "c10": [0.2, 0.5, 1, 2], "theta_vol": 1},
            {"name": "demiray", "theta": [0.3, 1], "alpha": [1, 2, 3], "theta_vol": 1},
        ],
        Material("demiray", theta=1.8, alpha=2.2, theta_vol=2),
    ),
}
STIFFNESSES = {"c", "c10", "c20", "c30", "theta", "theta_vol", "c10_1", "k1_2"}


@dataclass
class Example:
    """A database, and the same as plain arrays."""

    spec: dict
    db: xr.Dataset
    foreign: xr.Dataset  # the same models in another experiment
    measurement: fpdask.Measurement
    query: np.ndarray  # the measurement's values, over the components
    raw: np.ndarray  # (entry, component), as simulated
    models: np.ndarray
    parameters: dict[str, np.ndarray]
    is_force: np.ndarray


@cache
def example(kind):
    experiment, change, models, material = KINDS[kind]
    spec = {"experiment": experiment, "models": models}
    db = fpdask.build_database(spec).compute()
    measurement = fpdask.simulate(spec, material, noise=0.01, seed=1)
    is_force = db["kind"].values == "force"
    norms = [db[name].values[:, None] for name in db.data_vars if name.endswith("_norm")]
    labels = [name for name in db.coords if db[name].dims == ("entry",)]
    return Example(
        spec=spec,
        db=db,
        foreign=fpdask.build_database(spec | {"experiment": experiment | change}).compute(),
        measurement=measurement,
        query=np.concatenate([curve.value.ravel() for curve in measurement.curves]),
        raw=db.fingerprint.values.T * np.where(is_force, norms[0], norms[-1]),
        models=db.model.values,
        parameters={name: db[name].values for name in labels if name not in ("entry", "model")},
        is_force=is_force,
    )


class Reference:
    """What the documentation defines, for one query on some rows and columns of an example."""

    @np.errstate(all="ignore")
    def __init__(self, example, entries, is_masked, components, query, weights=1.0):
        components = np.sort(components[np.isfinite(query[components])])
        raw = np.where(is_masked[:, None], np.nan, example.raw[entries]) * np.sqrt(weights)
        query = query * np.sqrt(weights)
        parts = [components[example.is_force[components] == each] for each in (True, False)]
        self.models = example.models[entries]
        self.parameters = {name: values[entries] for name, values in example.parameters.items()}
        self.scales = np.linalg.norm(query[parts[0]]) / np.linalg.norm(raw[:, parts[0]], axis=1)
        self.queries = [unit(query[part]) for part in parts if len(part)]
        self.rows = [unit(raw[:, part]) for part in parts if len(part)]
        cosines = [rows @ query for rows, query in zip(self.rows, self.queries, strict=True)]
        self.scores = np.mean(cosines, axis=0) if cosines else np.full(len(entries), np.nan)

    def materials_that_win(self):
        """The model and the rescaled parameters of each entry that has the best score."""
        for row in np.flatnonzero(self.scores > np.nanmax(self.scores) - 1e-12):
            values = {
                name: values[row] * (self.scales[row] if name in STIFFNESSES else 1)
                for name, values in self.parameters.items()
                if np.isfinite(values[row])
            }
            yield self.models[row], values

    def probabilities(self):
        usable = np.flatnonzero(np.isfinite(self.scores))
        residuals = {row: self._residuals_in_cell(row, usable) for row in usable}
        counts = np.array([max(1, np.count_nonzero(query) - 1) for query in self.queries])

        def likelihoods(row, freedom):
            total = 0
            for residual, query, count in zip(residuals[row], self.queries, freedom, strict=True):
                rows = unit(query + residual)
                across = rows - np.outer(rows @ query, query)
                losses = np.where(rows @ query > 0, np.sum(across**2, axis=1), 1)
                total = total - count / 2 * np.log(np.maximum(losses, 1e-14))
            return total

        best = max(usable, key=lambda row: likelihoods(row, counts).max())
        sample = likelihoods(best, counts).argmax()
        freedom = [independent(r[sample], n) for r, n in zip(residuals[best], counts, strict=True)]
        peak = max(likelihoods(row, freedom).max() for row in usable)
        weights = np.zeros(len(self.scores))
        for row in usable:
            prior = 1 / np.sum(self.models[usable] == self.models[row])
            weights[row] = prior * np.mean(np.exp(likelihoods(row, freedom) - peak))
        return weights / weights.sum()

    def _residuals_in_cell(self, row, usable):
        """For each part, the residuals over (sample, component) across the cell of an entry."""
        own = usable[self.models[usable] == self.models[row]]
        axes = {name: np.unique(values[own]) for name, values in self.parameters.items()}
        axes = {name: axis for name, axis in axes.items() if len(axis) > 1}
        rows = np.hstack(self.rows)
        offsets = roberts_sequence(len(axes))
        samples = np.tile(rows[row], (len(offsets), 1))
        for name, offset in zip(axes, offsets.T, strict=True):
            on_line = own
            for other in set(axes) - {name}:
                on_line = on_line[self.parameters[other][on_line] == self.parameters[other][row]]
            places = np.searchsorted(axes[name], self.parameters[name])
            sides = [on_line[places[on_line] == places[row] + way] for way in (-1, 1)]
            below, above = (rows[side[0]] - rows[row] if len(side) else None for side in sides)
            if below is not None or above is not None:
                samples += np.outer(np.maximum(-offset, 0), -above if below is None else below)
                samples += np.outer(np.maximum(offset, 0), -below if above is None else above)
        return np.split(samples - np.hstack(self.queries), [len(self.queries[0])], axis=1)[
            : len(self.queries)
        ]


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def roberts_sequence(dimensions):
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return (0.5 + np.outer(range(256), ratio ** -np.arange(1.0, dimensions + 1))) % 1 - 0.5


def independent(residual, count):
    residual = residual[residual != 0]
    correlation = residual[1:] @ residual[:-1] / (residual @ residual or 1)
    correlation = max(0, correlation - 2 * (1 - correlation) / np.sqrt(count))
    return max(min(count, 4), count * (1 - correlation) / (1 + correlation))
