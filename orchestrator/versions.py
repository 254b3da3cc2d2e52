"""The versions that decide a result."""

import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

VERSION = "0.2.0"

_PACKAGES = ("network", "nodes", "orchestrator")


def versions() -> dict[str, str]:
    """Ours, Python's, and those of the libraries that draw the delays and compile the kernel."""
    libraries = {name: _version_of(name) for name in ("numpy", "numba")}
    return {"platoon-cosim": VERSION, **libraries, "python": sys.version.split()[0]}


def _version_of(library: str) -> str:
    if loaded := sys.modules.get(library):
        return str(loaded.__version__)
    # The name of its metadata says it too, and importlib.metadata is slow to import.
    spec = find_spec(library)
    site = Path(spec.origin).parents[1] if spec and spec.origin else Path()
    if len(found := list(site.glob(f"{library}-*.dist-info"))) == 1:
        return found[0].stem.removeprefix(f"{library}-")
    from importlib.metadata import version

    return version(library)


@cache
def source_digest() -> str:
    """Tells two trees of our code apart, where both carry the same version."""
    from hashlib import sha256

    root, digest = Path(__file__).parent.parent, sha256()
    for path in sorted(path for name in _PACKAGES for path in (root / name).rglob("*")):
        name = path.relative_to(root)
        # A wheel has the examples inside the package, and a checkout has not.
        if path.suffix in (".py", ".c", ".h") and "examples" not in name.parts:
            digest.update(f"{name}\0".encode() + path.read_bytes())
    return digest.hexdigest()[:12]
