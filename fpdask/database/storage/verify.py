"""Reading all of a database, to find the shards that are not as they were written."""

import uuid
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from dask.task_spec import Task

from fpdask.cluster.workers import Progress, run_tasks
from fpdask.database.storage.checksums import (
    Shard,
    Span,
    digest_of_columns,
    read_metadata,
    read_spans,
)
from fpdask.database.storage.netcdf import DamagedError
from fpdask.database.storage.source import locate, own_span, read_manifest, read_source
from fpdask.errors import FpdaskError
from fpdask.files import PathLike
from fpdask.wording import counted

_MOST_LISTED = 50  # shards in a message, which is about a screen


def verify_database(path: PathLike, *, progress: Progress | None = None) -> None:
    """Read every entry of a stored database, on the active dask scheduler, and check it.

    Parameters
    ----------
    path
        A netCDF file or a folder of shards.
    progress
        Called with the entries checked so far and the entries in all.

    Raises
    ------
    FpdaskError
        Naming each shard that is missing, truncated or changed.
    """
    found = locate(path)
    if faults := find_faults(stored_spans(found), progress):
        raise FpdaskError(
            f"{describe_faults(found, faults)}\nRun the same build again: it mends just these."
        )


def stored_spans(path: Path) -> dict[Shard, Span]:
    """The shards that a file or folder should hold, even if some are lost."""
    if path.is_dir():
        return read_manifest(path)
    if source := read_source(path):
        return source.spans
    raise FpdaskError(
        f"{path} was not written by fpdask, so it has no checksums. Open it with open_database "
        "and store it with save_database."
    )


def describe_faults(path: Path, faults: Mapping[Shard, str]) -> str:
    """List the damaged shards with their faults, for a message."""
    lines = [f"{path} has {counted(len(faults), 'damaged shard')}:"]
    lines += [f"  {shard.name} {cause}" for shard, cause in faults.items()][:_MOST_LISTED]
    if len(faults) > _MOST_LISTED:
        lines.append("  …")
    return "\n".join(lines)


def find_faults(spans: Mapping[Shard, Span], progress: Progress | None = None) -> dict[Shard, str]:
    """What is wrong with each shard that is not intact."""
    causes: dict[Shard, str | None] = {}
    done, total = 0, sum(shard.size for shard in spans)

    def note(result: tuple[Shard, str | None]) -> None:
        nonlocal done
        shard, cause = result
        causes[shard] = cause
        done += shard.size
        if progress:
            progress(done, total)

    _run_each({shard.name: partial(_check, shard, span) for shard, span in spans.items()}, note)
    return {shard: cause for shard in spans if (cause := causes[shard])}


def intact_shards(folder: Path, names: set[str]) -> dict[Shard, Span]:
    """Those of the named files that hold, whole, the shard that their name says."""
    found: list[Shard | None] = []
    _run_each({name: partial(_intact_shard, folder / name) for name in names}, found.append)
    return {shard: own_span(folder, shard) for shard in found if shard}


def _run_each(calls: Mapping[str, Callable[[], Any]], on_result: Callable[[Any], object]) -> None:
    token = uuid.uuid4().hex
    keys = {(f"verify-{token}", number): name for number, name in enumerate(calls)}
    run_tasks({key: Task(key, calls[name]) for key, name in keys.items()}, keys, on_result)


def _check(shard: Shard, span: Span) -> tuple[Shard, str | None]:
    try:
        metadata = read_metadata(span.file.path)
        if metadata is None:
            return shard, "was replaced by another file"
        columns = read_spans(metadata.header, list(metadata.header.columns), [span])
    except FpdaskError as error:
        return shard, error.cause if isinstance(error, DamagedError) else f"is unusable: {error}"
    return shard, None if digest_of_columns(columns) == shard.digest else "fails its SHA-256"


def _intact_shard(path: Path) -> Shard | None:
    try:
        metadata = read_metadata(path)
    except FpdaskError:
        return None
    if metadata is None or (shard := metadata.shards[0]).name != path.name:
        return None
    _, fault = _check(shard, own_span(path.parent, shard))
    return None if fault else shard
