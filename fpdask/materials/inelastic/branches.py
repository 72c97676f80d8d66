"""What the laws of viscous branches share: a relaxation time ``tau``, and compiled integration."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, wraps
from typing import Any, ClassVar

import numpy as np

from fpdask.arrays import Floats
from fpdask.findings import Finding
from fpdask.materials.inelastic.law import InelasticLaw, RecordScales, Values

Function = Callable[..., Any]

# One branch relaxes over about two decades of time, so three candidates in each decade overlap
# well enough for a fit to start from the nearest.
_TIMES_PER_DECADE = 3
# A fit stops a little short of its bound, so a time beyond this share of the run counts as at it.
_NEARLY_THE_WHOLE_RUN = 0.9


class ViscousBranch(InelasticLaw):
    """A law whose terms each have a strength, which is their first parameter, and a ``tau``."""

    nonzero = ("tau",)
    units: ClassVar = {"tau": "s"}

    option = "viscous"
    most_terms = 6  # the most that every solver with viscous branches takes
    needs_time = True
    explains = frozenset({"relaxation", "rate_dependence", "creep", "hysteresis", "permanent_set"})

    def has_effect(self, values: Values) -> bool:
        return values[self.model.parameters[0]] != 0

    def bounds(self, scales: RecordScales) -> dict[str, tuple[float, float]]:
        return {"tau": (scales.shortest_time, scales.longest_time)}

    def candidate_times(self, scales: RecordScales) -> Floats:
        """Relaxation times that cover their bounds evenly in the logarithm."""
        shortest, longest = self.bounds(scales)["tau"]
        decades = abs(np.log10(longest / shortest))
        return np.geomspace(shortest, longest, 2 + int(_TIMES_PER_DECADE * decades))

    def findings(self, values: Mapping[str, float], scales: RecordScales) -> Iterator[Finding]:
        if values["tau"] > _NEARLY_THE_WHOLE_RUN * scales.longest_time:
            yield Finding(
                "still_relaxing",
                "The material still relaxes when the longest run ends, after "
                f"{scales.longest_time:.3g} s, so its true long-term modulus may be lower. A "
                "longer hold would show it.",
            )


def decay(span: float) -> tuple[float, float]:
    """The shares that are left after a step of ``span`` relaxation times.

    The first is the share of what was there before the step. The second is the share of what was
    added at a steady rate during the step.
    """
    lost = -math.expm1(-span)
    return 1 - lost, lost / span if span > 0 else 1.0


def compiled(*, calls: Sequence[Function]) -> Callable[[Function], Function]:
    """Compile a function on its first use, together with the plain functions that it ``calls``.

    Every look-up imports the laws, and must not wait for numba to load. numba renews its cache
    only when the compiled function's own file changes, so touch that file after editing `decay`.
    """

    def decorate(function: Function) -> Function:
        @wraps(function)
        def call(*arguments: Any) -> Any:
            return _dispatcher(function, *calls)(*arguments)

        return call

    return decorate


@cache
def _dispatcher(function: Function, *helpers: Function) -> Function:
    from numba import njit
    from numba.extending import register_jitable

    for helper in helpers:
        register_jitable(error_model="numpy")(helper)
    try:
        return njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no folder for the cache can be written
        return njit(nogil=True, error_model="numpy")(function)
