"""Cutting a chunk of a database into groups of neighbours, and compressing each by its own SVD.

A section is a run of entries of one model, so no entry moves between chunks. Within a group the
fingerprints lie on a small, smooth patch, which a few singular vectors hold far more closely than
any basis of the whole database could. Every bound is measured on the stored numbers: a poor basis
costs time, never the answer.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.experiments.experiment import FORCE
from fpdask.search.entries import Block, Columns, ModelTable, split
from fpdask.search.index.boxes import project
from fpdask.search.queries import row_lengths

# These only trade the index's size against its speed. They cannot change an answer.
GROUP_SIZE = 512  # entries that share a basis; stored indexes rely on this number
_MOST_RANK = 24  # vectors for a group
_COMPONENTS_FOR_A_VECTOR = 5  # in single precision, the coefficients then take a tenth of the room
_MOST_SECTION_AXES = 16  # every query is compared with every section along these
_MOST_GROUP_AXES = 6  # enough for the slopes and curvatures of two parameters
_SAMPLE = 1024  # the entries that a section's directions are taken from
_OVERSAMPLING = 8  # a randomised SVD needs 5 to 10 vectors more than it keeps

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Compression:
    """What is the same for every chunk of one database."""

    model_table: ModelTable
    parts: Mapping[str, slice]
    components: int

    @property
    def rank(self) -> int:
        """The singular vectors kept for a group."""
        return min(_MOST_RANK, math.ceil(self.components / _COMPONENTS_FOR_A_VECTOR))

    @property
    def section_axes(self) -> int:
        """The singular vectors kept for a section. Its groups' boxes are drawn in their span."""
        return min(_MOST_SECTION_AXES, self.rank)

    @property
    def group_axes(self) -> int:
        """The directions of the box round a group."""
        return min(_MOST_GROUP_AXES, self.rank)


def compress_chunk(compression: Compression, columns: Columns, start: int) -> list[Arrays]:
    """The sections of a chunk, each as the rows that it adds to the index file's variables."""
    sections = []
    for block in split(columns, start, compression.model_table):
        for members, rows in _sections(block, compression.parts):
            labels = {
                "section_model": block.model[members[:1]],
                "section_stiffnesses": block.stiffnesses[members[:1]],
            }
            own = {"position": block.positions[members], "force_norm": block.norms[FORCE][members]}
            sections.append(labels | _compress_section(rows, own, compression))
    return sections


def _sections(block: Block, parts: Mapping[str, slice]) -> Iterator[tuple[Ints, Floats]]:
    """Usable entries that share a model and a sparsity penalty, with their unit fingerprints."""
    # One number for each pair of a model and a count of stiffnesses.
    labels = block.model * (block.stiffnesses.max() + 1) + block.stiffnesses
    for label in np.unique(labels[block.converged]):
        members = np.flatnonzero(block.converged & (labels == label))
        rows = np.ascontiguousarray(block.fingerprint.T[members])
        with np.errstate(all="ignore"):
            for part in parts.values():
                rows[:, part] /= row_lengths(rows[:, part])[:, None]
        if (usable := np.isfinite(rows).all(axis=1)).all():
            yield members, rows
        elif usable.any():
            yield members[usable], rows[usable]


def _compress_section(rows: Floats, own: Arrays, compression: Compression) -> Arrays:
    """Cut a section into groups and compress each. ``own`` is stored for each entry as it is."""
    sample = rows[np.random.default_rng(0).permutation(len(rows))[:_SAMPLE]]
    box, projected = _enclose(rows, sample, compression.section_axes)
    groups = []
    for members in _partition(projected, np.arange(len(rows))):
        inner, _ = _enclose(projected[members], projected[members], compression.group_axes)
        groups.append(
            {f"group_{name}": value for name, value in inner.items()}
            | {name: _padded(values[members], GROUP_SIZE, -1) for name, values in own.items()}
            | _compress_group(rows[members], compression.rank)
        )
    return {
        **{f"section_{name}": np.array([value]) for name, value in box.items()},
        "section_groups": np.array([len(groups)]),
        "section_peak": np.array([np.maximum(rows.max(axis=0), -rows.min(axis=0))]),
        **{name: np.array([group[name] for group in groups]) for name in groups[0]},
    }


def _partition(coordinates: Floats, members: Ints) -> Iterator[Ints]:
    """Halve along the longest direction until the pieces are groups. Only the last is not full."""
    groups = math.ceil(len(members) / GROUP_SIZE)
    if groups == 1:
        yield np.sort(members)
        return
    points = coordinates[members] - coordinates[members].mean(axis=0)
    longest_direction = np.linalg.eigh(points.T @ points).eigenvectors[:, -1]
    order = np.argsort(points @ longest_direction, kind="stable")
    for half in np.split(members[order], [groups // 2 * GROUP_SIZE]):
        yield from _partition(coordinates, half)


def _compress_group(rows: Floats, rank: int) -> Arrays:
    mean = rows.mean(axis=0)
    offsets = rows - mean
    basis = _singular_vectors(offsets, rank)
    coefficients = (offsets @ basis.T).astype(np.float32)
    offsets -= coefficients.astype(float) @ basis
    return {
        "group_mean": mean,
        "group_residual": np.sqrt(np.vecdot(offsets, offsets).max()),
        "basis": basis,
        "coefficients": _padded(coefficients, GROUP_SIZE, 0),
    }


def _enclose(rows: Floats, sample: Floats, count: int) -> tuple[Arrays, Floats]:
    """Draw a box round the rows along the sample's main directions, and project them on it."""
    centre = sample.mean(axis=0)
    axes = _singular_vectors(sample - centre, count)
    projected = project(rows, centre, axes)
    low, high = projected.min(axis=0), projected.max(axis=0)
    box = {"centre": centre, "axes": axes, "low": low[:-1], "high": high[:-1]}
    return box | {"thickness": high[-1]}, projected


def _singular_vectors(rows: Floats, count: int) -> Floats:
    """The leading right singular vectors by a randomised SVD; zeros if there are too few rows."""
    probes = np.random.default_rng(0).standard_normal((rows.shape[1], count + _OVERSAMPLING))
    span, _ = np.linalg.qr(rows @ probes)
    vectors = np.linalg.svd(rows.T @ span, full_matrices=False).U.T
    return _padded(vectors[:count], count, 0)


def _padded(rows: np.ndarray, count: int, filling: int) -> np.ndarray:
    filler = np.full((count - len(rows), *rows.shape[1:]), filling, rows.dtype)
    return np.concatenate([rows, filler])
