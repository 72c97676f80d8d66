"""Databases that are built on first use, and kept in the user's cache folder."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import locket
import xarray as xr
from platformdirs import user_cache_path

from fpdask.cluster.progress import ProgressPrinter
from fpdask.database.batches import batches_of
from fpdask.database.header import digest_of
from fpdask.database.spec import Spec
from fpdask.database.storage.open import open_database
from fpdask.database.storage.plans import SpecPlan
from fpdask.database.storage.save import saving
from fpdask.errors import FpdaskError
from fpdask.version import __version__

FOLDER_VARIABLE = "FPDASK_CACHE"


def cache_folder() -> Path:
    return Path(os.environ.get(FOLDER_VARIABLE) or user_cache_path("fpdask")).expanduser()


def cached_database(
    spec: Spec, label: str, description: str, *, also: Sequence[Spec] = ()
) -> tuple[xr.Dataset, Path | None]:
    """A spec's database in memory, and its file. It is built unless the cache has it intact.

    The file's name starts with ``label``. The database of any spec in ``also`` serves as well. If
    the cache cannot be written, the database is built all the same, and has no file.
    """
    path = _path_of(spec, label)
    for each in (path, *(_path_of(other, label) for other in also)):
        if (db := _intact(each)) is not None:
            return db, each
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_only_builder(path))
        except OSError as error:
            _say(
                f"The cache folder {path.parent} cannot be written ({error.strerror}), so this "
                f"database is not kept. Name another folder in {FOLDER_VARIABLE}."
            )
            folder = Path(stack.enter_context(TemporaryDirectory()))
            return _built(spec, folder / path.name), None
        if (db := _intact(path)) is not None:  # another process has built it in the meantime
            return db, path
        if path.exists():
            _say(f"{path} is damaged, so it is built again.")
            path.unlink()
        _say(f"Simulating {description}, once. The database is kept in {path}")
        return _built(spec, path), path


def _path_of(spec: Spec, label: str) -> Path:
    """The names of a spec's batches cover its experiment, its grids and its tolerance."""
    key = digest_of([__version__, [batch.name for batch in batches_of(spec)]])
    return cache_folder() / f"{label}-{key[:16]}.nc"


def _intact(path: Path) -> xr.Dataset | None:
    """Reading every entry checks every checksum."""
    with suppress(FpdaskError, OSError):
        return open_database(path).compute(scheduler="synchronous")
    return None


@contextmanager
def _only_builder(path: Path) -> Iterator[None]:
    """Wait for any other process or thread that builds this file."""
    name = path.with_suffix(".lock")
    name.touch()
    lock = locket.lock_file(str(name), timeout=0)
    try:
        lock.acquire()
    except locket.LockError:
        _say(f"Waiting for another process, which is building {path}")
        lock = locket.lock_file(str(name))
        lock.acquire()
    except OSError:  # a file system without locks, on which two builds repeat each other's work
        yield
        return
    try:
        yield
    finally:
        lock.release()


def _built(spec: Spec, path: Path) -> xr.Dataset:
    with saving(
        SpecPlan(spec, ProgressPrinter("sampling")), path, overwrite=True, append=False
    ) as save:
        save.write_shards(ProgressPrinter("simulating"), warn=lambda _: None)
        save.publish()
    return open_database(path).compute(scheduler="synchronous")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
