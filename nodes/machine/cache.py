"""Keeps machine code on disk, in the first place that can be written to."""

import fcntl
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path

import network
import nodes

_SUFFIX, _DIGEST = ".kernel", 32


def read(name: str) -> bytes | None:
    """What was kept under this name for today's sources, unless it is missing or damaged."""
    for folder in _folders():
        with suppress(OSError):
            kept = (folder / _file(name)).read_bytes()
            if sha256(kept[_DIGEST:]).digest() == kept[:_DIGEST]:
                return kept[_DIGEST:]
    return None


def write(name: str, content: bytes) -> None:
    """Keep it, in place of what earlier sources left. If no place takes it, say so once."""
    for folder in _folders():
        partial = folder / f"{_file(name)}.{os.getpid()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(sha256(content).digest() + content)
            partial.replace(folder / _file(name))
        except OSError:
            with suppress(OSError):
                partial.unlink()
            continue
        for outdated in set(folder.glob(f"{name}-*{_SUFFIX}")) - {folder / _file(name)}:
            with suppress(OSError):
                outdated.unlink()
        return
    _complain()


@contextmanager
def one_at_a_time(source: str) -> Iterator[None]:
    """Of many processes that miss the same code, one compiles it and the others then find it.

    They lock the code's source file, which unlike a place in the cache is sure to exist.
    """
    with Path(source if Path(source).is_file() else __file__).open() as lock:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@cache
def _complain() -> None:
    print(
        "The compiled kernel cannot be kept, so every command will compile it again: none of "
        f"{', '.join(map(str, _folders()))} can be written to. Set NUMBA_CACHE_DIR to a folder "
        "that can.",
        file=sys.stderr,
    )


def _folders() -> Iterator[Path]:
    package = Path(nodes.__file__).parent
    own = f"platoon-cosim-{sha256(bytes(package)).hexdigest()[:8]}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own)
    yield package / "machine" / "__pycache__"
    with suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", own)
    with suppress(OSError):
        # Others can write to the temporary folder, and what is read from it will be run.
        private = Path(tempfile.gettempdir(), f"{own}-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield private


def _file(name: str) -> str:
    return f"{name}-{source_checksum()}{_SUFFIX}"


@cache
def source_checksum() -> str:
    """Of all the files that machine code may be compiled from."""
    folders = (Path(str(package.__file__)).parent for package in (nodes, network))
    files = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]
