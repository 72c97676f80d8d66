"""The processor that code is compiled for, and how kernels are compiled and cached on disk."""

import hashlib
import os
import re
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any

from llvmlite import binding
from numba import config, njit
from numba.core.codegen import get_host_cpu_features
from numba.extending import overload

Function = Callable[..., Any]


def lanes_for(name: str, features: str) -> int:
    """How many numbers are fastest side by side, given LLVM's name and features of a processor.

    The choice is by name and not by a trial, so that every run on a processor has the same digits.
    """
    present = features.split(",")
    # With AVX-512, eight lanes were measured a fifth faster than four on AMD's Zen 5, and a tenth
    # slower on a Xeon. Zen 4 splits each such vector in two, so it has nothing to gain either.
    zen = re.fullmatch(r"znver(\d+)", name)
    if "+avx512f" in present and zen and int(zen[1]) >= 5:
        return 8
    # NEON's registers are half the size of AVX's, but there are twice as many.
    if "+avx" in present or "+neon" in present:
        return 4
    return 2


# The processor is this one, unless numba is told another.
CPU_NAME: str = config.CPU_NAME or binding.get_host_cpu_name()  # type: ignore[attr-defined]
_CHOSEN_FEATURES: str | None = config.CPU_FEATURES  # type: ignore[attr-defined]
CPU_FEATURES: str = get_host_cpu_features() if _CHOSEN_FEATURES is None else _CHOSEN_FEATURES
# The number of lanes. Any processor can run any, which is how tests reach those of other machines.
_CHOSEN_WIDTH = {"2": 2, "4": 4, "8": 8}.get(os.environ.get("FPDASK_LANES", ""))
WIDTH = _CHOSEN_WIDTH or lanes_for(CPU_NAME, CPU_FEATURES)
# The elements for which a law is evaluated in one call: enough to spread the cost of the call,
# and few enough that its results stay in the first cache (30 kB with eight lanes).
BLOCK = 32

# Kernels allocate nothing, so they can do without numba's reference counting.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_FOLDERS = Path(__file__).parent, Path(__file__).parents[1] / "elements"
_SOURCES = b"".join(path.read_bytes() for each in _FOLDERS for path in sorted(each.glob("*.py")))
# Machines of several kinds may share one cache. Each kind gets files of its own.
_MACHINE = f"{CPU_NAME} {CPU_FEATURES} {WIDTH}"
_VERSION = hashlib.sha256(_SOURCES + _MACHINE.encode()).hexdigest()[:12]


def compiled(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return njit(**_INNER_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a small function into each of its callers, for use inside a hot loop."""
    return njit(forceinline=True, **_INNER_OPTIONS)(function)


def by_first_argument(versions: Mapping[type, Function], default: Function) -> Function:
    """Let compiled code call ``default``, and get the version for the class of its first argument.

    That argument is a named tuple. The choice is made while compiling, so it costs no time, and a
    version is only compiled once it is needed.
    """

    @overload(default, jit_options=_INNER_OPTIONS, strict=False)  # type: ignore[arg-type]
    def choose(*kinds: Any) -> Function:
        return versions.get(kinds[0].instance_class, default)

    return default


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it where possible. It releases the GIL."""
    # numba names a cache file after the function, and overlooks edits to the files that it calls.
    function.__qualname__ += f"_{_VERSION}"
    try:
        dispatcher = njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder for the cache can be written
        dispatcher = njit(nogil=True, **_OPTIONS)(function)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            return dispatcher(*arguments, **keywords)
        except OSError:  # the disk is full: the code is compiled, but could not be saved
            return dispatcher(*arguments, **keywords)

    return call
