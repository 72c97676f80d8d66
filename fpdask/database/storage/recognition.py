"""Knowing a spec's stored shards again, when another kind of processor built them.

NumPy's powers and logarithms differ in their last bit between processors. So do the nodes of a
generated mesh and the values of a logarithmic range, and with them the hash in a shard's name.
"""

import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fpdask.database.batches import ROUNDING, is_logarithmic, label_of, start_of
from fpdask.database.schema import stored_experiment
from fpdask.database.spec import Grid, Spec
from fpdask.database.storage.checksums import Shard, Span, read_metadata, read_spans
from fpdask.database.tolerance import tolerance_in
from fpdask.errors import FpdaskError
from fpdask.materials.energies.catalogue import model_to_table
from fpdask.materials.ranges import as_typed

Spans = Mapping[Shard, Span]


def with_stored_experiment(spec: Spec, spans: Iterable[Span]) -> Spec:
    """The spec with the experiment of the first readable shard, if only rounding parts the two."""
    for span in spans:
        with suppress(FpdaskError):
            if metadata := read_metadata(span.file.path):
                text = metadata.header.attrs["experiment"]
                if _is_close(json.loads(text), spec.experiment.to_table()):
                    return replace(spec, experiment=stored_experiment(text))
                break
    return spec


def _is_close(first: Any, second: Any) -> bool:
    """Whether two tables differ by no more than rounding."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_is_close(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list | tuple):
        if len(first) != len(second):
            return False
        if first and all(isinstance(number, float) for number in (*first, *second)):
            # A coordinate that should be zero has the rounding of the others of its point.
            return bool(np.abs(np.subtract(first, second)).max() <= ROUNDING * np.abs(first).max())
        return all(map(_is_close, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=ROUNDING)
    return bool(first == second)


def grids_by_content(
    spec: Spec, published: Spans, waiting: Spans, known: Mapping[str, int]
) -> dict[str, int]:
    """The grid of each stored shard that holds some of its entries under a name that is not known.

    Releases up to 0.2.0 hashed the bytes of a logarithmic range into names, so their shards have
    to be read. ``known`` has the grid of every name that was recognised.
    """
    numbers = [
        number
        for number, grid in enumerate(spec.grids)
        if spec.tolerance is None and any(map(is_logarithmic, grid.axes.values()))
    ]
    stored, found = _stored_grids(published), dict[str, int]()
    # If the database has just the spec's models and sizes, a grid that is lost is in its place.
    is_lined_up = len(stored) == len(spec.grids) and all(map(_has_shape_of, spec.grids, stored))
    taken = {known[shard.name] for shard in published if shard.name in known}
    for place, shards in enumerate(stored):
        if all(shard.name in known for shard in shards):
            continue
        named = {known[shard.name] for shard in shards if shard.name in known}
        for number in named or [number for number in numbers if number not in taken]:
            may_be_lost = is_lined_up and number == place
            if _has_shape_of(spec.grids[number], shards) and _holds(
                spec, number, shards, if_unreadable=may_be_lost
            ):
                found |= dict.fromkeys((shard.name for shard in shards), number)
                taken.add(number)
                break
    for shard, span in waiting.items():
        if shard.name not in known:
            holders = (n for n in numbers if _holds(spec, n, {shard: span}, if_unreadable=False))
            if (holder := next(holders, None)) is not None:
                found[shard.name] = holder
    return found


def _stored_grids(published: Spans) -> list[Spans]:
    """The shards of each grid of a database, which follow each other from its first entry on."""
    grids: list[dict[Shard, Span]] = []
    for shard, span in published.items():
        if not grids or start_of(shard.name) == 0:
            grids.append({})
        grids[-1][shard] = span
    return list(grids)


def _has_shape_of(grid: Grid, shards: Spans) -> bool:
    is_of_model = all(shard.name.startswith(f"{label_of(grid.model.name)}-") for shard in shards)
    return is_of_model and sum(shard.size for shard in shards) == grid.size


def _holds(spec: Spec, number: int, shards: Spans, *, if_unreadable: bool) -> bool:
    """Whether all these shards that can be read hold the grid's entries, where their names say."""
    holds = if_unreadable
    for shard, span in shards.items():
        with suppress(FpdaskError):
            if not (holds := _has_entries_of(spec, spec.grids[number], shard, span)):
                break
    return holds


def _has_entries_of(spec: Spec, grid: Grid, shard: Shard, span: Span) -> bool:
    start, stop = start_of(shard.name), start_of(shard.name) + shard.size
    if stop > grid.size or not shard.name.startswith(f"{label_of(grid.model.name)}-"):
        return False
    if (metadata := read_metadata(span.file.path)) is None:
        return False
    header = metadata.header
    if (
        tolerance_in(header.attrs)
        or json.loads(header.attrs["experiment"]) != spec.experiment.to_table()
        or model_to_table(grid.model) not in json.loads(header.attrs["models"])
        or not grid.axes.keys() <= header.columns.keys()
    ):
        return False
    stored, ours = read_spans(header, list(grid.axes), [span]), grid.typed.values(start, stop)
    return all(np.allclose(as_typed(stored[name]), ours[name], ROUNDING, atol=0) for name in ours)
