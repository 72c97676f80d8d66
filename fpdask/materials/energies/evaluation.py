"""Formulas computed with NumPy, for arguments that are numbers or arrays that broadcast."""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from fpdask.materials.energies.formula import Formula, topological_order

# Python's operators are several times as fast as NumPy's functions on single numbers.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "abs": operator.abs,
    "power": np.power,
    "sqrt": np.sqrt,
    "sqrt_in_power": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "cos": np.cos,
    "sin": np.sin,
    "floor": np.floor,
    "pos": lambda x: np.maximum(x, 0.0),
    "if_less": lambda a, b, then, otherwise: np.where(a < b, then, otherwise),
    "known_positive": lambda x: x,
    "two_forms": lambda for_value, for_derivatives: for_value,
}


class Evaluator:
    """A function that computes some formulas from their arguments, and nothing in them twice.

    It is a list of steps, each of which calls NumPy on earlier results. No Python code is written
    or compiled for it, so it is quick to make, and none of a user's text is ever run.
    """

    def __init__(self, arguments: Sequence[Formula], outputs: Sequence[Formula]) -> None:
        """The ``arguments`` are the parameters and variables, in the order of a call."""
        # Each value has a slot in a list. The arguments come first, and the numbers are filled in.
        slot_of = {argument: slot for slot, argument in enumerate(arguments)}
        self._initial: list[Any] = [None] * len(arguments)
        slot_by_content: dict[object, int] = {}
        steps = []
        for formula in topological_order(outputs):
            if formula in slot_of:
                continue
            sources = tuple(map(slot_of.__getitem__, formula.operands))
            content = (formula.operation, sources) if sources else formula.value
            if content not in slot_by_content:
                slot_by_content[content] = len(self._initial)
                if sources:
                    steps.append((_FUNCTIONS[formula.operation], sources, len(self._initial)))
                self._initial.append(None if sources else np.float64(formula.value))
            slot_of[formula] = slot_by_content[content]
        self._outputs = [slot_of[output] for output in outputs]

        # An array is released after its last use, so that large ones do not pile up.
        needed = set(self._outputs)
        self._steps = []
        for function, sources, target in reversed(steps):
            released = set(sources) - needed
            needed |= released
            self._steps.append((function, sources, target, released))
        self._steps.reverse()
        # No output depends on the arguments at these positions, so none has their shape.
        self.unused = [slot for slot in range(len(arguments)) if slot not in needed]

    def __call__(self, arguments: Iterable[Any]) -> list[Any]:
        """The value of each output. The caller decides whether NumPy warns of NaN and overflow."""
        # Not np.float64(argument), which in older NumPy turns an array of one value into a number.
        slots = [np.asarray(argument, dtype=np.float64)[()] for argument in arguments]
        slots += self._initial[len(slots) :]
        for function, sources, target, released in self._steps:
            if len(sources) == 2:  # most steps, which this spares a list of their operands
                slots[target] = function(slots[sources[0]], slots[sources[1]])
            else:
                slots[target] = function(*[slots[source] for source in sources])
            for slot in released:
                slots[slot] = None  # type: ignore[call-overload]
        return [slots[slot] for slot in self._outputs]
