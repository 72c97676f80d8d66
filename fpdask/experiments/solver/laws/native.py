"""Formulas as machine code for this processor. It is made in milliseconds, and never stored."""

import struct
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

from fpdask.arrays import Floats
from fpdask.experiments.solver.kernels.jit import BLOCK, CPU_FEATURES, CPU_NAME, WIDTH
from fpdask.experiments.solver.laws.elementary import EXPANSIONS
from fpdask.materials.energies.evaluation import Evaluator
from fpdask.materials.energies.formula import Formula, topological_order

_LLVM_FUNCTIONS = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor"}
_MANTISSA_BITS = 52
_BITS_OF_TWO_TO_THE_52 = 0x433 << _MANTISSA_BITS
# The upper half of a float's bits is nearly its logarithm, scaled and shifted. Taking a third of
# it from this constant gives the bits of x^(−1/3) to within 4 %.
_INVERSE_CBRT_OFFSET = 0x553EF0FF << 32


class Routine(NamedTuple):
    """The formulas that one compiled function computes.

    A formula is a long chain of operations, each of which waits for the last. Taking several
    elements at once fills those waits, but takes longer to compile.
    """

    results: Sequence[Formula]
    elements_at_once: int


class CompiledLaw:
    """Machine code ``f(constants, block)`` for each routine, which handles a block of elements.

    ``block`` is over (slot, element, lane). The variables are read from its first slots, and the
    results are written to those that follow. ``constants`` is over (constant, lane), and holds
    the parts of the formulas that depend on the parameters alone.
    """

    def __init__(
        self,
        parameters: Sequence[Formula],
        variables: Sequence[Formula],
        routines: Sequence[Routine],
    ) -> None:
        constants = _ConstantTable()
        names = [f"routine{number}" for number in range(len(routines))]
        declarations: dict[str, None] = {}
        definitions: list[str] = []
        for name, routine in zip(names, routines, strict=True):
            length = WIDTH * routine.elements_at_once
            declarations |= dict.fromkeys(_declarations(length))
            writer = _FunctionWriter(constants, length)
            definitions += writer.function(name, routine.results, first_slot=len(variables))
        with global_compiler_lock:  # numba uses the same LLVM, which is not safe for threads
            # The code lives for as long as its engine does.
            self._engine = _compile("\n".join([*declarations, *definitions]))
            self.addresses: tuple[int, ...] = tuple(map(self._engine.get_function_address, names))
        self.slot_count = len(variables) + max(len(routine.results) for routine in routines)
        self.constant_count = len(constants.formulas)
        self._evaluate_constants = Evaluator(parameters, constants.formulas)

    @np.errstate(all="ignore")
    def constants(self, values: Floats) -> Floats:
        """The constants over (material, constant), given values over (material, parameter)."""
        table = np.empty((len(values), self.constant_count))
        for column, constant in enumerate(self._evaluate_constants(values.T)):
            table[:, column] = constant
        return table


class _ConstantTable:
    """The formulas that do not vary. Equal ones share a place, so what uses them is shared too."""

    def __init__(self) -> None:
        self.formulas: list[Formula] = []
        # Of all formulas with the same content, the one that was met first stands for the others.
        self._representative: dict[Formula, Formula] = {}
        self._by_content: dict[tuple[object, ...], Formula] = {}

    def place_of(self, formula: Formula) -> int:
        """The position of a formula among the constants, to which it is added if it is new."""
        for part in topological_order([formula], self._representative.__contains__):
            if part not in self._representative:
                operands = [self._representative[operand] for operand in part.operands]
                content = (part.operation, repr(part.value), *operands)  # repr makes NaNs equal
                self._representative[part] = self._by_content.setdefault(content, part)
        representative = self._representative[formula]
        if representative not in self.formulas:
            self.formulas.append(representative)
        return self.formulas.index(representative)


def _compile(llvm_text: str) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(CPU_NAME, CPU_FEATURES, opt=1, jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(llvm_text), machine)
    engine.finalize_object()
    return engine


def _declarations(length: int) -> list[str]:
    vector = f"<{length} x double>"
    names = _LLVM_FUNCTIONS.values()
    return [f"declare {vector} @llvm.{name}.v{length}f64({vector})" for name in names]


def _repeated(length: int, literal: str) -> str:
    """A vector that has the same literal in every place."""
    return "<" + ", ".join([literal] * length) + ">"


@cache
def _instructions(length: int) -> dict[str, list[str]]:
    """The LLVM instructions of each operation, on vectors of this length.

    They are templates, in which {0}, {1}, … are the operands and {last} is the previous result.
    """
    vector, bits = f"<{length} x double>", f"<{length} x i64>"

    def on_bits(*steps: tuple[str, int]) -> list[str]:
        changes = [f"{name} {bits} {{last}}, {_repeated(length, f'i64 {n}')}" for name, n in steps]
        return [
            f"bitcast {vector} {{0}} to {bits}",
            *changes,
            f"bitcast {bits} {{last}} to {vector}",
        ]

    instructions = {
        # "contract" lets a product and a sum fuse, and changes nothing else.
        "add": [f"fadd contract {vector} {{0}}, {{1}}"],
        "multiply": [f"fmul contract {vector} {{0}}, {{1}}"],
        "divide": [f"fdiv {vector} {{0}}, {{1}}"],
        "if_less": [
            f"fcmp olt {vector} {{0}}, {{1}}",
            f"select <{length} x i1> {{last}}, {vector} {{2}}, {vector} {{3}}",
        ],
        # `elementary.py` says what these three are.
        "exponent_of": on_bits(("lshr", _MANTISSA_BITS), ("or", _BITS_OF_TWO_TO_THE_52)),
        "from_exponent": on_bits(("shl", _MANTISSA_BITS)),
        "rough_inverse_cbrt": on_bits(
            ("lshr", 32), ("mul", 2**32 // 3), ("xor", -1), ("add", _INVERSE_CBRT_OFFSET)
        ),
    }
    for operation, name in _LLVM_FUNCTIONS.items():
        instructions[operation] = [f"call {vector} @llvm.{name}.v{length}f64({vector} {{0}})"]
    return instructions


class _FunctionWriter:
    """Writes one function in LLVM's language, and no instruction in it twice."""

    def __init__(self, constants: _ConstantTable, length: int) -> None:
        self.constants = constants
        self.length = length  # of a vector: the lanes of all elements that are taken at once
        self.vector = f"<{length} x double>"
        self.names: dict[Formula, str] = {}  # how LLVM refers to each formula that is written
        self.instructions: dict[str, str] = {}  # each with the name of its result

    def function(self, name: str, results: Sequence[Formula], first_slot: int) -> list[str]:
        """The lines of a loop over the block, which stores the results from ``first_slot`` on."""
        stores = [
            f"store {self.vector} {self._name_of(result)}, ptr {self._slot(slot)}, align 8"
            for slot, result in enumerate(results, first_slot)
        ]
        return [
            f"define void @{name}(ptr noalias %constants, ptr noalias %block) nounwind {{",
            "start: br label %loop",
            "loop: %first = phi i64 [0, %start], [%next, %loop]",
            "%here = getelementptr double, ptr %block, i64 %first",
            *(f"{result} = {instruction}" for instruction, result in self.instructions.items()),
            *stores,
            f"%next = add i64 %first, {self.length}",
            f"%done = icmp eq i64 %next, {BLOCK * WIDTH}",
            "br i1 %done, label %end, label %loop",
            "end: ret void }",
        ]

    def _name_of(self, formula: Formula) -> str:
        """The name of a formula's value, after writing whatever that still needs."""
        for part in topological_order([formula], lambda x: x in self.names or not x.varies):
            if part not in self.names:
                self.names[part] = self._write(part)
        return self.names[formula]

    def _write(self, formula: Formula) -> str:
        """Write one operation whose operands are written already, and give its name."""
        if formula.operation == "number":
            return _repeated(self.length, "double 0x" + struct.pack(">d", formula.value).hex())
        if formula.operation == "variable":
            return self._emit(f"load {self.vector}, ptr {self._slot(int(formula.value))}, align 8")
        if not formula.varies:
            return self._load_constant(formula)
        if formula.operation in EXPANSIONS:
            return self._name_of(EXPANSIONS[formula.operation](*formula.operands))
        operands = [self.names[operand] for operand in formula.operands]
        last = ""
        for template in _instructions(self.length)[formula.operation]:
            last = self._emit(template.format(*operands, last=last))
        return last

    def _load_constant(self, formula: Formula) -> str:
        """Load a constant's lanes, and repeat them for each element that is taken at once."""
        one_element, place = f"<{WIDTH} x double>", self.constants.place_of(formula)
        pointer = self._emit(f"getelementptr {one_element}, ptr %constants, i64 {place}")
        lanes = self._emit(f"load {one_element}, ptr {pointer}, align 8")
        order = ", ".join(f"i32 {position % WIDTH}" for position in range(self.length))
        mask = f"<{self.length} x i32> <{order}>"
        return self._emit(f"shufflevector {one_element} {lanes}, {one_element} poison, {mask}")

    def _slot(self, slot: int) -> str:
        """The pointer to the current elements in one slot of the block."""
        return self._emit(f"getelementptr double, ptr %here, i64 {slot * BLOCK * WIDTH}")

    def _emit(self, instruction: str) -> str:
        return self.instructions.setdefault(instruction, f"%v{len(self.instructions)}")
