"""Runs a library's parser in a separate process, within limits of memory, size and time.

A few damaged bytes can make a parser ask for any amount of memory, or crash. Only numbers and text
come back from the process, as msgpack.
"""

import os
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import msgpack
import numpy as np

from nodes.system.processes import Process, kill_all
from nodes.system.resources import limit_memory
from orchestrator.reading.source import Reading
from orchestrator.reading.tables.grid import Series, Sheets
from orchestrator.reading.text import LARGEST_FILE

MEMORY = 3 * 2**30
"""The parser's limit, in bytes."""
TIME_LIMIT = 120
"""The parser's limit, in seconds."""
EXTRA = "loggers"
"""The optional extra that installs the parsers of loggers' formats."""

_NUMBERS, _TEXTS = 1, 2
# Threads and pools of memory would use up the address space that the limit allows.
_LOW_MEMORY_ENVIRONMENT = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "NUMEXPR_MAX_THREADS": "1",
}
_TOO_LARGE = f"it unpacks to more than {LARGEST_FILE >> 20} MB"


class UnreadableError(ValueError):
    """A parser refuses an undamaged file. The message tells the user what to do."""


def require(reading: Reading, kind: str, *modules: str) -> None:
    """Raise an error that names the optional extra, unless all these modules are installed."""
    if not all(map(find_spec, modules)):
        raise reading.error(
            f"is {kind}, which needs an optional extra: pip install 'platoon-cosim[{EXTRA}]'."
        )


def check_size(cells: int) -> None:
    """Refuse to unpack this many values if they would exceed the limit of size."""
    if 8 * cells > LARGEST_FILE:
        raise UnreadableError(f"{_TOO_LARGE}. Cut it to the part you need.")


def isolated(reading: Reading, kind: str, parser: Callable[..., object], *arguments: object) -> Any:
    """Run `parser(reading.data, *arguments)` in a child process. `kind` names the format."""
    request = [parser.__module__, parser.__name__, *arguments]
    return reading.cached(repr(request), lambda: _call(reading, kind, request))


def isolated_sheets(
    reading: Reading, kind: str, parser: Callable[..., Sheets], *arguments: object
) -> Sheets:
    """As `isolated`, for a parser that returns tables of arrays."""
    sheets = isolated(reading, kind, parser, *arguments)
    return {name: [Series(*fields) for fields in columns] for name, columns in sheets.items()}


def _call(reading: Reading, kind: str, request: list[object]) -> Any:
    reply = _ask_child(_packed([reading.data, *request]))
    outcome, content = msgpack.unpackb(reply, ext_hook=_decode, strict_map_key=False)
    if outcome != "read":
        default_advice = f"{content:.120}. Save it again, or export it as CSV."
        advice = content if outcome == "refused" else default_advice
        raise reading.error(f"is not a readable {kind}: {advice}")
    return content


def _ask_child(request: bytes) -> bytes:
    # Not the folder of the user's script, where a file might be named like a library.
    path = [str(Path(__file__).parents[4]), *sys.path[1:]]
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        settings = _LOW_MEMORY_ENVIRONMENT | {"TMPDIR": folder}
        child = Process("platoon parser", partial(_serve, request), True, settings, path)
        try:
            if not child.pipe.poll(TIME_LIMIT):
                return _packed(["refused", f"it takes over {TIME_LIMIT} s. Cut it shorter."])
            return bytes(child.pipe.recv_bytes())
        except (EOFError, OSError):
            return _packed(["failed", "it is damaged, or spans too much"])
        finally:
            kill_all([child])


def _serve(request: bytes, parent: Connection, _: object) -> None:
    limit_memory(MEMORY)
    for stream in (1, 2):  # some libraries print
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    parent.send_bytes(answer(request))


def answer(request: bytes) -> bytes:
    """Run the parser that a request names, and pack its result or the cause of its failure."""
    data, module, name, *arguments = msgpack.unpackb(request)
    try:
        reply = _packed(["read", getattr(import_module(module), name)(data, *arguments)])
        check_size(len(reply) // 8)
    except UnreadableError as refusal:
        return _packed(["refused", str(refusal)])
    except Exception as error:  # each library has its own, and raises others too
        cause = _TOO_LARGE if isinstance(error, MemoryError) else " ".join(str(error).split())
        return _packed(["failed", cause.rstrip(".") or "it is damaged"])
    return reply


def _packed(content: object) -> bytes:
    return bytes(msgpack.packb(content, default=_encode, unicode_errors="replace"))


def _encode(array: Any) -> Any:
    if array.dtype == object:
        return msgpack.ExtType(_TEXTS, _packed(array.tolist()))
    return msgpack.ExtType(_NUMBERS, f"{array.dtype.str:4}".encode() + array.tobytes())


def _decode(code: int, data: bytes) -> Any:
    if code == _TEXTS:
        return np.array(msgpack.unpackb(data), object)
    return np.frombuffer(data, data[:4].decode().strip(), offset=4)
