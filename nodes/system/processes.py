"""Starts and ends child processes: by a fork where there is one, or else as a new interpreter.

Unlike `multiprocessing`, this never imports the caller's script, so no `__main__` guard is needed.
"""

import atexit
import ctypes
import gc
import io
import os
import pickle
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from math import inf
from mmap import mmap
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NoReturn
from weakref import WeakSet

from nodes.system import resources, scratch

Work = Callable[[Connection, mmap], None]
"""What a child does, given its end of the pipe and the memory that it shares with its parent."""

SHARED_BYTES = 8192

_BOOTSTRAP = f"import sys; sys.path[:] = sys.argv[4:]; from {__name__} import _main; _main()"
_TERMINATIONS = [stop for stop in signal.Signals if stop.name in ("SIGTERM", "SIGHUP", "SIGBREAK")]
_STREAM_ENCODING = "utf-8" if sys.platform == "win32" else None
_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15

_open_pipes: WeakSet[Connection] = WeakSet()
"""A forked child closes these, so that each pipe's other end sees when its owner has ended."""


class Process:
    """A child that does `work`, and ends when this process does, however that happens.

    A fork needs a caller without threads or sockets. With `is_fresh`, or where there is no fork,
    `work` is pickled for a new interpreter, which takes further `environment` variables and a
    module search `path`. Poll `pipe` before reading it: on POSIX a read gives up after 5 s.
    """

    def __init__(
        self,
        name: str,
        work: Work,
        is_fresh: bool = False,
        environment: Mapping[str, str] | None = None,
        path: Sequence[str] | None = None,
    ) -> None:
        self._spawned: subprocess.Popen[bytes] | None = None
        self._status: int | None = None
        self._scratch = scratch.new_name()
        work = partial(_with_scratch, self._scratch, work)
        _fill_closed_streams()
        self.pipe, theirs = _pipe()
        _open_pipes.add(self.pipe)
        if is_fresh or resources.spawns_children():
            request = pickle.dumps((name, work))
            folders = [*filter(None, map(str, path or sys.path)), str(Path(__file__).parents[2])]
            with theirs, _shared_memory() as (self.memory, key), _signals_held():
                self._spawned = _spawn(theirs.fileno(), key, environment or {}, folders)
            self.pid = self._spawned.pid
            with suppress(OSError):  # its status says why
                self.pipe.send_bytes(request)
        elif sys.platform != "win32":
            self.memory, parent = mmap(-1, SHARED_BYTES), os.getpid()
            _flush()
            with theirs, _signals_held():
                self.pid = os.fork() or _run_child(
                    lambda: (name, work), theirs, self.memory, parent
                )

    def status(self, timeout: float = 0.0) -> int | None:
        """The exit status, or minus the signal. None if it still runs after `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while self._status is None:
            if self._spawned:
                self._status = self._spawned.poll()
            elif sys.platform != "win32" and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
                self._status = os.waitstatus_to_exitcode(ended[1])
            if self._status is not None or time.monotonic() >= deadline:
                break
            time.sleep(0.001)
        return self._status

    def terminate(self) -> None:
        """Send SIGTERM. On Windows this kills it."""
        if self.status() is None:
            os.kill(self.pid, signal.SIGTERM)

    def _kill(self) -> None:
        if self._spawned:
            self._spawned.kill()
        elif sys.platform != "win32" and self._status is None:
            os.kill(self.pid, signal.SIGKILL)


def kill_all(processes: Sequence[Process]) -> None:
    """Kill those that still run, wait until they are gone, and remove their scratch folders."""
    with _signals_held():
        for process in processes:
            process._kill()
        for process in processes:
            process.status(timeout=inf)
            process.pipe.close()
            scratch.clear(process._scratch)


def cause_of_death(status: int) -> str:
    """How a process with this exit status ended, as in "died of SIGSEGV"."""
    if status >= 0xC0000000:
        return f"crashed with Windows exception 0x{status:X}"
    if status >= 0:
        return f"exited unexpectedly with status {status}"
    name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
    hint = ", as when memory runs out" if name == "SIGKILL" else ""
    return f"died of {name} ({signal.strsignal(-status)}){hint}"


def set_up_process() -> None:
    """Set up a process's streams, signals and limits. Call this before importing NumPy."""
    _fill_closed_streams()
    sys.stdout = sys.stdout or os.fdopen(1, "w", closefd=False)
    sys.stderr = sys.stderr or os.fdopen(2, "w", closefd=False)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal may lack Greek letters
            stream.reconfigure(encoding=_STREAM_ENCODING, errors="backslashreplace")
    # A BLAS thread pool is of no use here, slows the start, and must not exist at a fork.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # Collections during imports find nothing, and later ones would unshare the children's pages.
    gc.set_threshold(200_000, 20, 20)
    # Freeing one large block stops glibc from handing each window's memory back to the system.
    bytes(30 * 2**20)
    resources.raise_open_file_limit()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # also in a script's background job
    on_termination(signal.default_int_handler)
    if sys.platform != "win32":
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if ignored, no child's status can be read


def on_termination(handler: Any) -> None:
    """Set the handler of SIGTERM and its like, except for any that is ignored, as under nohup."""
    for stop in _TERMINATIONS:
        if signal.getsignal(stop) is not signal.SIG_IGN:
            signal.signal(stop, handler)


def exit_quickly(status: int) -> NoReturn:
    """End this process without the slow unloading of LLVM and Arrow."""
    atexit._run_exitfuncs()
    _flush()
    os._exit(status)


def _with_scratch(name: str, work: Work, pipe: Connection, memory: mmap) -> None:
    scratch.adopt(name)
    work(pipe, memory)


def _pipe() -> tuple[Any, Any]:
    if sys.platform == "win32":
        return Pipe()
    ours, theirs = socket.socketpair()
    # A child that stops in the middle of a message must not stop its parent too.
    ours.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 5, 0))
    return Connection(ours.detach()), Connection(theirs.detach())


@contextmanager
def _shared_memory() -> Iterator[tuple[mmap, str]]:
    """Memory, and the name or the file descriptor by which a new interpreter finds it."""
    if sys.platform == "win32":
        name = f"platoon-{os.urandom(16).hex()}"
        yield mmap(-1, SHARED_BYTES, name), name
    else:
        with tempfile.TemporaryFile() as file:
            file.truncate(SHARED_BYTES)
            yield mmap(file.fileno(), SHARED_BYTES), str(file.fileno())


def _spawn(
    pipe: int, memory: str, environment: Mapping[str, str], path: list[str]
) -> "subprocess.Popen[bytes]":
    arguments = ["-P", "-c", _BOOTSTRAP, str(pipe), memory, str(os.getpid()), *path]
    options: dict[str, Any] = {"stdin": subprocess.DEVNULL, "env": {**os.environ, **environment}}
    if sys.platform != "win32":
        command = [sys.executable, *arguments]
        return subprocess.Popen(command, pass_fds=[pipe, int(memory)], **options)
    # A virtual environment's python.exe is only a launcher, whose process id is not the child's.
    options["env"]["__PYVENV_LAUNCHER__"] = sys.executable
    options["startupinfo"] = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [pipe]})
    options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP  # which Ctrl-C does not reach
    os.set_handle_inheritable(pipe, True)
    child = subprocess.Popen([vars(sys)["_base_executable"], *arguments], **options)
    resources.add_to_job(vars(child)["_handle"])
    return child


def _main() -> NoReturn:
    """The entry point of a spawned interpreter."""
    handle, key, parent = sys.argv[1:4]
    set_up_process()
    pipe: Any
    if sys.platform == "win32":
        from multiprocessing.connection import PipeConnection

        pipe, memory = PipeConnection(int(handle)), mmap(-1, SHARED_BYTES, key)
    else:
        pipe, memory = Connection(int(handle)), mmap(int(key), SHARED_BYTES)
    _run_child(pipe.recv, pipe, memory, int(parent))


def _run_child(
    fetch: Callable[[], tuple[str, Work]], pipe: Connection, memory: mmap, parent: int
) -> NoReturn:
    """Set up a child's signals and streams, do the work that `fetch` gives, and exit."""
    status = 1
    try:
        _end_with(parent)
        # Ctrl-C reaches every process on the terminal. The parent alone acts on it.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        on_termination(signal.SIG_DFL)
        if sys.platform != "win32":
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT, *_TERMINATIONS])
        for inherited in _open_pipes:
            inherited.close()
        _open_pipes.add(pipe)
        # Standard output belongs to the result, so what users' code prints goes to standard error.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        sys.stdout = sys.stderr = os.fdopen(
            2, "w", 1, _STREAM_ENCODING, "backslashreplace", closefd=False
        )
        name, work = fetch()
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_NAME, name.encode())
        work(pipe, memory)
        status = 0
    except (ImportError, MemoryError) as error:
        print(f"A child process cannot start: {error!r}", file=sys.stderr)
    finally:
        with suppress(BaseException):
            _flush()
            ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
        os._exit(status)


def _end_with(parent: int) -> None:
    """Make this child end with its parent. On Windows, the job object from `_spawn` does so."""

    def watch() -> NoReturn:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(1)
    elif sys.platform != "win32":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _signals_held() -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, *_TERMINATIONS])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _fill_closed_streams() -> None:
    """Open the null device on any closed standard stream, so that no other file gets its number."""
    for number in range(3):
        try:
            os.fstat(number)
        except OSError:
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
