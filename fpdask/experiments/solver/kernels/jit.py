"""How kernels are compiled, and cached on disk where that is possible."""

import hashlib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

from numba import njit

from fpdask.experiments.solver.kernels.processor import FEATURES, NAME, WIDTH

Function = Callable[..., Any]

# Kernels allocate nothing, so they can do without numba's reference counting.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
# Machines of several kinds may share one cache. Each kind gets files of its own.
_VERSION = hashlib.sha256(_SOURCES + f"{NAME} {FEATURES} {WIDTH}".encode()).hexdigest()[:12]


def compiled(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return njit(**_INNER_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Like `compiled`, for a small function inside a hot loop."""
    return njit(forceinline=True, **_INNER_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL."""
    # numba names a cache file after the function, and overlooks edits to the files that it calls.
    function.__qualname__ += f"_{_VERSION}"
    try:
        dispatcher = njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder for the cache can be written
        dispatcher = njit(nogil=True, **_OPTIONS)(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return dispatcher(*arguments)
        except OSError:  # the disk is full: the code is compiled, but could not be saved
            return dispatcher(*arguments)

    return call
