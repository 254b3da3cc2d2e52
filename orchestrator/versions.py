"""The versions that decide a result."""

import sys
from functools import cache
from hashlib import sha256
from pathlib import Path

VERSION = "0.2.0"

_PACKAGES = ("network", "nodes", "orchestrator")


def versions() -> dict[str, str]:
    """Our version, Python's, and those of the libraries that draw the delays and compile."""
    from importlib.metadata import version

    import numpy

    numba = getattr(sys.modules.get("numba"), "__version__", None) or version("numba")
    python = sys.version.split()[0]
    return {"platoon-cosim": VERSION, "numpy": numpy.__version__, "numba": numba, "python": python}


@cache
def source_digest() -> str:
    """Tells two trees of our code apart, where both carry the same version."""
    root, digest = Path(__file__).parent.parent, sha256()
    paths = (path for name in _PACKAGES for path in (root / name).rglob("*"))
    for path in sorted(paths, key=Path.as_posix):
        name = path.relative_to(root)
        # A wheel has the examples inside the package, and a checkout has not.
        if path.suffix in (".py", ".c", ".h") and "examples" not in name.parts:
            digest.update(f"{name.as_posix()}\0".encode() + path.read_bytes().replace(b"\r", b""))
    return digest.hexdigest()[:12]
