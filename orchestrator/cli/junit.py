"""Writes the file of `--junit`, so that a failed command never leaves an earlier result there."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from orchestrator.errors import explain
from orchestrator.storage.folders import check_target, writing
from orchestrator.wording.junit import TestCase, as_junit


@contextmanager
def junit_file(path: Path | None, suite: str, force: bool) -> Iterator[Callable[..., None]]:
    """Yield a function that writes test cases and warnings. Until then, the file has an error."""

    def write(cases: list[TestCase], warnings: list[str] | None = None) -> None:
        if path:
            with writing(path) as partial:
                partial.write_bytes(as_junit(suite, cases, warnings or ()))

    def write_error(cause: str) -> None:
        write([TestCase(suite, "the command runs", "error", cause)])

    if path:
        is_ours = path.is_file() and f'name="{suite}"'.encode() in path.read_bytes()
        check_target(path, force or is_ours)
    write_error("The command has not finished, or it was killed.")
    try:
        yield write
    except Exception as error:
        write_error(str(explain(error)))
        raise
