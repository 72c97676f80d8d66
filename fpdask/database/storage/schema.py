"""What all shards of one stored database have in common, so that plain xarray can join them."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from fpdask.database.header import PADDING, Columns, Header
from fpdask.database.storage.checksums import read_metadata
from fpdask.database.storage.output import Output
from fpdask.database.storage.source import MANIFEST, shards_in
from fpdask.errors import FpdaskError
from fpdask.materials.ranges import as_typed


@dataclass(frozen=True)
class StorageSchema:
    """The layout of every shard. The first save settles it, and mending and appending keep it."""

    select: str | None  # None: stored before there was a choice, and mended just as it was made
    models: tuple[str, ...]  # in the order of their codes
    parameters: tuple[str, ...]

    @classmethod
    def of(
        cls, header: Header, output: Output, shards: Iterable[str], *, overwrite: bool
    ) -> "StorageSchema":
        """The schema for a save of these shards, which together have this header."""
        select, models = header.attrs.get("select"), list[str]()
        if not overwrite:
            select, models = _stored(output, shards) or (select, models)
        return cls(select, tuple(dict.fromkeys([*models, *header.model_names])), header.parameters)

    def simulated(self, header: Header, columns: Columns) -> tuple[Header, Columns]:
        """One grid's batch as it is stored: described, and with every model's parameters."""
        if self.select is None:
            return self.applied(header), columns
        size = len(columns["model"])
        typed = {name: as_typed(columns[name]) for name in header.parameters}
        blank = {name: np.full(size, np.nan) for name in self.parameters if name not in typed}
        padded = Header(
            {**header.variables, **dict.fromkeys(blank, xr.Variable("entry", np.empty(0)))},
            header.coordinates | set(blank),
            {**header.attrs, **({PADDING: " ".join(blank)} if blank else {})},
        )
        return self.applied(padded.with_descriptions), columns | typed | blank

    def applied(self, header: Header) -> Header:
        """Any header, of a shard or of the whole, as it is stored."""
        return replace(header.selecting(self.select), coded=self.models)


def _stored(output: Output, shards: Iterable[str]) -> tuple[str | None, list[str]] | None:
    """The rule and the models of what is at the output, finished or not."""
    if output.is_folder:
        with suppress(OSError, ValueError, AttributeError):
            table = json.loads((output.path / MANIFEST).read_bytes())
            return table.get("select"), table.get("models", [])
    files: list[Path] = [] if output.is_folder or not output.is_finished else [output.path]
    files += [output.folder / name for name in sorted(shards_in(output.folder) & set(shards))]
    for file in files:
        with suppress(FpdaskError):
            if metadata := read_metadata(file):
                # A waiting shard names only its own model, which says nothing of the order.
                models = metadata.header.model_names if file == output.path else []
                return metadata.header.attrs.get("select"), models
    return None
