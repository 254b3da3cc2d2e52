"""XML that none of our formats took."""

from orchestrator.reading.formats.shared.xml import root_of
from orchestrator.reading.source import Source
from orchestrator.reading.tables.table import Table


def recognises(source: Source) -> bool:
    """An element that closes, unlike a header such as `<time>,<speed>`."""
    return root_of(source) is not None and any(mark in source.head for mark in ("</", "/>", "<?"))


def read(source: Source) -> Table:
    """Always an error."""
    raise source.reading.error(
        f"is XML with the root <{root_of(source)!s:.40}>. We read GPX, TCX and SUMO's output; "
        "export others as CSV."
    )
