"""The files of a loaded result, kept so that the result's `save` can copy them elsewhere."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from orchestrator.errors import InputError
from orchestrator.storage.layout import is_of_report
from orchestrator.storage.manifest import digest
from orchestrator.storage.results import ResultFolder, open_result


@dataclass(frozen=True)
class ResultFiles:
    """A result's files: in `folder`, or in `contents` if the folder was only a temporary one."""

    summary_name: str
    folder: Path | None
    summary_digest: str
    contents: Mapping[str, bytes] = field(default_factory=dict)

    @classmethod
    def of(cls, folder: Path, summary_name: str) -> Self:
        """The files in a folder, as it is now."""
        return cls(summary_name, folder.absolute(), digest(folder / summary_name))

    def in_memory(self, leaving_out: Collection[str] = ()) -> Self:
        """The same files, read into memory so that their folder can be deleted."""
        distinct: dict[bytes, bytes] = {}  # each case of a study has its copy of a long trace
        contents = {}
        for name in self._sources().keys() - set(leaving_out):
            content = self.read(name)
            contents[name] = distinct.setdefault(content, content)
        return replace(self, folder=None, contents=contents)

    def read(self, name: str) -> bytes:
        """One file's contents."""
        return (self.folder / name).read_bytes() if self.folder else self.contents[name]

    def check_unchanged(self) -> None:
        """Refuse to go on if the folder no longer holds the result that was loaded from it."""
        if self.folder is None:
            return
        path = self.folder / self.summary_name
        if not path.is_file() or digest(path) != self.summary_digest:
            raise InputError(f"{self.folder} has changed since it was loaded. Load it again.")

    def save(
        self,
        target: str | os.PathLike[str],
        force: bool,
        writers: Mapping[str, Callable[[Path], None]] | None = None,
    ) -> Path:
        """Copy the files to `target`. `writers` write, by name, any that were left out."""
        self.check_unchanged()
        path, sources, writers = Path(target), self._sources(), writers or {}
        if self.folder and path.resolve() == self.folder.resolve():
            return path
        with open_result(path, self.summary_name) as folder:
            folder.make_room(force, {*sources, *writers})
            for name, write in writers.items():
                with folder.writing(name) as partial:
                    write(partial)
            # The summary goes last, so that an interrupted copy cannot be loaded as a result.
            last = {self.summary_name: sources.pop(self.summary_name)}
            folder.write_files(sources | last)
        return path

    def _sources(self) -> dict[str, bytes | Path]:
        if self.folder is None:
            return dict(self.contents)
        names = {self.summary_name, *ResultFolder(self.folder, self.summary_name).names}
        paths = {name: self.folder / name for name in sorted(names) if not is_of_report(name)}
        return {name: path for name, path in paths.items() if path.is_file()}
