"""Raw access to netCDF files, safe under threads, with errors that name the file."""

from __future__ import annotations

import errno
import mmap
import os
import re
import struct
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from fpdask.errors import FpdaskError
from fpdask.files import PathLike, atomic_output
from fpdask.wording import for_reader

if TYPE_CHECKING:
    import netCDF4

# netCDF4 turns the library's errors into all of these, depending on the call.
_LIBRARY_ERRORS = (OSError, RuntimeError, AttributeError, LookupError, UnicodeError)
_HEAD_BYTES = 2**21  # labels and attributes are written first, so their heaps lie within these
_MOST_OPEN = 128  # files; as in xarray, well below the usual limit of 1,024 for a process
_DESCRIPTORS = "/dev/fd"  # lists the open files of a process, on Linux and macOS
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


# Many cluster file systems have no locks, and we need none: a file appears whole and never changes.
# HDF5 reads this once, when netCDF4 is imported.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


def _opened(path: PathLike, mode: Literal["r", "w", "a"]) -> netCDF4.Dataset:
    """netCDF calls a full disk a lack of permission, so the system is asked for the true cause."""
    import netCDF4

    try:
        if mode == "r" and (image := _image_if_open_elsewhere(path)):
            return netCDF4.Dataset(os.path.abspath(path), mode, memory=image)
        return netCDF4.Dataset(os.path.abspath(path), mode)
    except OSError:
        if mode != "r":
            try_writing(path)
        with open(path, "rb") as file:
            _check_locks(file, path)
        raise


def _image_if_open_elsewhere(path: PathLike) -> Any:
    """A map of an HDF5 file that this process has open already, as a user's xarray may.

    HDF5 shares its record of a file's strings between all who open it. Once one of them has closed
    the file, the next to open it crashes. A file that is opened from memory shares nothing.
    """
    status = os.stat(path)
    for descriptor in os.listdir(_DESCRIPTORS) if os.path.isdir(_DESCRIPTORS) else ():
        try:
            is_open = os.path.samestat(os.fstat(int(descriptor)), status)
        except OSError:  # it was closed meanwhile
            continue
        if is_open:
            with open(path, "rb") as file:
                is_hdf5 = file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
                return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if is_hdf5 else None
    return None


def try_writing(path: PathLike) -> None:
    """Have the system raise the true cause of a failed write, if it still holds."""
    with open(path, "ab") as file:
        file.write(bytes(2**20))  # more than the file's last block on the disk has left


def _check_locks(file: Any, path: PathLike) -> None:
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (ImportError, BlockingIOError):
        pass
    except OSError as error:
        if error.errno not in (errno.EBADF, errno.ENOSYS):
            raise FpdaskError(
                f"{Path(path).parent} is on a file system without locks, and netCDF4 was loaded "
                "before fpdask could turn them off. Use fpdask before importing it, or start "
                "Python with HDF5_USE_FILE_LOCKING=FALSE."
            ) from None


class DamagedError(FpdaskError):
    """A stored file is missing, or is not what was written."""

    def __init__(self, path: PathLike, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        remedy = for_reader(
            command_line="`fpdask info --verify` names what is damaged in a database, and the "
            "command that made it mends it",
            python="verify_database names what is damaged in a database, and the same "
            "save_database again mends it",
        )
        return f"{self.path} {self.cause}. {remedy}."


class _NestableLock(threading.local):
    """xarray's own lock, so that our calls are safe beside a user's lazy reads too."""

    depth = 0

    def __enter__(self) -> None:
        if not self.depth:
            NETCDF4_PYTHON_LOCK.acquire()
        self.depth += 1

    def __exit__(self, *_: object) -> None:
        self.depth -= 1
        if not self.depth:
            NETCDF4_PYTHON_LOCK.release()


# netCDF-C is not thread-safe: hold this round every call, and do no I/O through xarray inside.
LOCK = _NestableLock()

# Each open file and the count of its users. HDF5 fails on a file that is opened twice at once.
_Identity = tuple[int, ...]
_OPEN: dict[_Identity, tuple[netCDF4.Dataset, int]] = {}


class Handles:
    """Files that stay open until this is closed or dropped: opening takes longer than a look-up."""

    def __init__(self) -> None:
        self._held: dict[str, _Identity] = {}
        weakref.finalize(self, _close_aside, self._held).atexit = False

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Handles, ()

    def get(self, path: PathLike, check: Callable[[netCDF4.Dataset], object]) -> netCDF4.Dataset:
        """What is at ``path`` now, checked whenever it is opened. Hold the lock while using it."""
        name, status = os.path.abspath(path), os.stat(path)
        stamp = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)
        if self._held.get(name) != stamp:
            if name in self._held:  # the file was replaced
                _release(self._held.pop(name))
            elif len(self._held) >= _MOST_OPEN:
                oldest = next(iter(self._held))
                _release(self._held.pop(oldest))
            file, users = _OPEN.get(stamp) or (_opened(name, "r"), 0)
            _OPEN[stamp] = file, users + 1
            with ExitStack() as on_failure:
                on_failure.callback(_release, stamp)
                file.set_auto_maskandscale(False)
                check(file)
                on_failure.pop_all()
            self._held[name] = stamp
        return _OPEN[stamp][0]

    def close(self) -> None:
        _close(self._held)


def _release(stamp: _Identity) -> None:
    file, users = _OPEN.pop(stamp)
    if users > 1:
        _OPEN[stamp] = file, users - 1
    else:
        file.close()


def _close(held: dict[str, _Identity]) -> None:
    with LOCK:
        while held:
            _release(held.popitem()[1])


def _close_aside(held: dict[str, _Identity]) -> None:
    """The garbage collector may call this in a thread that holds the lock already."""
    if held:
        closer = threading.Thread(target=_close, args=(held,), daemon=True)
        closer.start()
        closer.join(timeout=1)


@contextmanager
def reading(
    path: PathLike, handles: Handles | None = None, check: Callable[[Any], object] = id
) -> Iterator[netCDF4.Dataset]:
    """Open a file under the lock. Values come as they are stored, without masks."""
    kept_open = closing(Handles()) if handles is None else nullcontext(handles)
    with named_errors(path), LOCK, kept_open as held:
        yield held.get(path, check)


@contextmanager
def named_errors(path: PathLike) -> Iterator[None]:
    """Turn whatever goes wrong in reading a stored file into an error that names it."""
    try:
        yield
    except FileNotFoundError:
        raise DamagedError(path, "is missing, or cannot be seen from this machine") from None
    except PermissionError:
        raise FpdaskError(f"{path}: no permission to read it. Ask its owner.") from None
    except _LIBRARY_ERRORS as error:
        reason = getattr(error, "strerror", None) or error
        raise DamagedError(path, f"is truncated or damaged ({reason})") from None


def check_heaps(path: Path) -> None:
    """Refuse the one kind of damage on which HDF5 never returns.

    It walks its heaps of strings, which have no checksum, by the lengths of their objects.
    """
    with suppress(OSError, struct.error), open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
        for heap in re.finditer(rb"GCOL\x01\0\0\0", head):
            # A heap gives its size in 8 bytes. Each object has a header of 16, and is padded to 8.
            (size,) = struct.unpack_from("<Q", head, heap.end())
            at, end = heap.end() + 8, heap.start() + size
            while at + 16 <= end:
                is_used, length = struct.unpack_from("<H6xQ", head, at)
                step = 16 + (length + 7) // 8 * 8 if is_used else length
                if not 0 < step <= end - at:
                    raise DamagedError(path, "is damaged in its labels")
                at += step


@contextmanager
def writing(path: PathLike, *, durable: bool = True) -> Iterator[netCDF4.Dataset]:
    """Create a netCDF file, as `draft_of` and `editing` do together."""
    with draft_of(path, durable=durable) as draft, editing(draft, "w") as file:
        yield file


@contextmanager
def draft_of(path: PathLike, *, durable: bool) -> Iterator[Path]:
    """The place to write a file that appears at ``path`` only when it is whole.

    A file that is not ``durable`` may be lost in a power cut, and is quicker to write and delete.
    """
    with atomic_output(path, overwrite=True) as draft:
        try:
            yield draft
        except BaseException:
            with suppress(OSError):
                os.truncate(draft, 0)  # HDF5 holds on to a file that it failed to close
            raise
        if durable:
            flush(draft)


@contextmanager
def editing(draft: Path, mode: Literal["w", "a"]) -> Iterator[netCDF4.Dataset]:
    """Create a draft, or add to it.

    The lock is not held in between, so that the caller may compute: take `LOCK` round each use.
    """
    with LOCK:
        file = _opened(draft, mode)
    try:
        yield file
        with LOCK:
            file.close()
    except BaseException as error:
        with LOCK, suppress(RuntimeError):
            file.close()
        if isinstance(error, RuntimeError) and str(error).startswith("NetCDF"):
            try_writing(draft)
            raise OSError(f"{error}, as when the disk or a quota is full") from None
        raise


def flush(path: Path) -> None:
    """Wait until a file is on the disk, so that a power cut cannot empty it."""
    with open(path, "rb+") as file:
        os.fsync(file.fileno())
