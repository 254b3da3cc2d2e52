"""Gets a kernel function's machine code: from the disk, from `compiler.py`, or else from Numba.

`compiler.py` writes LLVM's assembly language, which a new release of LLVM may no longer take. Both
compilers are imported only when there is something to compile.

"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from nodes import heartbeat
from nodes.lanes import NoLanesError
from nodes.machine import cache as disk
from nodes.machine import keys, loading
from nodes.machine.kernel import EntryPoint

_USE_NUMBA = "PLATOON_STOCK_NUMBA"
_thread_lock = threading.Lock()
_has_explained = threading.Event()


def entry_for(function: Callable[..., Any], arguments: tuple[Any, ...]) -> EntryPoint:
    """`function` as machine code for arguments of these types.

    Raises NoLanesError if it needs lanes, and only Numba can compile it.
    """
    with _thread_lock:
        name, wants_numba = keys.name_of(function, arguments), os.environ.get(_USE_NUMBA)
        if not wants_numba and (entry := loading.load_cached(name)):
            return entry
        _refuse_strided(arguments)
        with _holding_lease(name):
            if wants_numba:
                return _from_numba(name, function, arguments)
            return loading.load_cached(name) or _compile(name, function, arguments)


def _refuse_strided(value: Any) -> None:
    if isinstance(value, tuple):
        for item in value:
            _refuse_strided(item)
    elif isinstance(value, np.ndarray) and not value.flags.c_contiguous:
        raise TypeError("compiled code takes only contiguous arrays")


def _compile(name: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> EntryPoint:
    """Try `compiler.py`, then Numba. A failure is cached, so that later commands skip the try."""
    if not (failure := disk.read(f"failed-{name}")):
        _announce()
        try:
            return loading.compile_new(name, function, arguments)
        except (MemoryError, OSError):
            raise
        except Exception as error:
            where = getattr(error, "__notes__", [])[:1]
            failure = " ".join([f"{type(error).__name__}: {error}", *where]).encode()
    try:
        entry = _from_numba(name, function, arguments)  # a fault in the function is raised here too
    except NoLanesError:
        _note_failure(name, failure)
        raise NoLanesError(failure.decode()) from None
    _note_failure(name, failure)
    return entry


def _from_numba(name: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> EntryPoint:
    with _jit_enabled():
        from nodes.machine import stock

        return stock.entry_for(function, arguments, name)


def _note_failure(name: str, failure: bytes) -> None:
    disk.write(f"failed-{name}", failure)
    if not _has_explained.is_set():
        _has_explained.set()
        print(
            f"The fast way to compile the kernel fails with llvmlite {keys.versions()['llvmlite']} "
            f"({failure.decode().splitlines()[0]:.120}). Stock Numba takes over, which is slower "
            "and gives the same results.",
            file=sys.stderr,
        )


@cache
def _announce() -> None:
    if sys.stderr and sys.stderr.isatty():
        print("Compiling a part of the kernel. This is done once.", file=sys.stderr)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Suspend NUMBA_DISABLE_JIT: run as Python, the kernel would round differently."""

    def choose(value: str) -> None:
        os.environ["NUMBA_DISABLE_JIT"] = value
        if numba := sys.modules.get("numba"):
            numba.config.reload_config()

    if (chosen := os.environ.get("NUMBA_DISABLE_JIT")) is None:
        yield
        return
    choose("0")
    try:
        yield
    finally:
        choose(chosen)


@contextmanager
def _holding_lease(name: str) -> Iterator[None]:
    """Wait for any process that compiles the same code, then renew the lease and the heartbeat."""

    def beat() -> None:
        while not done.wait(0.1):
            heartbeat.own["windows"] += 1
            lease.renew()

    lease, done, thread = disk.Lease(name), threading.Event(), threading.Thread(target=beat)
    thread.start()
    try:
        with lease:
            yield
    finally:
        done.set()
        thread.join()
