"""Compiles a kernel function into a module that needs only CPython to run.

The module's one function takes the tuple of Python arguments. It checks and unpacks them, reading
arrays and records through the buffer protocol, and does its work without the interpreter's lock.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding

from nodes.lanes import InLanes
from nodes.machine.arithmetic import Number, apply, convert
from nodes.machine.assembly import BOOL, FLOAT, INT, POINTER, Operand, Type
from nodes.machine.kernel import ENTRY_SYMBOL, WRONG_TYPES
from nodes.machine.memory import Layout, Place, offset_pointer
from nodes.machine.translator import Translator

# Py_buffer, of CPython's stable interface: its size, and where its fields lie.
_BUFFER_SIZE, _ITEM_SIZE, _AXES, _FORMAT, _SHAPE = 80, 24, 36, 40, 48
_CONTIGUOUS, _WITH_FORMAT = "i32 8", "i32 12"  # PyBUF_ND, and that with PyBUF_FORMAT


def compile_entry(
    function: Callable[..., Any], arguments: tuple[Any, ...], machine: binding.TargetMachine
) -> binding.ModuleRef:
    """The optimised module, for arguments of these types."""
    code = _EntryTranslator()
    values = code.unpack(arguments, Operand("%arguments", Type(POINTER)))
    code.require_no_error()
    thread = code.call(Type(POINTER), "PyEval_SaveThread")
    result = convert(code, code.inline(function, *values) or 0, Type(INT))
    code.emit(code.call_text("void", "PyEval_RestoreThread", thread))
    code.block.ending = f"ret {result}"
    module = binding.parse_assembly(code.text(f"i64 @{ENTRY_SYMBOL}(ptr %arguments) nounwind"))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    tuning.slp_vectorization = True  # like operations on neighbouring numbers; it changes no bit
    tuning.loop_vectorization = tuning.loop_unrolling = False  # the translator has done these
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return module


class _EntryTranslator(Translator):
    def unpack(self, example: Any, source: Operand) -> Any:
        """The value of the Python object `source`, which must be laid out like `example`."""
        if isinstance(example, tuple):
            self._require(self.call(Type(INT), "PyTuple_Size", source), len(example))
            items = [
                self.unpack(item, self.call(Type(POINTER), "PyTuple_GetItem", source, f"i64 {n}"))
                for n, item in enumerate(example)
            ]
            return tuple.__new__(type(example), items)
        if isinstance(example, np.ndarray | np.void):
            return self._unpack_buffer(example, source)
        if isinstance(example, bool | np.bool_):
            number = self.call(Type(FLOAT), "PyFloat_AsDouble", source)
            self._require(number, truth := apply(self, operator.ne, number, 0))
            return truth
        if isinstance(example, int | np.integer):
            self._require(self._call_for_int("PyIndex_Check", source), 1)
            return self.call(Type(INT), "PyLong_AsLongLong", source)
        if isinstance(example, float):
            self._require(self._call_for_int("PyIndex_Check", source), 0)
            return self.call(Type(FLOAT), "PyFloat_AsDouble", source)
        raise TypeError(f"compiled code cannot take this {type(example).__name__}")

    def require_no_error(self) -> None:
        """Return WRONG_TYPES if CPython could not convert a number, such as one beyond 64 bits."""
        error = self.call(Type(POINTER), "PyErr_Occurred")
        self._require(self.compute(Type(INT), f"ptrtoint {error} to i64"), 0)

    def _unpack_buffer(self, example: Any, source: Operand) -> Place:
        def load(type: Type, pointer: Operand, start: int) -> Operand:
            return self.compute(type, f"load {type}, {offset_pointer(self, pointer, start)}")

        buffer = self.allocate(_BUFFER_SIZE)
        flags = _CONTIGUOUS if example.dtype.names else _WITH_FORMAT  # a record's format is slow
        self._require(self._call_for_int("PyObject_GetBuffer", source, buffer, flags), 0)
        data, item_size = load(Type(POINTER), buffer, 0), load(Type(INT), buffer, _ITEM_SIZE)
        axes = self.compute_c_int(f"load i32, {offset_pointer(self, buffer, _AXES)}")
        self._require(axes, example.ndim, buffer)
        self._require(item_size, example.itemsize, buffer)
        if not example.dtype.names:
            is_float = self._names_a_float(load(Type(POINTER), buffer, _FORMAT))
            self._require(is_float, example.dtype == np.float64, buffer)
        lengths = load(Type(POINTER), buffer, _SHAPE)
        shape = tuple(load(Type(INT), lengths, 8 * axis) for axis in range(example.ndim))
        self.emit(self.call_text("void", "PyBuffer_Release", buffer))
        if isinstance(example, InLanes):
            return Place(data, example.dtype, shape[:-1], Layout.ALL_LANES)
        return Place(data, example.dtype, shape)

    def _names_a_float(self, text: Operand) -> Number:
        """Whether a buffer's format is "d", with or without a sign of byte order before it."""
        first, second = (
            self.compute(Type(INT), f"load i8, {offset_pointer(self, text, n)}") for n in range(2)
        )
        matches = (f"icmp eq i8 {letter.name}, {ord('d')}" for letter in (first, second))
        return apply(self, operator.or_, *(self.compute(Type(BOOL), it) for it in matches))

    def _require(self, found: Operand, expected: Number, held: Operand | None = None) -> None:
        """Return WRONG_TYPES unless the two are equal, after releasing any `held` buffer."""
        fits, self.block = self.conditional_branch(apply(self, operator.eq, found, expected))
        if held:
            self.emit(self.call_text("void", "PyBuffer_Release", held))
        self.emit(self.call_text("void", "PyErr_Clear"))
        self.block.ending, self.block = f"ret i64 {WRONG_TYPES}", fits

    def _call_for_int(self, function: str, *arguments: object) -> Operand:
        """Call a function that returns C's int."""
        return self.compute_c_int(self.call_text("i32", function, *arguments))
