"""Keeps machine code on disk, in the first place that can be written to."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path

import nodes
from nodes.system.resources import cache_folders

_SUFFIX, _DIGEST = ".kernel", 32
LEASE_SECONDS = 3.0
"""The seconds after which a lease that is not renewed has expired."""


def read(name: str) -> bytes | None:
    """What was kept under this name, unless it is missing or damaged."""
    for folder in _folders():
        with suppress(OSError):
            kept = (folder / f"{name}{_SUFFIX}").read_bytes()
            if sha256(kept[_DIGEST:]).digest() == kept[:_DIGEST]:
                return kept[_DIGEST:]
    return None


def write(name: str, content: bytes) -> None:
    """Keep a file, in place of any whose name differs only after the last hyphen."""
    cause = ""
    for folder in _folders():
        path, partial = folder / f"{name}{_SUFFIX}", folder / f"{name}.{os.getpid()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(sha256(content).digest() + content)
            partial.replace(path)
        except OSError as error:
            cause = error.strerror or str(error)
            with suppress(OSError):
                partial.unlink()
            continue
        versions = folder.glob(f"{name.rpartition('-')[0]}-*{_SUFFIX}")
        for outdated in set(versions) - {path}:
            with suppress(OSError):
                outdated.unlink()
        return
    _complain(cause)


class Lease:
    """Of many processes that lack the same code, one compiles it and the others then find it.

    Entering waits while another process holds the lease and keeps renewing it. Unlike a lock, it
    expires when its holder is suspended. At worst, two processes compile it.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._held: Path | None = None

    def __enter__(self) -> None:
        for folder in _folders():
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                self._held = _take(folder / f"{self._name}.lease")
                return

    def renew(self) -> None:
        """Call this several times a second."""
        if held := self._held:
            with suppress(OSError):
                os.utime(held)

    def __exit__(self, *_: object) -> None:
        if self._held:
            with suppress(OSError):
                self._held.unlink()


def _take(lease: Path) -> Path:
    seen, deadline = None, 0.0
    while True:
        with suppress(FileExistsError):
            lease.touch(exist_ok=False)
            return lease
        with suppress(FileNotFoundError):
            if (renewed := lease.lstat().st_mtime_ns) != seen:
                seen, deadline = renewed, time.monotonic() + LEASE_SECONDS
            elif time.monotonic() > deadline:
                lease.unlink()
                continue
            time.sleep(0.05)


@cache
def _complain(cause: str) -> None:
    print(
        f"The compiled kernel cannot be kept ({cause}), so it will be compiled again. It goes in "
        f"the first of {', '.join(map(str, _folders()))} that takes it; NUMBA_CACHE_DIR names "
        "another folder.",
        file=sys.stderr,
    )


def _folders() -> Iterator[Path]:
    package = Path(nodes.__file__).parent
    own = f"platoon-cosim-{sha256(bytes(package)).hexdigest()[:8]}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own)
    yield package / "machine" / "__pycache__"
    yield from cache_folders(own)
