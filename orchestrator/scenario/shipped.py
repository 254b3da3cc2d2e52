"""The scenarios that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries these folders inside the package, and a checkout has them beside it.
_HOME = _PACKAGE if (_PACKAGE / "configs" / "demo.toml").exists() else _PACKAGE.parent
FOLDER, EXAMPLES = _HOME / "configs", _HOME / "examples"

DEMO = FOLDER / "demo.toml"


def shipped() -> dict[str, Path]:
    """The file of each shipped scenario, by its name, such as "demo" or "paper/uniform-55"."""
    paths = sorted(FOLDER.rglob("*.toml"), key=lambda path: (len(path.parts), path))
    return {path.relative_to(FOLDER).with_suffix("").as_posix(): path for path in paths}


def description(path: Path) -> str:
    """A shipped scenario's description, which is the comment on its first line."""
    return path.read_text(encoding="utf-8").splitlines()[0].lstrip("# ")
