"""Translates a kernel function, with all that it calls, into one function of LLVM's.

It walks the syntax tree as an interpreter would. What is constant it works out at once, and for
the rest it writes instructions. Every call is inlined, and a short loop of constant length is
unrolled. docs/development/kernel.md lists the Python that it takes; anything else is an error.
"""

import ast
import builtins
import inspect
import linecache
import operator
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial, reduce
from types import CodeType
from typing import Any

import numpy as np

from nodes.machine import memory
from nodes.machine.arithmetic import Number, apply, logical_not, negate
from nodes.machine.assembly import Operand
from nodes.machine.flow import UNKNOWN, Flow, Path
from nodes.machine.intrinsics import INTRINSICS, Range
from nodes.machine.kernel import FUNCTIONS
from nodes.machine.memory import Place

MOST_UNROLLED = 10
"""The number of passes up to which a loop over a constant range is unrolled."""

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.RShift: operator.rshift,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_RESULT = "the result"
"""The variable that carries a value to where paths meet. No name in Python has a space."""


@dataclass
class _Exit:
    """The paths that jump to one place, and the mask under which they may."""

    mask: Operand | None
    paths: list[Path] = field(default_factory=list)


class Translator(Flow):
    """Use `inline` to add a call of a function to the assembly."""

    def __init__(self) -> None:
        super().__init__()
        self._constants: Mapping[str, Any] = {}
        self._exits: dict[type, _Exit] = {}
        """Where `return`, `break` and `continue` lead."""

    def inline(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Write a call's instructions, and return its value."""
        signature, constants, body = _definition(function)
        (bound := signature.bind(*arguments, **keywords)).apply_defaults()
        caller = self.variables, self._constants, self._exits
        self.variables, self._constants = dict(bound.arguments), constants
        self._exits = {ast.Return: _Exit(self.mask)}
        self._run([*body, ast.Return(None, lineno=0)])
        self.join(self._exits[ast.Return].paths)
        result = _known(self.variables[_RESULT], function.__name__ + "()")
        self.variables, self._constants, self._exits = caller
        return result

    def forget_paths(self) -> None:
        """Drop the returns from a loop that is about to be written again."""
        labels, returns = {block.label for block in self.blocks}, self._exits[ast.Return].paths
        returns[:] = [path for path in returns if path.block.label in labels]

    def _run(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            if not self.is_reachable:
                return
            try:
                self._execute(statement)
            except Exception as error:
                error.add_note(f"in {self._constants['__name__']}, line {statement.lineno}")
                raise

    def _execute(self, statement: ast.stmt) -> None:
        match statement:
            case ast.Expr(value):
                self._value(value)
            case ast.Assign(targets, value):
                result = self._value(value)
                for target in targets:
                    self._assign(target, result)
            case ast.AnnAssign(target, _, ast.expr() as value):
                self._assign(target, self._value(value))
            case ast.AugAssign(target, op, value) if not _contains(ast.Call, target):
                self._assign(target, self._value(ast.BinOp(target, op, value)))
            case ast.If(test, body, otherwise):
                if_true, if_false = partial(self._run, body), partial(self._run, otherwise)
                self.branch(self._value(test), if_true, if_false)
            case ast.While(test, body, []):
                self._repeat(statement, partial(self._value, test), partial(self._iteration, body))
            case ast.For(ast.Name(name), numbers, body, []):
                self._for_range(statement, name, self._value(numbers))
            case ast.Return(value):
                result = value and self._value(value)
                self.variables = {_RESULT: result}
                self._jump(statement)
            case ast.Break() | ast.Continue():
                self._jump(statement)
            case _:
                raise SyntaxError(f"compiled code cannot have `{ast.unparse(statement)}`")

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self.variables[name] = value
            case ast.Tuple(targets):
                for pair in zip(targets, value, strict=True):
                    self._assign(*pair)
            case ast.Attribute(owner, name):
                memory.write(self, memory.part(self, self._value(owner), name), value)
            case ast.Subscript(owner, key):
                memory.write(self, memory.part(self, self._value(owner), self._value(key)), value)
            case _:
                raise SyntaxError(f"compiled code cannot assign to `{ast.unparse(target)}`")

    def _jump(self, statement: ast.stmt) -> None:
        if self.mask is not (exit := self._exits[type(statement)]).mask:
            raise SyntaxError("only some lanes would jump: test `any_lane` or `all_lanes`")
        exit.paths += self.leave()

    def _iteration(self, body: Sequence[ast.stmt]) -> None:
        outer = self._exits
        self._exits = outer | {ast.Continue: (end := _Exit(self.mask))}
        self._run(body)
        self.join(end.paths + self.leave())
        self._exits = outer

    def _repeat(
        self, loop: ast.stmt, test: Callable[[], Number], body: Callable[[], None], *counters: str
    ) -> None:
        outer = self._exits
        self._exits = outer | {ast.Break: (end := _Exit(self.mask))}
        self.loop([*_assigned_in(loop), *counters], test, body, end.paths)
        self._exits = outer

    def _for_range(self, loop: ast.For, name: str, numbers: Range) -> None:
        is_constant = not any(isinstance(number, Operand) for number in numbers)
        if is_constant and len(range(*numbers)) <= MOST_UNROLLED:
            outer = self._exits
            self._exits = outer | {ast.Break: (end := _Exit(self.mask))}
            for number in range(*numbers):
                if self.is_reachable:
                    self.variables[name] = number
                    self._iteration(loop.body)
            self.join(end.paths + self.leave())
            self._exits = outer
            return
        counter = f"the counter of line {loop.lineno}"
        self.variables[counter], stop, step = numbers
        is_before = operator.lt if isinstance(step, Operand) or step > 0 else operator.gt

        def body() -> None:
            self.variables[name] = self.variables[counter]
            self.variables[counter] = apply(self, operator.add, self.variables[name], step)
            self._iteration(loop.body)

        self._repeat(
            loop, lambda: apply(self, is_before, self.variables[counter], stop), body, counter
        )

    def _value(self, expression: ast.expr) -> Any:
        match expression:
            case ast.Name(name):
                scope = self.variables if name in self.variables else self._constants
                return _known(scope[name], name)
            case ast.Constant(value):
                return value
            case ast.Attribute(owner, name):
                whole = self._value(owner)
                is_record = isinstance(whole, Place) and not whole.shape
                return self._item(whole, name) if is_record else getattr(whole, name)
            case ast.Subscript(owner, key):
                return self._item(self._value(owner), self._value(key))
            case ast.BinOp(left, op, right):
                return apply(self, _OPERATORS[type(op)], self._value(left), self._value(right))
            case ast.UnaryOp(ast.USub(), operand):
                return negate(self, self._value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return logical_not(self, self._value(operand))
            case ast.Compare(left, ops, others):
                values = self._values([left, *others])
                results = map(self._compare, ops, values, values[1:])
                return reduce(partial(apply, self, operator.and_), results)
            case ast.BoolOp(op, [first, *rest]):
                left = ast.Constant(value := self._value(first))
                right = ast.BoolOp(op, rest) if rest[1:] else rest[0]
                return self._choose(
                    value, *((right, left) if type(op) is ast.And else (left, right))
                )
            case ast.IfExp(test, if_true, if_false):
                return self._choose(self._value(test), if_true, if_false)
            case ast.Tuple(items):
                return self._values(items)
            case ast.Slice(first, end, None):
                return slice(first and self._value(first), end and self._value(end))
            case ast.Call(callee, arguments, keywords):
                named = {str(keyword.arg): self._value(keyword.value) for keyword in keywords}
                return self._call(self._value(callee), self._values(arguments), named)
        raise SyntaxError(f"compiled code cannot have `{ast.unparse(expression)}`")

    def _values(self, expressions: Sequence[ast.expr]) -> tuple[Any, ...]:
        values: list[Any] = []
        for item in expressions:
            values += self._value(item.value) if type(item) is ast.Starred else [self._value(item)]
        return tuple(values)

    def _item(self, whole: Any, key: Any) -> Any:
        indices = key if isinstance(key, tuple) else (key,)
        if isinstance(whole, np.ndarray) and any(isinstance(it, Operand) for it in indices):
            whole = memory.table(self, whole)
        if isinstance(whole, Place):
            return memory.read(self, memory.part(self, whole, key))
        return whole[key]

    def _compare(self, op: ast.cmpop, left: Any, right: Any) -> Number:
        if isinstance(op, ast.Is | ast.IsNot) and right is None:
            return (left is None) == isinstance(op, ast.Is)
        if isinstance(op, ast.In):
            matches = (apply(self, operator.eq, left, item) for item in right)
            return reduce(partial(apply, self, operator.or_), matches)
        return apply(self, _OPERATORS[type(op)], left, right)

    def _choose(self, condition: Number, *choices: ast.expr) -> Any:
        """The value of the first expression where the condition holds, and else the second's."""

        def evaluate(choice: ast.expr) -> None:
            value = self._value(choice)
            self.variables[name] = value

        name = f"the choice in {len(self.blocks)} of {id(choices)}"
        # With no lane to take it, a branch must not call, nor divide by an integer that may be 0.
        is_cheap = not _contains(ast.Call | ast.FloorDiv | ast.Mod, *choices)
        if_true, if_false = (partial(evaluate, choice) for choice in choices)
        self.branch(condition, if_true, if_false, is_cheap)
        return _known(self.variables.pop(name), "this choice")

    def _call(self, callee: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        if callee in INTRINSICS:
            return INTRINSICS[callee](self, *arguments, **keywords)
        if callee in FUNCTIONS:
            return self.inline(FUNCTIONS[callee], *arguments, **keywords)
        if isinstance(callee, type) and issubclass(callee, tuple):
            return callee(*arguments, **keywords)
        raise TypeError(f"compiled code cannot call {callee}, which is not marked `@inlined`")


def _known(value: Any, name: str) -> Any:
    if value is UNKNOWN:
        raise TypeError(f"`{name}` differs in kind between two paths, or is first set in a loop")
    return value


def _contains(kind: Any, *expressions: ast.expr) -> bool:
    return any(isinstance(node, kind) for tree in expressions for node in ast.walk(tree))


@cache
def _definition(
    function: Callable[..., Any],
) -> tuple[inspect.Signature, Mapping[str, Any], list[ast.stmt]]:
    """A function's parameters, the names that it can see, and its statements."""
    code: CodeType = function.__code__
    cells = (cell.cell_contents for cell in function.__closure__ or ())
    enclosing = dict(zip(code.co_freevars, cells, strict=True))
    names = ChainMap(enclosing, function.__globals__, vars(builtins))
    body = _functions_in(code.co_filename)[code.co_name, code.co_firstlineno]
    return inspect.signature(function), names, body


@cache
def _functions_in(file: str) -> dict[tuple[str, int], list[ast.stmt]]:
    """The statements of each function, by its name and its first line."""
    found: dict[tuple[str, int], list[ast.stmt]] = {}
    for node in ast.walk(ast.parse("".join(linecache.getlines(file)))):
        if isinstance(node, ast.FunctionDef):
            first_line = min([node.lineno, *(it.lineno for it in node.decorator_list)])
            found[node.name, first_line] = node.body
        elif isinstance(node, ast.Lambda):
            key = "<lambda>", node.lineno  # two on one line cannot be told apart, and are refused
            found[key] = [ast.Return(node if key in found else node.body, lineno=node.lineno)]
    return found


@cache
def _assigned_in(loop: ast.stmt) -> list[str]:
    names = (node for node in ast.walk(loop) if isinstance(node, ast.Name))
    return sorted({name.id for name in names if isinstance(name.ctx, ast.Store)})
