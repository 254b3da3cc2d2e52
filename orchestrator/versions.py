"""The versions of our code and of the libraries that can change a result."""

import os
import sys
from functools import cache
from hashlib import sha256
from pathlib import Path

VERSION = "0.2.0"

_PACKAGES = ("network", "nodes", "orchestrator")


def versions() -> dict[str, str]:
    """Our version, Python's, and those of the libraries that draw the delays and compile."""
    import llvmlite
    import numpy

    libraries = {module.__name__: module.__version__ for module in (numpy, llvmlite)}
    python = sys.version.split()[0]
    return {"platoon-cosim": VERSION, **libraries, "numba": _numba_version(), "python": python}


@cache
def _numba_version() -> str:
    """Found without importing Numba, which is slow."""
    from importlib.metadata import version

    return getattr(sys.modules.get("numba"), "__version__", None) or version("numba")


@cache
def source_digest() -> str:
    """A digest of our source files, which tells apart two trees that carry the same version."""
    root, digest = Path(__file__).parent.parent, sha256()
    for package in _PACKAGES:
        for folder, subfolders, names in os.walk(root / package):
            # A wheel has the examples inside the package, and a checkout has not.
            subfolders[:] = sorted(set(subfolders) - {"examples", "__pycache__"})
            prefix = Path(folder).relative_to(root).as_posix()
            for name in sorted(name for name in names if name.endswith((".py", ".c", ".h"))):
                text = Path(folder, name).read_bytes().replace(b"\r", b"")
                digest.update(f"{prefix}/{name}\0".encode() + text)
    return digest.hexdigest()[:12]
