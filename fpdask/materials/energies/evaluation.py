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
}
# These only tell how to simplify or differentiate, and have the value of their first operand.
_MARKS = ("known_positive", "two_forms")

# A function, the slots of its operands, that of its result, and those that are then released.
_Step = tuple[Callable[..., Any], tuple[int, ...], int, list[int]]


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
        self._steps: list[_Step] = []
        slot_by_content: dict[object, int] = {}
        # For each slot that is read, the list of what its last reader releases.
        last_reader: dict[int, list[int]] = {}
        for formula in topological_order(outputs):
            operation, new_slot = formula.operation, len(self._initial)
            if operation == "number":
                slot = slot_of[formula] = slot_by_content.setdefault(formula.value, new_slot)
                if slot == new_slot:
                    self._initial.append(np.float64(formula.value))
            elif operation in _MARKS:
                slot_of[formula] = slot_of[formula.operands[0]]
            elif formula.operands:
                sources = tuple(map(slot_of.__getitem__, formula.operands))
                slot = slot_of[formula] = slot_by_content.setdefault((operation, sources), new_slot)
                if slot == new_slot:
                    released: list[int] = []
                    self._initial.append(None)
                    self._steps.append((_FUNCTIONS[operation], sources, slot, released))
                    for source in sources:
                        last_reader[source] = released
        self._outputs = [slot_of[output] for output in outputs]

        # An array is released after its last use, so that large ones do not pile up.
        for slot, released in last_reader.items():
            if slot not in self._outputs:
                released.append(slot)
        # No output depends on the arguments at these positions, so none has their shape.
        self.unused = [
            slot
            for slot in range(len(arguments))
            if slot not in last_reader and slot not in self._outputs
        ]

    def __call__(self, arguments: Iterable[Any]) -> list[Any]:
        """The value of each output. The caller decides whether NumPy warns of NaN and overflow."""
        # Not np.float64(argument), which in older NumPy turns an array of one value into a number.
        slots: list[Any] = [np.asarray(argument, dtype=np.float64)[()] for argument in arguments]
        slots += self._initial[len(slots) :]
        for function, sources, target, released in self._steps:
            if len(sources) == 2:  # most steps, which this spares a list of their operands
                slots[target] = function(slots[sources[0]], slots[sources[1]])
            else:
                slots[target] = function(*[slots[source] for source in sources])
            for slot in released:
                slots[slot] = None
        return [slots[slot] for slot in self._outputs]
