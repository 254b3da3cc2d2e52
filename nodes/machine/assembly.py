"""Collects the text of one function in LLVM's assembly language, block by block."""

from dataclasses import dataclass, field
from enum import IntEnum
from itertools import count
from typing import NamedTuple

from nodes.lanes import LANES


class Scalar(IntEnum):
    """The machine's types. Where two kinds of number meet, the later one is used."""

    BOOL, INT, UNSIGNED, FLOAT, POINTER = range(5)


BOOL, INT, UNSIGNED, FLOAT, POINTER = Scalar


class Type(NamedTuple):
    """One scalar, or a vector with a scalar for each lane."""

    scalar: Scalar
    in_lanes: bool = False

    def __str__(self) -> str:
        name = ("i1", "i64", "i64", "double", "ptr")[self.scalar]
        return f"<{LANES} x {name}>" if self.in_lanes else name


@dataclass(frozen=True, slots=True)
class Operand:
    """A value as an instruction takes it: a register or a literal, with its type."""

    name: str
    type: Type

    def __str__(self) -> str:
        return f"{self.type} {self.name}"


@dataclass
class Block:
    """Instructions that run in order, and then the jump or the return that ends them."""

    label: str
    lines: list[str] = field(default_factory=list)
    ending: str = "unreachable"

    @property
    def writes_memory(self) -> bool:
        """Whether it has a store, a copy or a call of users' C code."""
        return any(line.startswith(("store", "call")) or "call i32" in line for line in self.lines)


class Assembly:
    """The function so far. New instructions go to the end of `block`."""

    def __init__(self) -> None:
        self._numbers, self._fields = count(), dict[str, int]()
        self.blocks: list[Block] = []
        self.block = self.new_block()
        self.globals: dict[str, str] = {}
        """Each outside function and constant table by its name, with the line that declares it."""
        self.mask: Operand | None = None
        """Under a condition that differs between lanes, the lanes in which it holds."""

    def new_block(self) -> Block:
        """Add an empty block."""
        self.blocks.append(Block(f"b{next(self._numbers)}"))
        return self.blocks[-1]

    def new_register(self, type: Type) -> Operand:
        """A name for a result that has yet to be computed."""
        return Operand(f"%r{next(self._numbers)}", type)

    def emit(self, instruction: str) -> None:
        """Add an instruction that has no result."""
        self.block.lines.append(instruction)

    def compute(self, type: Type, instruction: str) -> Operand:
        """Add an instruction, and return its result."""
        result = self.new_register(type)
        self.emit(f"{result.name} = {instruction}")
        return result

    def compute_c_int(self, instruction: str) -> Operand:
        """Add an instruction whose result is C's int, and return that with 64 bits."""
        narrow = self.compute(Type(INT), instruction)
        return self.compute(Type(INT), f"sext i32 {narrow.name} to i64")

    def call_text(self, result: Type | str, function: str, *arguments: object) -> str:
        """The instruction to call a function of LLVM's or CPython's, which this declares.

        Each argument prints as its type and its value.
        """
        types = ", ".join(str(argument).rpartition(" ")[0] for argument in arguments)
        self.globals[function] = f"declare {result} @{function}({types})"
        return f"call {result} @{function}({', '.join(map(str, arguments))})"

    def call(self, result: Type, function: str, *arguments: object) -> Operand:
        """Call such a function, and return its result."""
        return self.compute(result, self.call_text(result, function, *arguments))

    def alias_tag(self, field: str | None) -> str:
        """What tells LLVM, after a load or a store, that it touches no other field."""
        if field is None:
            return ""
        number = self._fields.setdefault(field, len(self._fields))
        kind = f'!{{!"{number}", !{{!"fields"}}, i64 0}}'
        self.globals[field] = f"!{number} = !{{{kind}, {kind}, i64 0}}"
        return f", !tbaa !{number}"

    def allocate(self, size: int) -> Operand:
        """A pointer to `size` bytes on the stack, which last as long as the function runs."""
        pointer = self.new_register(Type(POINTER))
        self.blocks[0].lines.insert(0, f"{pointer.name} = alloca [{size} x i8], align 64")
        return pointer

    def conditional_branch(self, condition: Operand) -> tuple[Block, Block]:
        """End the block with a choice. Returns the blocks for true and for false."""
        yes, no = self.new_block(), self.new_block()
        self.block.ending = f"br {condition}, label %{yes.label}, label %{no.label}"
        return yes, no

    def text(self, signature: str) -> str:
        """The whole module."""
        lines = [*self.globals.values(), f"define {signature} {{"]
        for block in self.blocks:
            lines += [f"{block.label}:", *block.lines, block.ending]
        return "\n".join([*lines, "}"])
