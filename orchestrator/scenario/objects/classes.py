"""A class from a script or a notebook as a module of its own.

Where it can be, the module is plain source: the class, and the imports, constants and helpers
that it uses. That can be read, and runs in later Pythons. Otherwise the class is pickled.
"""

import sys
from base64 import b85encode
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from textwrap import wrap
from typing import Any

from orchestrator.scenario.companions import python_files
from orchestrator.scenario.files import Bundle
from orchestrator.scenario.objects.extraction import NoSourceError, extract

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


def class_files(kind: type) -> Bundle:
    """The module first, and then the user's own modules that it imports."""
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    home = Path(file).absolute().parent if file else Path.cwd()
    name = f"{kind.__name__}_class.py"
    try:
        source = extract(kind)
    except NoSourceError:
        return {name: _pickled(kind, home).encode()}
    needed = python_files(home / name, source.encode()).companions
    paths = (path for path in needed if path.is_relative_to(home))
    copies = {path.relative_to(home).as_posix(): path.read_bytes() for path in paths}
    return {name: source.encode(), **copies}


def _pickled(kind: type, home: Path) -> str:
    cloudpickle = import_module("cloudpickle")

    with ExitStack() as stack:
        for module in _modules_in(home):
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                with suppress(ValueError):
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            text = b85encode(cloudpickle.dumps(kind)).decode()
        except Exception as error:
            raise TypeError(
                f"{kind.__name__} uses something that cannot be saved ({error}). Make that in "
                "its __init__, or put the class in a file and give the path"
            ) from None
    lines = "\n".join(f'    "{line}"' for line in wrap(text, 90, break_on_hyphens=False))
    version = sys.version_info[:2]
    python = ".".join(map(str, version))
    return _PICKLED.format(name=kind.__name__, python=python, version=version, lines=lines)


def _modules_in(home: Path) -> list[Any]:
    files = {name: vars(m).get("__file__") for name, m in list(sys.modules.items()) if m}
    return [sys.modules[name] for name, file in files.items() if file and Path(file).parent == home]
