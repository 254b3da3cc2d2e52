"""Saves a trigger or controller class from a script or a notebook as a Python module.

Where possible the module is plain source: the class, and the imports, constants and helpers that it
uses. That is readable, and runs in later versions of Python. Otherwise the class is pickled.
"""

import __future__

import ast
import builtins
import dis
import inspect
import linecache
import pickle
import symtable
import sys
from base64 import b85encode
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from textwrap import dedent, wrap
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from orchestrator.scenario.dependencies import python_files
from orchestrator.scenario.files import FileBundle

_PICKLED = '''"""{name}, which could not be written as source. It loads in Python {python} only."""

import base64
import pickle
import sys

if sys.version_info[:2] != {version}:
    raise RuntimeError("{name} was saved as a pickle, which needs Python {python}")
{name} = pickle.loads(base64.b85decode(
{lines}
))
'''


def class_files(cls: type) -> FileBundle:
    """The module that defines the class, followed by the user's modules that it imports."""
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    folder = Path(file).absolute().parent if file else Path.cwd()
    name = f"{cls.__name__}_class.py"
    try:
        source = class_source(cls)
    except NoSourceError:
        return {name: _pickled(cls, folder).encode()}
    needed = python_files(folder / name, source.encode()).dependencies
    paths = (path for path in needed if path.is_relative_to(folder))
    copies = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    return {name: source.encode(), **copies}


def _pickled(cls: type, folder: Path) -> str:
    """The source of a module that unpickles the class, with the user's modules in `folder`."""
    cloudpickle = import_module("cloudpickle")

    with ExitStack() as stack:
        for module in _modules_in(folder):
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                with suppress(ValueError):
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            text = b85encode(cloudpickle.dumps(cls)).decode()
        except Exception as error:
            raise TypeError(
                f"{cls.__name__} uses something that cannot be saved ({error}). Make that in "
                "its __init__, or put the class in a file and give the path"
            ) from None
    lines = "\n".join(f'    "{line}"' for line in wrap(text, 90, break_on_hyphens=False))
    version = sys.version_info[:2]
    python = ".".join(map(str, version))
    return _PICKLED.format(name=cls.__name__, python=python, version=version, lines=lines)


def _modules_in(folder: Path) -> list[Any]:
    files = {name: vars(m).get("__file__") for name, m in list(sys.modules.items()) if m}
    return [sys.modules[n] for n, file in files.items() if file and Path(file).parent == folder]


_LAZY_ANNOTATIONS = __future__.annotations.compiler_flag
_SCOPE_OPCODES = ("COPY_FREE", "PUSH_NULL", "MAKE_", "LOAD_CLOSURE", "BUILD_TUPLE", "SET_FUNCTION")
_LAYOUT_OPCODES = ("EXTENDED_ARG", "NOP")


class NoSourceError(Exception):
    """The class cannot be rebuilt from source, or would not be the same."""


def class_source(cls: type) -> str:
    """The source of a module that defines the class, checked to rebuild it exactly."""
    module = _ModuleBuilder(cls.__module__)
    try:
        module.bind(cls.__name__, cls)
        source = module.source()
        rebuilt = ModuleType("platoon_rebuilt")
        sys.modules[rebuilt.__name__] = rebuilt  # where a dataclass looks itself up
        exec(compile(source, "<rebuilt>", "exec", dont_inherit=True), vars(rebuilt))
        # The file may have been edited since it ran, or an attribute set after the definition.
        if all(
            _fingerprint(vars(rebuilt)[n]) == _fingerprint(v) for n, v in module.definitions.items()
        ):
            return source
    except Exception as error:
        raise NoSourceError from error
    finally:
        sys.modules.pop("platoon_rebuilt", None)
    raise NoSourceError


class _ModuleBuilder:
    """Builds source that recreates values of the module `module_name`, name by name."""

    def __init__(self, module_name: str) -> None:
        self._module_name, self._flags = module_name, 0
        self._imports: set[str] = set()
        self._statements: list[str] = []
        self._bound: dict[str, Any] = {}
        self.definitions: dict[str, Any] = {}

    def source(self) -> str:
        future = ["from __future__ import annotations"] if self._flags & _LAZY_ANNOTATIONS else []
        imports = "\n".join([*future, *sorted(self._imports, key=lambda i: (i[0] == "f", i))])
        return "\n\n\n".join(filter(None, [imports, *self._statements])) + "\n"

    def bind(self, name: str, value: Any) -> None:
        """Add statements that give `name` this value, after those for the names that it uses."""
        if name in self._bound:
            if self._bound[name] is not value:
                raise NoSourceError
            return
        self._bound[name] = value
        origin, defined_name = getattr(value, "__module__", ""), getattr(value, "__name__", "")
        if isinstance(value, ModuleType):
            self._imports.add(
                f"import {defined_name}" + (f" as {name}" if name != defined_name else "")
            )
        elif origin == self._module_name and isinstance(inspect.unwrap(value), type | FunctionType):
            if name == defined_name:
                self._define(name, value)
            else:
                self.bind(defined_name, value)
                self._statements.append(f"{name} = {defined_name}")
        elif module := _importable_from(value):
            alias = f" as {name}" if name != defined_name else ""
            self._imports.add(f"from {module} import {defined_name}{alias}")
        else:
            self._statements.append(f"{name} = {self._literal(value)}")

    def _define(self, name: str, value: Any) -> None:
        functions = list(_functions(value))
        source, scope = _source_of(value, functions), dict(vars(sys.modules[self._module_name]))
        for function in functions:
            self._flags |= function.__code__.co_flags
            scope |= function.__globals__
        scope |= {base.__name__: base for base in getattr(value, "__bases__", ())}
        for function in functions:
            cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
            scope |= {variable: cell.cell_contents for variable, cell in cells}
        scope.pop("__name__", None)
        for used in sorted(set(_global_names(symtable.symtable(source, name, "exec"))) - {name}):
            if used in scope and scope[used] is not getattr(builtins, used, self):
                self.bind(used, scope[used])
        self._imports.update(_submodules(source, scope))
        self._statements.append(source)
        self.definitions[name] = value

    def _literal(self, value: Any) -> str:
        with suppress(ValueError, SyntaxError):
            if type(literal := ast.literal_eval(repr(value))) is type(value) and literal == value:
                return repr(value)
        if type(value) is float:
            return f'float("{value}")'
        if isinstance(value, np.ndarray | np.generic) and _is_short_and_finite(value):
            self.bind("numpy", np)
            scalar = "[()]" if isinstance(value, np.generic) else ""
            return f"numpy.array({value.tolist()!r}, {value.dtype.name!r}){scalar}"
        pickled = pickle.dumps(value)
        if self._module_name.encode() in pickled or b"__main__" in pickled:
            raise NoSourceError  # it could be loaded only beside the script
        self.bind("pickle", pickle)
        return f"pickle.loads({pickled!r})"


def _importable_from(value: Any) -> str | None:
    """The module from which the value can be imported by its name, if any.

    `random.random` must be imported: it is a method of a hidden generator, and a copy of that
    generator would not be seeded.
    """
    for module in (getattr(value, "__module__", None), "random", "numpy.random"):
        exported = getattr(
            sys.modules.get(str(module)), getattr(value, "__name__", ""), NoSourceError
        )
        if exported is value and module != "__main__":
            return module
    return None


def _is_short_and_finite(array: Any) -> bool:
    return array.dtype.kind in "biuf" and 0 < array.size <= 10_000 and np.isfinite(array).all()


def _functions(definition: Any) -> Iterator[FunctionType]:
    """The functions that are written in a class's or a function's own source."""
    inside = f"{definition.__qualname__}."
    for member in vars(definition).values() if isinstance(definition, type) else [definition]:
        function = inspect.unwrap(getattr(member, "fget", getattr(member, "func", member)))
        if isinstance(function, FunctionType):
            if function.__code__.co_qualname.startswith(definition.__qualname__):
                yield function
        elif isinstance(function, type) and function.__qualname__.startswith(inside):
            yield from _functions(function)


def _source_of(definition: Any, functions: list[FunctionType]) -> str:
    """The source of a class or function. A notebook's class is found through its methods."""
    if not functions:
        return dedent(inspect.getsource(definition)).rstrip()
    code = functions[0].__code__
    lines = linecache.getlines(code.co_filename)
    for node in ast.walk(ast.parse("".join(lines))):
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == definition.__name__:
            first = min(part.lineno for part in (node, *node.decorator_list))
            if first <= code.co_firstlineno <= (node.end_lineno or 0):
                return dedent("".join(lines[first - 1 : node.end_lineno])).rstrip()
    raise NoSourceError


def _global_names(table: symtable.SymbolTable) -> Iterator[str]:
    for symbol in table.get_symbols():
        # In a class body, `limit = limit` reads the global.
        if symbol.is_referenced() and (symbol.is_global() or table.get_type() == "class"):
            yield symbol.get_name()
    for inner in table.get_children():
        yield from _global_names(inner)


def _submodules(source: str, scope: Mapping[str, Any]) -> Iterator[str]:
    """Import statements for the submodules that the source uses, which `import a` may not load."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and (dotted := ast.unparse(node)) in sys.modules:
            root = dotted.partition(".")[0]
            if scope.get(root) is sys.modules.get(root):
                yield f"import {dotted}"


def _fingerprint(value: Any) -> Any:
    """A comparable summary of how a definition behaves, independent of where it is defined."""
    value = inspect.unwrap(getattr(value, "fget", getattr(value, "func", value)))
    if isinstance(value, type):
        members = vars(value).items()
        return [base.__name__ for base in value.__mro__], {
            name: _fingerprint(member)
            for name, member in members
            if callable(member) or not name.startswith(("__", "_abc"))
        }
    if isinstance(value, FunctionType):
        defaults = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        return _fingerprint(value.__code__), list(map(_fingerprint, defaults))
    if isinstance(value, CodeType):
        steps = dis.get_instructions(value)
        return [
            _instruction_key(s)
            for s in steps
            if not s.opname.startswith((*_SCOPE_OPCODES, *_LAYOUT_OPCODES))
        ]
    if inspect.ismemberdescriptor(value):
        return value.__name__
    return pickle.dumps(value) if isinstance(value, np.ndarray) else repr(value)


def _instruction_key(step: dis.Instruction) -> Any:
    if step.opcode in dis.hasjrel:
        return step.opname
    if step.opcode in dis.hasconst:
        return _fingerprint(step.argval)
    return "LOAD" if step.opname.startswith("LOAD") else step.opname, step.argval
