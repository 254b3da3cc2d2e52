"""Makes folders and writes files, so that none is overwritten by accident or left half written."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from nodes.system import resources
from orchestrator.errors import InputError, describe


def fresh_folder(parent: str, name: str) -> Path:
    """Make a new folder such as runs/demo-20261218-140509, never one that already exists."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    with refusing_os_errors("Choose another place with --out."):
        Path(parent).mkdir(exist_ok=True)
        for attempt in count(1):
            folder = Path(parent, stem if attempt == 1 else f"{stem}-{attempt}")
            try:
                folder.mkdir()
                break
            except FileExistsError:
                continue
    return folder


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other commands from writing to it meanwhile."""
    with ExitStack() as stack:
        with refusing_os_errors("Choose another folder with --out."):
            folder.mkdir(parents=True, exist_ok=True)
            if not stack.enter_context(resources.lock(folder)):
                raise InputError(
                    f"{folder} is being written by another command. Choose another with --out."
                )
        yield


def check_target(path: Path, force: bool) -> None:
    """Refuse a path that is a folder or in no folder, or that exists unless `force` is set."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another name, or add --force to replace it.")
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: no such folder. Make it, or choose another path.")


@contextmanager
def writing(path: Path, force: bool = True) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` only if writing it succeeds."""
    check_target(path, force)
    partial = path.with_name(f".partial-{os.urandom(4).hex()}{path.suffix}")
    try:
        yield partial
        resources.replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def copy_files(sources: list[Path], folder: Path) -> list[Path]:
    """Copy the files into a folder. Copy none if a file with other contents would be replaced."""
    targets = {folder / source.name: source.read_bytes() for source in sources}
    for target, content in targets.items():
        if target.exists() and target.read_bytes() != content:
            raise InputError(f"{target} exists. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for target, content in targets.items():
        with writing(target) as partial:
            partial.write_bytes(content)
    return list(targets)


def read_json(path: Path, what: str, newest_format: int) -> dict[str, Any]:
    """Read a result's JSON file, and check its version. `what` is the kind, such as "run"."""
    try:
        content: dict[str, Any] = json.loads(path.read_bytes())
        version = int(content["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path.parent} is not a {what} folder: it has no {path.name}.") from None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise damaged(path, what) from None
    if version > newest_format:
        raise InputError(
            f"{path} has format {version}, and this release reads up to {newest_format}. "
            "Upgrade platoon-cosim."
        )
    return content


def damaged(path: Path, what: str) -> InputError:
    """The error for a file of a saved run or study that cannot be read."""
    return InputError(
        f"{path} is damaged, or another program's. Restore it, or repeat the {what} in another "
        "folder."
    )


@contextmanager
def refusing_os_errors(advice: str) -> Iterator[None]:
    """Turn an operating system error into an `InputError` that ends in this advice."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{describe(error)}. {advice}") from None
