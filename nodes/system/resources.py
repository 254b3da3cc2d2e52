"""Locks, private folders, and the limits on open files, memory and cores."""

import ctypes
import os
import shutil
import stat
import struct
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import ceil
from pathlib import Path

if sys.platform == "win32":
    _kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel32.CreateFileW.restype = ctypes.c_ssize_t
else:
    import fcntl
    import resource

LOCK_FILE = ".platoon-lock"
"""Windows cannot lock a folder, so this file is in it while it is locked."""
MOST_OPEN_FILES = 10_240
"""Enough for the sockets of the most vehicles or workers. macOS allows no more."""

_SPARE_FILES = 24
_LONGEST_SOCKET_FOLDER = 60  # a socket's whole path must fit 103 bytes


def spawns_children() -> bool:
    """Whether to do without forks and Unix sockets, as on Windows or with PLATOON_PORTABLE=1."""
    return sys.platform == "win32" or bool(os.environ.get("PLATOON_PORTABLE"))


def may_have_threads() -> bool:
    """Whether this process may have a second thread, so that it must not fork. Linux can tell."""
    with suppress(OSError):
        return sys.platform != "linux" or len(list(Path("/proc/self/task").iterdir())) > 1
    return True


@contextmanager
def lock(folder: Path) -> Iterator[bool]:
    """Lock a folder during the `with` block. Yields False if another process holds the lock."""
    if sys.platform == "win32":
        write, open_always, delete_on_close, sharing_violation = 0x40000000, 4, 0x04000000, 32
        path = str(folder / LOCK_FILE)
        handle = _kernel32.CreateFileW(path, write, 0, None, open_always, delete_on_close, None)
        try:
            yield handle != -1 or ctypes.get_last_error() != sharing_violation
        finally:
            _kernel32.CloseHandle(handle)
    else:
        handle, is_ours = os.open(folder, os.O_RDONLY), True
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some network file systems have no locks
            is_ours = not isinstance(error, BlockingIOError)
        try:
            yield is_ours
        finally:
            os.close(handle)


def replace(source: Path, target: Path) -> None:
    """Rename `source` over `target`. Windows refuses while either is open, so retry for 1 s."""
    for _ in range(20 if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.05)
    source.replace(target)


def cache_folders(name: str, chosen: str | None = None) -> Iterator[Path]:
    """Where to keep a cache: `chosen` or the user's cache folder, then a private temporary one."""
    usual = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    with suppress(RuntimeError):  # no home
        yield Path(chosen or Path(usual or "~/.cache", name)).expanduser()
    if sys.platform != "win32":
        with suppress(OSError):
            folder = Path(tempfile.gettempdir(), f"{name.replace('/', '-')}-{os.getuid()}")
            if is_private(folder):
                yield folder


def is_private(folder: Path) -> bool:
    """Make the folder, and say whether this user and no other can write to it.

    Windows keeps a user's profile private by itself, and other folders are not examined there.
    """
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.lstat()
    if sys.platform != "win32" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return False
    return stat.S_ISDIR(status.st_mode) and os.access(folder, os.W_OK)


@contextmanager
def socket_folder() -> Iterator[Path | None]:
    """A private, temporary folder for Unix sockets. None if they cannot be used."""
    folder, places = None, (tempfile.gettempdir(), "/tmp", "/var/tmp", "/dev/shm")
    for parent in () if spawns_children() else places:
        if not folder and len(os.fsencode(parent)) <= _LONGEST_SOCKET_FOLDER:
            with suppress(OSError):
                folder = Path(tempfile.mkdtemp(prefix="platoon-", dir=parent))
    try:
        yield folder
    finally:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)


def limit_on(what: str) -> int | None:
    """This process's limit on "NOFILE" (open files) or "AS" (bytes of memory), if it has one."""
    if sys.platform == "win32":
        return None
    limit = resource.getrlimit(getattr(resource, f"RLIMIT_{what}"))[0]
    return None if limit == resource.RLIM_INFINITY else limit


def raise_open_file_limit() -> None:
    """Raise the limit on open files towards MOST_OPEN_FILES, as far as that is allowed."""
    if sys.platform != "win32" and (limit_on("NOFILE") or MOST_OPEN_FILES) < MOST_OPEN_FILES:
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        allowed = hard if 0 <= hard < MOST_OPEN_FILES else MOST_OPEN_FILES
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))


def most_workers() -> int:
    """How many children's pipes this process can hold open and wait on."""
    if sys.platform == "win32":
        return 60
    in_use = len(os.listdir("/dev/fd")) + _SPARE_FILES  # noqa: PTH208
    return max(1, (limit_on("NOFILE") or MOST_OPEN_FILES) - in_use)


def limit_memory(size: int) -> None:
    """Keep this process from using more bytes than this, and from leaving a core dump."""
    if sys.platform == "win32":
        add_to_job(_kernel32.GetCurrentProcess(), size)
        return
    limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_AS: size, resource.RLIMIT_FSIZE: size}
    for limit, most in limits.items():
        with suppress(ValueError, OSError):
            resource.setrlimit(limit, (most, most))


def add_to_job(process: int, memory: int = 0) -> None:
    """On Windows, have a process killed when this one ends, and crash without a dialogue box."""
    if sys.platform == "win32":
        kill_on_close, no_dialogue, limits_memory, extended_limits = 0x2000, 0x400, 0x100, 9
        flags = kill_on_close | no_dialogue | (limits_memory if memory else 0)
        limits = struct.pack("<16xI92xQ24x", flags, memory)  # JOBOBJECT_EXTENDED_LIMIT_INFORMATION
        job = _kernel32.CreateJobObjectW(None, None)  # it is closed by the end of this process
        _kernel32.SetInformationJobObject(job, extended_limits, limits, len(limits))
        _kernel32.AssignProcessToJobObject(job, ctypes.c_void_p(process))


@contextmanager
def on_one_core() -> Iterator[None]:
    """Keep this process, and the children that it starts, on its present core. Linux only."""
    if sys.platform != "linux" or (core := ctypes.CDLL(None).sched_getcpu()) < 0:
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, or fewer if its cgroup has a quota of CPU time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas(root)])


def _quotas(root: Path) -> Iterator[int]:
    """The quotas, in cores, of this process's cgroup and those above it, in version 2 or 1."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        # In a container, the top of the mounted tree is its own group, whatever its path.
        for level in (own := Path(group.lstrip("/")), *own.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with suppress(OSError, ValueError):  # no quota is "max", or −1
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0:
                    yield ceil(quota / period)
