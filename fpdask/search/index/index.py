"""Building and opening the index of a stored database."""

from collections.abc import Callable, Iterator
from pathlib import Path

import xarray as xr

from fpdask.cluster.workers import Progress, active_client, check_cluster
from fpdask.database.storage.open import as_database, source_of
from fpdask.database.storage.source import StoredDatabase
from fpdask.errors import FpdaskError
from fpdask.files import PathLike
from fpdask.search.chunks import map_chunks, stream_chunks
from fpdask.search.entries import ModelTable, arrange
from fpdask.search.index.compress import Arrays, Compression, compress_chunk
from fpdask.search.index.fetch import Fetcher
from fpdask.search.index.file import (
    CACHE_BYTES,
    IndexFile,
    StaleIndexError,
    index_command,
    write_index,
)

# From this many queries on, loading numba and h5py pays. A single look-up does without them.
MANY_QUERIES = 32


class Index:
    """A stored database with its index, for `match`. Make one with `open_index`."""

    def __init__(self, database: xr.Dataset, source: StoredDatabase) -> None:
        self.database, self.path = database, _beside(source.path)
        self._source = source
        self._file = IndexFile(self.path, source.path, source.identity)
        self._fetcher = Fetcher(source, arrange(database)[1])
        self._queries = 0

    def __repr__(self) -> str:
        return f"<Index of {self.database.sizes['entry']:,} entries: {self.path}>"

    def __reduce__(self) -> tuple[Callable[..., "Index"], tuple[Path, str]]:
        return reopen, (self._source.path, self._source.identity)


def build_index(
    db: PathLike | xr.Dataset, *, overwrite: bool = False, progress: Progress | None = None
) -> Index:
    """Index a stored database, in one pass on the active dask scheduler.

    The index of ``plate.nc`` is ``plate.index.nc``. One that is stale is replaced, and one that is
    sound is kept.

    Parameters
    ----------
    db
        The database's file or folder, or the whole of what `open_database` made of it.
    overwrite
        Replace whatever is at the index's path.
    progress
        Called with the number of entries done and their total.

    Returns
    -------
    Index
        Ready for `match`.
    """
    db = as_database(db)
    if not overwrite and (index := sound_index(db)):
        return index
    source = _stored(db)
    if client := active_client():
        check_cluster(client)
    arranged, components, parts = arrange(db)
    compression = Compression(ModelTable.of(db), parts, len(components))
    sections = _compress(arranged, compression, progress)
    write_index(_beside(source.path), source.identity, compression, sections)
    return Index(db, source)


def open_index(db: PathLike | xr.Dataset) -> Index:
    """Open a database together with its index. `match` then answers as a scan would, but sooner.

    An index of up to 256 MB is read into memory at once; a larger one as searches need it.
    The first search loads compiled code, which is compiled if this machine has not done so yet.

    Parameters
    ----------
    db
        The database's file or folder, or the whole of what `open_database` made of it.

    Returns
    -------
    Index
        Its ``database`` is the lazy Dataset, and its ``path`` the index's file.

    Raises
    ------
    FpdaskError
        If the index is missing, damaged, or older than the database's contents.
    """
    index = _required_index(as_database(db))
    if index.path.stat().st_size <= CACHE_BYTES:
        index._file.read_all()
    index._queries = MANY_QUERIES
    return index


def index_of(db: xr.Dataset) -> Index | None:
    """The index beside a stored database; None if there is none, or ``db`` is a selection.

    Only its top level is read, which suits a single look-up.
    """
    source = source_of(db)
    return Index(db, source) if source and _beside(source.path).exists() else None


def sound_index(db: xr.Dataset) -> Index | None:
    """The index, read and checked in full; None if it is missing or stale."""
    try:
        index = index_of(db)
    except StaleIndexError:
        return None
    if index:
        index._file.read_all()
    return index


def reopen(path: Path, identity: str) -> Index:
    """Open in another process the index that this one has open."""
    index = _required_index(as_database(path))
    if index._source.identity != identity:
        raise FpdaskError(f"{path} has changed since its index was opened. Open it again.")
    return index


def _required_index(db: xr.Dataset) -> Index:
    path = _stored(db).path
    if (index := index_of(db)) is None:
        raise FpdaskError(f"{path} has no index. Build one with {index_command(path)}.")
    return index


def _stored(db: xr.Dataset) -> StoredDatabase:
    if (source := source_of(db)) is None:
        raise FpdaskError(
            "an index belongs to one whole database that fpdask stored, not to a selection, a "
            "list, or a copy made by xarray. Store this one with save_database, and give that path."
        )
    return source


def _beside(database: Path) -> Path:
    if database.is_dir():
        return database.with_name(f"{database.name}.shards.index.nc")
    return database.with_name(f"{database.name.removesuffix('.nc')}.index.nc")


def _compress(
    db: xr.Dataset, compression: Compression, progress: Progress | None
) -> Iterator[Arrays]:
    names = ["fingerprint", "force_norm", "converged", "model", *compression.model_table.parameters]
    if progress:
        progress(0, db.sizes["entry"])
    for done, sections in stream_chunks(map_chunks(compress_chunk, compression, db, names)):
        yield from sections
        if progress:
            progress(done, db.sizes["entry"])
