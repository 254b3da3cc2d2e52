"""Runs a library's parser in a process of its own, within limits of memory, size and time.

A few damaged bytes can make a parser ask for any amount of memory, or crash. Only numbers and
text come back, as msgpack.
"""

import os
import resource
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from tempfile import TemporaryDirectory
from typing import Any

import msgpack
import numpy as np

from orchestrator.reading.source import Source
from orchestrator.reading.tables.arrays import Series, Sheets
from orchestrator.reading.text import LARGEST_FILE

MEMORY = 3 * 2**30
READ_WITHIN = 120
EXTRA = "loggers"

_NUMBERS, _TEXTS = 1, 2
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "NUMEXPR_MAX_THREADS": "1"}
_TOO_LARGE = f"it unpacks to more than {LARGEST_FILE >> 20} MB"


class UnreadableError(ValueError):
    """A parser refuses a file that is sound. The message is for the user, and has the mend."""


def require(source: Source, kind: str, *modules: str) -> None:
    """Name the optional extra, if a library that it brings is not installed."""
    if not all(map(find_spec, modules)):
        raise source.reading.error(
            f"is {kind}, which needs an optional extra: pip install 'platoon-cosim[{EXTRA}]'."
        )


def check_size(cells: int) -> None:
    """For a parser to call before it unpacks this many values."""
    if 8 * cells > LARGEST_FILE:
        raise UnreadableError(f"{_TOO_LARGE}. Cut it to the part you need.")


def isolated(source: Source, kind: str, parser: Callable[..., object], *arguments: object) -> Any:
    """What `parser(source.data, *arguments)` returns. `kind` names the format in errors."""
    request = [parser.__module__, parser.__name__, *arguments]
    return source.once(repr(request), lambda: _call(source, kind, request))


def isolated_sheets(
    source: Source, kind: str, parser: Callable[..., Sheets], *arguments: object
) -> Sheets:
    """As `isolated`, for a parser that returns tables of arrays."""
    sheets = isolated(source, kind, parser, *arguments)
    return {name: [Series(*fields) for fields in columns] for name, columns in sheets.items()}


def _call(source: Source, kind: str, request: list[object]) -> Any:
    reading, mend = source.reading, "Save it again, or export it as CSV."
    with TemporaryDirectory() as folder:
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path if entry)  # noqa: PTH100
        settings = {"PYTHONPATH": path, "TMPDIR": folder, "ARROW_DEFAULT_MEMORY_POOL": "system"}
        try:
            done = subprocess.run(
                [sys.executable, "-P", "-c", f"import {__name__} as m; m.serve()"],
                input=msgpack.packb([source.data, *request], unicode_errors="replace"),
                env=os.environ | _ONE_THREAD | settings,
                capture_output=True,
                timeout=READ_WITHIN,
            )
        except subprocess.TimeoutExpired:
            raise reading.error(f"takes over {READ_WITHIN} s to read. Cut it shorter.") from None
    if done.returncode:
        raise reading.error(f"is not a readable {kind}: it is damaged, or spans too much. {mend}")
    outcome, content = msgpack.unpackb(done.stdout, ext_hook=_decode, strict_map_key=False)
    if outcome != "read":
        advice = content if outcome == "refused" else f"{content:.120}. {mend}"
        raise reading.error(f"is not a readable {kind}: {advice}")
    return content


def serve() -> None:
    """The child's side: one request on standard input, and its outcome on standard output."""
    for limit, most in (
        (resource.RLIMIT_CORE, 0),
        (resource.RLIMIT_AS, MEMORY),
        (resource.RLIMIT_FSIZE, MEMORY),
    ):
        with suppress(ValueError, OSError):
            resource.setrlimit(limit, (most, most))
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # some libraries print
    data, module, name, *arguments = msgpack.unpackb(sys.stdin.buffer.read())
    try:
        content = getattr(import_module(module), name)(data, *arguments)
        reply = msgpack.packb(["read", content], default=_encode, unicode_errors="replace")
        check_size(len(reply) // 8)
    except UnreadableError as refusal:
        reply = msgpack.packb(["refused", str(refusal)], unicode_errors="replace")
    except Exception as error:  # each library has its own, and raises others too
        cause = _TOO_LARGE if isinstance(error, MemoryError) else " ".join(str(error).split())
        reply = msgpack.packb(
            ["failed", cause.rstrip(".") or "it is damaged"], unicode_errors="replace"
        )
    replies.write(reply)
    replies.flush()
    os._exit(0)  # unloading the libraries takes longer than most files do


def _encode(array: Any) -> Any:
    if array.dtype == object:
        return msgpack.ExtType(_TEXTS, msgpack.packb(array.tolist(), unicode_errors="replace"))
    return msgpack.ExtType(_NUMBERS, f"{array.dtype.str:4}".encode() + array.tobytes())


def _decode(code: int, data: bytes) -> Any:
    if code == _TEXTS:
        return np.array(msgpack.unpackb(data), object)
    return np.frombuffer(data, data[:4].decode().strip(), offset=4)
