"""Writes into a result folder, and removes or replaces only what the program itself wrote.

A file may be replaced only if the manifest lists it and its digest still matches. One that has been
edited is kept, and renamed if its name is needed. Any other file is never touched.
"""

import json
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from nodes.system.resources import LOCK_FILE
from orchestrator.errors import InputError
from orchestrator.progress import tell
from orchestrator.storage import folders, unlisted
from orchestrator.storage.layout import MANIFEST, STUDY, is_of_report
from orchestrator.storage.manifest import (
    Digests,
    add_to_manifest,
    digest,
    read_manifest,
    write_manifest,
)

_EDITED_DIGEST = "unknown"
"""Stands for the digest of a file that was edited in a folder with no manifest."""


@contextmanager
def open_result(path: Path, summary_name: str) -> Iterator["ResultFolder"]:
    """Make and lock the folder of a result whose summary is, for example, study.json."""
    with folders.locked(path):
        try:
            yield ResultFolder(path, summary_name)
        finally:
            with suppress(OSError):  # compacting the manifest is optional
                if (saved := read_manifest(path)) is not None:
                    present = {n: d for n, d in saved[1].items() if _exists(path / n)}
                    write_manifest(path, saved[0], present)


class ResultFolder:
    """One result's folder. Files are named by their paths within it, with forward slashes."""

    def __init__(self, path: Path, summary_name: str) -> None:
        self.path, self._summary_name = path, summary_name
        self._digests: Digests = {}
        self._has_manifest = False
        self.existing_summary: str | None = None
        if manifest := read_manifest(path):
            (self.existing_summary, self._digests), self._has_manifest = manifest, True
        elif recognised := unlisted.recognise(path):  # a result of a release that wrote no manifest
            self.existing_summary, names = recognised
            self._digests = {
                name: _EDITED_DIGEST if unlisted.looks_edited(path / name) else digest(path / name)
                for name in names
            }

    @property
    def names(self) -> list[str]:
        """The files that the program wrote, though some may since have been edited or removed."""
        return [
            name for name in self._digests if not Path(name).anchor and ".." not in Path(name).parts
        ]

    def is_unedited_output(self, name: str) -> bool:
        """Whether the file is there, exactly as the program wrote it."""
        path = self.path / name
        if name not in self._digests or path.is_symlink() or not path.is_file():
            return False
        return self._digests[name] in (None, digest(path))

    def is_user_file(self, name: str) -> bool:
        """Whether the file is there, and the user made or edited it."""
        return _exists(self.path / name) and not self.is_unedited_output(name)

    def make_room(self, force: bool, names: Collection[str], studies: Iterable[str] = ()) -> None:
        """Prepare for a new result with these files. With `force`, an earlier one is removed.

        `studies` are the folders of any studies within it. Nothing is removed if a check fails.
        """
        if self.existing_summary not in (None, self._summary_name):
            raise InputError(
                f"{self.path} holds another kind of result. Choose another folder with --out."
            )
        if not force and self._is_occupied():
            effect = (
                "replace the result in it"
                if self.existing_summary
                else "write beside what is in it"
            )
            raise InputError(
                f"{self.path} is not empty. Choose another folder with --out, or add --force to "
                f"{effect}."
            )
        self._check_free(names)
        for name in studies:
            if (study := ResultFolder(self.path / name, STUDY)).existing_summary == STUDY:
                study.remove(lambda _: True)
        self.remove(lambda name: name not in names or self.is_unedited_output(name))
        for name in names:
            self._set_aside(name)

    def _check_free(self, names: Iterable[str]) -> None:
        """Refuse if a file that the program never wrote is in the way of one of these."""
        for name in (*names, *([] if self.existing_summary else [MANIFEST])):
            path = self.path / name
            above = (self.path / parent for parent in Path(name).parents)
            in_the_way = [parent for parent in above if _exists(parent) and not parent.is_dir()]
            if _exists(path) and name not in self._digests:
                in_the_way.append(path)
            if in_the_way:
                raise InputError(
                    f"{in_the_way[0]} is in the way, and is not part of an earlier result, so it "
                    "is left alone. Move it away, or choose another folder."
                )

    def remove(self, is_chosen: Callable[[str], bool]) -> None:
        """Remove the unedited output that `is_chosen` accepts, and folders that this empties."""
        self._record({})
        root = self.path.resolve()
        # The summary is removed first, so that a partly removed result cannot be loaded.
        for name in sorted(self._digests, key=lambda name: name != self._summary_name):
            path = self.path / name
            if not (_exists(path) and path.parent.resolve().is_relative_to(root)):
                continue
            if not is_chosen(name):
                continue
            if not self.is_unedited_output(name):
                tell(f"{path} has been edited, so it is kept.")
                continue
            path.unlink()
            with suppress(OSError):
                for parent in Path(name).parents[:-1]:
                    (self.path / parent).rmdir()
        self._digests = {n: d for n, d in self._digests.items() if _exists(self.path / n)}
        write_manifest(self.path, self._summary_name, self._digests)

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """A temporary file, which becomes the file `name` once it is whole."""
        self._clear_the_way(name)
        with folders.writing(self.path / name) as partial:
            yield partial
            self._record({name: digest(partial)})

    @contextmanager
    def writing_gradually(self, names: Collection[str]) -> Iterator[None]:
        """List files that the caller writes gradually, so that a crash leaves none unlisted.

        Any report in the folder would be out of date, and is removed.
        """
        self._remove_report()
        for name in names:
            self._clear_the_way(name)
        self._record(dict.fromkeys(names))
        try:
            yield
        finally:
            with suppress(OSError):  # on a full disk, they stay listed as being written
                paths = {name: self.path / name for name in names}
                self._record({name: digest(path) for name, path in paths.items() if path.exists()})
                ResultFolder(self.path, self._summary_name)._remove_report()  # rereads the manifest

    def write_files(self, files: Mapping[str, bytes | Path]) -> None:
        """Write each file from its contents, or as a copy of another."""
        for name, content in files.items():
            with self.writing(name) as partial:
                if isinstance(content, Path):
                    shutil.copyfile(content, partial)
                else:
                    partial.write_bytes(content)

    def write_json(self, name: str, content: Mapping[str, Any]) -> None:
        """Write strict JSON, which has no NaN."""
        self.write_files({name: f"{json.dumps(content, indent=2, allow_nan=False)}\n".encode()})

    def _remove_report(self) -> None:
        if names := {
            name for name in self._digests if is_of_report(name) and self.is_unedited_output(name)
        }:
            self.remove(names.__contains__)

    def _is_occupied(self) -> bool:
        if self.existing_summary:
            return any(map(self.is_unedited_output, self._digests)) or _exists(
                self.path / self.existing_summary
            )
        return any(path.name != LOCK_FILE for path in self.path.iterdir())

    def _clear_the_way(self, name: str) -> None:
        self._check_free([name])
        self._set_aside(name)
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)

    def _set_aside(self, name: str) -> None:
        """Rename a file of this name that the user has edited, such as to scenario.edited.toml."""
        path = self.path / name
        if not self.is_user_file(name):
            return
        marks = ("edited" if n == 1 else f"edited-{n}" for n in count(1))
        new_paths = (path.with_name(f"{path.stem}.{mark}{path.suffix}") for mark in marks)
        new_path = next(candidate for candidate in new_paths if not _exists(candidate))
        path.rename(new_path)
        tell(f"{path} has been edited, so it is kept as {new_path.name}.")

    def _record(self, digests: Digests) -> None:
        self._digests |= digests
        if self._has_manifest:
            add_to_manifest(self.path, digests)
        else:
            write_manifest(self.path, self._summary_name, self._digests)
            self._has_manifest, self.existing_summary = True, self._summary_name


def _exists(path: Path) -> bool:
    return path.is_symlink() or path.exists()
