"""The place that a database is saved to: its kind, its lock, its room and its leftovers."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import locket

from fpdask.database.storage.source import (
    MANIFEST,
    SHARD_NAME,
    looks_like_ours,
    shards_in,
    unfinished_folder,
)
from fpdask.errors import FpdaskError
from fpdask.files import PathLike, check_output, refuse_url
from fpdask.wording import option

_LOCK = ".fpdask.lock"
_TEMPORARY_FILE = re.compile(r"\.(.+)\.[0-9a-f]{12}\.tmp")


@dataclass(frozen=True)
class Output:
    """The file or the folder that a save writes."""

    path: Path
    is_folder: bool

    @classmethod
    def at(cls, path: PathLike) -> "Output":
        """A path means a folder if it is one, ends in a slash, or is new and has no suffix."""
        refuse_url(path)
        text, found = os.fspath(path), Path(path).expanduser().resolve()
        has_slash = text.endswith(("/", os.sep))
        if not text or (found.exists() and not found.is_dir() and has_slash):
            raise FpdaskError(f"{text!r} is not a folder. Choose another name for the output.")
        if found.suffix.lower() == ".zarr" and not (found.is_file() or (found / MANIFEST).exists()):
            raise FpdaskError(
                f"{text} would be netCDF under zarr's name. End it in .nc, or in / for a folder. "
                "For zarr, open that and call xarray's to_zarr."
            )
        try:
            check_output(found, overwrite=True)
        except OSError as error:
            raise FpdaskError(f"{path}: {error.strerror}. Choose another output.") from None
        if found.exists():
            return cls(found, is_folder=found.is_dir())
        return cls(found, is_folder=has_slash or not found.suffix)

    @property
    def folder(self) -> Path:
        """Where the shards are written."""
        return self.path if self.is_folder else unfinished_folder(self.path)

    @property
    def is_finished(self) -> bool:
        return (self.path / MANIFEST if self.is_folder else self.path).exists()

    def check_is_ours(self, *, overwrite: bool) -> None:
        """Refuse to replace a file, or to move into a folder, that holds something else."""
        if self.is_folder:
            is_ours = self.is_finished or (self.path / _LOCK).exists() or shards_in(self.path)
            if not (is_ours or overwrite) and any(self.path.glob("[!.]*")):
                raise FpdaskError(
                    f"{self.path} already exists and holds other files. Choose another name, or "
                    f"add the database to them with {option('overwrite', True)}."
                )
        elif self.path.exists():
            is_plain = self.path.is_file() and os.access(self.path, os.R_OK)
            if not is_plain or (self.path.stat().st_size and not looks_like_ours(self.path)):
                raise FpdaskError(
                    f"{self.path} already exists and is not an fpdask database, so not even "
                    f"{option('overwrite', True)} replaces it. Choose another name, or delete it "
                    "yourself."
                )

    def check_room(self, entries: int, needed: int, for_joining: int) -> None:
        """Refuse a save whose shards, and the file that joins them, do not fit on the disk."""
        free = shutil.disk_usage(self.folder).free
        if needed + for_joining > free:
            remedy = f"Free some space, choose another disk, or lower {option('samples')}."
            if needed < free:
                remedy = "Free some space, or save a folder, which needs no room for joining."
            raise FpdaskError(
                f"{self.path} does not fit on its disk: {entries:,} entries need "
                f"{format_bytes(needed + for_joining)} of space, and {format_bytes(free)} is free. "
                f"{remedy}"
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other saves out. The system drops the lock when its process dies."""
        is_new, lock = not self.folder.exists(), self._lock()
        try:
            self._remove_temporary_files()
            yield
        finally:
            with suppress(OSError):
                self._remove_temporary_files()
                (self.folder / _LOCK).unlink()
                if is_new or not self.is_folder:
                    self.folder.rmdir()  # only if no shard is in it
            if lock:
                lock.release()

    def _lock(self) -> "locket._Locker | None":
        try:
            self.folder.mkdir(exist_ok=True)
            (self.folder / _LOCK).touch()
        except OSError as error:
            raise FpdaskError(
                f"{self.folder}: cannot write there ({error.strerror}). Choose another output."
            ) from None
        lock = locket.lock_file(str(self.folder / _LOCK), timeout=0)
        try:
            lock.acquire()
        except locket.LockError:
            raise FpdaskError(
                f"another build is writing {self.path}. Wait for it, or choose another output."
            ) from None
        except OSError:
            # Some network file systems have no locks. Two builds then only repeat each other's
            # work, since every file appears whole and is named after what it holds.
            return None
        return lock

    def _remove_temporary_files(self) -> None:
        """Delete the half-written files of saves that were killed."""
        for path in (*self.folder.glob(".*.tmp"), *self.path.parent.glob(".*.tmp")):
            name = found[1] if (found := _TEMPORARY_FILE.fullmatch(path.name)) else ""
            if path.parent == self.folder:
                is_ours = bool(SHARD_NAME.fullmatch(name)) or name in (MANIFEST, "probe")
            else:
                is_ours = name == self.path.name
            if is_ours:
                path.unlink(missing_ok=True)


def format_bytes(count: float) -> str:
    """Write a size with about three digits, as in ``1.5 GB`` and ``220 GB``."""
    for unit in ("kB", "MB", "GB", "TB", "PB"):
        count /= 1000
        if count < 999.5 or unit == "PB":
            break
    return f"{count:.1f} {unit}" if count < 99.95 else f"{count:,.0f} {unit}"
