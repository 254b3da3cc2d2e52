"""Temporary folders that do not outlast a child process, even one that crashes or is killed.

All of a child's temporary folders lie in one whose name its parent chose, and can remove.
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def new_name() -> str:
    """A folder name that no other user of the machine can guess."""
    return f"platoon-{os.urandom(8).hex()}"


_own_name = new_name()


def adopt(name: str) -> None:
    """Keep this process's folders under the name that its parent chose."""
    global _own_name
    _own_name = name


@contextmanager
def folder() -> Iterator[Path]:
    """A new, private folder, which is removed at the end of the `with` block."""
    (home := Path(tempfile.gettempdir(), _own_name)).mkdir(0o700, exist_ok=True)
    made = Path(tempfile.mkdtemp(dir=home))
    try:
        yield made
    finally:
        shutil.rmtree(made, ignore_errors=True)
        with suppress(OSError):  # unless others are in use
            home.rmdir()


def clear(name: str) -> None:
    """Remove what a child has left. Windows takes a moment to free an ended process's libraries."""
    with suppress(OSError):  # there may be no temporary folder at all
        home = Path(tempfile.gettempdir(), name)
        for attempt in range(20 if sys.platform == "win32" else 1):
            if home.exists():
                time.sleep(0.05 if attempt else 0)
                shutil.rmtree(home, ignore_errors=True)
