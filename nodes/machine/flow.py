"""Compiles branches and loops to LLVM code, and merges the variables where two paths meet.

A variable holds a number, a `Place` in memory, a tuple of such values, or a constant of any kind.
LLVM wants each register set once, so where paths meet, a `phi` instruction picks the value from the
path taken. A value is `in_lanes` if it is a vector, with an element for each lane.

Under a condition that differs between lanes, both paths are taken in turn, each with a mask of its
own lanes. Neither may leave by `return`, `break` or `continue`.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nodes.machine.arithmetic import (
    Number,
    any_lane,
    cast,
    common_type,
    convert,
    in_lanes,
    logical_not,
    select,
    type_of,
    within_mask,
)
from nodes.machine.assembly import BOOL, Assembly, Block, Operand, Type
from nodes.machine.memory import Place

Action = Callable[[], object]

_UNSET = object()
UNKNOWN = object()
"""The value of a variable that cannot be read: paths left values of different kinds in it, or an
earlier pass of a loop may have been the first to set it."""


class Path(NamedTuple):
    """A block that has yet to be ended, and the variables at its end."""

    block: Block
    variables: dict[str, Any]


class Flow(Assembly):
    """A writer of LLVM code that knows the variables of the function that is being translated."""

    def __init__(self) -> None:
        super().__init__()
        self.variables: dict[str, Any] = {}
        self.is_reachable = True

    def leave(self) -> list[Path]:
        """Stop here, and return the path for a later `join`, unless it has been left before."""
        paths = [Path(self.block, self.variables)] if self.is_reachable else []
        self.is_reachable = False
        return paths

    def join(self, paths: Sequence[Path]) -> None:
        """Go on from the ends of all these paths."""
        self.is_reachable = bool(paths)
        if len(paths) == 1:
            self.block, self.variables = paths[0]
        elif paths:
            self.block, blocks = self.new_block(), [path.block for path in paths]

            def pick(numbers: Sequence[Number]) -> Operand:
                result = self.new_register(common_type(*numbers))
                self._add_phi(self.block, result, numbers, blocks)
                return result

            names = dict.fromkeys(name for path in paths for name in path.variables)
            self.variables = {
                name: _merged([path.variables.get(name, _UNSET) for path in paths], pick)
                for name in names
            }

            for block in blocks:
                block.ending = f"br label %{self.block.label}"

    def branch(
        self, condition: Number, if_true: Action, if_false: Action, is_cheap: bool = False
    ) -> None:
        """Take one path or the other. With `is_cheap`, a path runs even if no lane takes it."""
        condition = cast(self, BOOL, condition)
        if not isinstance(condition, Operand):
            (if_true if condition else if_false)()
        elif in_lanes(condition):
            self._branch_in_lanes(condition, if_true, if_false, is_cheap)
        else:
            before, paths, blocks = self.variables, [], self.conditional_branch(condition)
            for block, action in zip(blocks, (if_true, if_false), strict=True):
                self.join([Path(block, dict(before))])
                action()
                paths += self.leave()
            self.join(paths)

    def _branch_in_lanes(
        self, condition: Operand, if_true: Action, if_false: Action, is_cheap: bool
    ) -> None:
        """Take both paths. An UNKNOWN variable becomes known if each of them sets it."""
        unknown = [name for name, value in self.variables.items() if value is UNKNOWN]
        self.variables = {n: value for n, value in self.variables.items() if n not in unknown}
        sides = [f" on path {self.new_register(condition.type).name}" for _ in range(2)]

        def take(action: Action, side: str) -> None:
            self.variables |= dict.fromkeys(unknown, UNKNOWN)
            action()
            for name in unknown:
                self.variables[name + side] = self.variables.pop(name)

        self._under_mask(condition, partial(take, if_true, sides[0]), is_cheap)
        self._under_mask(logical_not(self, condition), partial(take, if_false, sides[1]), is_cheap)
        for name in unknown:
            both = [self.variables.pop(name + side) for side in sides]
            self.variables[name] = _merged(both, lambda numbers: select(self, condition, *numbers))

    def _under_mask(self, condition: Operand, action: Action, is_cheap: bool) -> None:
        def act() -> None:
            outer, before = self.mask, dict(self.variables)
            self.mask = mask = within_mask(self, condition)
            action()
            self.mask = outer
            for name, old in before.items():
                both = self.variables[name], old
                self.variables[name] = _merged(both, lambda numbers: select(self, mask, *numbers))

        self.branch(is_cheap or any_lane(self, condition), act, lambda: None)

    def loop(
        self, changed: Sequence[str], test: Callable[[], Number], body: Action, exits: list[Path]
    ) -> None:
        """Repeat `body` while `test` holds in any lane. It may add to `exits`, as `break` does.

        `changed` names the variables that it assigns. If one ends a pass with a wider type than it
        had, such as a float for an int, the loop is written again with that type.
        """
        entry, mark = self.block, len(self.blocks)
        before = dict.fromkeys(changed, UNKNOWN) | self.variables
        changed = [name for name in changed if before[name] is not UNKNOWN]
        at_entry = tuple(before[name] for name in changed)
        first = _flatten(at_entry)
        types = list(map(type_of, first))
        while True:
            head = self.new_block()
            carried = [self.new_register(t) if t else x for t, x in zip(types, first, strict=True)]
            at_head = _unflatten(at_entry, iter(carried))
            self.join([Path(head, before | dict(zip(changed, at_head, strict=True)))])
            condition = cast(self, BOOL, test())
            if in_lanes(condition):
                if any(block.writes_memory for block in self.blocks[mark:]):
                    raise SyntaxError("a loop's test that differs between lanes cannot write")
                self.branch(
                    any_lane(self, condition), lambda: None, lambda: exits.extend(self.leave())
                )
                self._under_mask(condition, body, is_cheap=True)
            else:
                self.branch(condition, body, lambda: exits.extend(self.leave()))
            again = _flatten(tuple(self.variables[name] for name in changed))
            again = again if self.is_reachable else carried
            wider = [_widened(*pair) for pair in zip(carried, again, strict=True)]
            if wider == types:
                break
            types, self.blocks[mark:], exits[:] = wider, [], []
            self.forget_paths()
        blocks = [entry, *(path.block for path in self.leave())]
        for register, *numbers in zip(carried, first, again, strict=True):
            if isinstance(register, Operand):
                self._add_phi(head, register, numbers[: len(blocks)], blocks)
        for block in blocks:
            block.ending = f"br label %{head.label}"
        self.join(exits)

    def forget_paths(self) -> None:
        """Called when blocks have been discarded, for a subclass that holds paths into them."""

    def _add_phi(
        self, block: Block, result: Operand, numbers: Sequence[Number], sources: Sequence[Block]
    ) -> None:
        here, choices = self.block, []
        for number, self.block in zip(numbers, sources, strict=True):
            choices.append(f"[{convert(self, number, result.type).name}, %{self.block.label}]")
        block.lines.insert(0, f"{result.name} = phi {result.type} {', '.join(choices)}")
        self.block = here


def _widened(old: Any, new: Any) -> Type | None:
    if isinstance(old, Operand):
        return common_type(old, new)
    if old != new:
        raise TypeError(f"a loop changes a variable's kind from {old} to {new}")
    return None


def _merged(values: Sequence[Any], pick: Callable[[Sequence[Number]], Number]) -> Any:
    """One value for a variable that has these on its paths. `template` is the first that is set."""
    template, *others = (value for value in values if value is not _UNSET)
    if all(value is values[0] for value in values):
        return template
    if isinstance(template, tuple):
        if any(type(it) is not type(template) or len(it) != len(template) for it in others):
            return UNKNOWN
        rows = ([_UNSET] * len(template) if value is _UNSET else value for value in values)
        items = [_merged(column, pick) for column in zip(*rows, strict=True)]
        merged: Any = tuple.__new__(type(template), items)
        if isinstance(merged, Place) and merged.field is UNKNOWN:
            merged = merged._replace(field=None)
        return UNKNOWN if any(item is UNKNOWN for item in merged) else merged
    blank = Operand("zeroinitializer", template.type) if isinstance(template, Operand) else template
    values = [blank if value is _UNSET else value for value in values]
    if all(_is_same(value, template) for value in values):
        return template
    return pick(values) if all(map(type_of, values)) else UNKNOWN


def _is_same(a: Any, b: Any) -> bool:
    """Unlike `==`, this tells 1 from 1.0 and 0.0 from −0.0."""
    if type_of(a):
        return repr(a) == repr(b)
    return a is b or (type(a) is type(b) and isinstance(a, str | np.dtype) and bool(a == b))


def _flatten(value: Any) -> list[Any]:
    """All that nested tuples hold."""
    return [x for item in value for x in _flatten(item)] if isinstance(value, tuple) else [value]


def _unflatten(template: Any, leaves: Iterator[Any]) -> Any:
    """The inverse of `_flatten`, with tuples nested as in `template`."""
    if isinstance(template, tuple):
        return tuple.__new__(type(template), [_unflatten(item, leaves) for item in template])
    return next(leaves)
