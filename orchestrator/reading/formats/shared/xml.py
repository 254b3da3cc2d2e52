"""Walks an XML file element by element, safely, for the formats that are built on XML."""

import re
from xml.parsers import expat

from orchestrator.reading.source import Source
from orchestrator.reading.tables.table import Table

DEEPEST = 100

_COMMENT = re.compile(r"<!--.*?(-->|$)", re.DOTALL)
_ELEMENT = re.compile(r"<(?:[\w.-]+:)?([^\W\d][\w.-]*)")


def root_of(source: Source) -> str | None:
    """The name of the outermost element, in lower case; None if the file is not XML."""
    found = source.head.startswith("<") and _ELEMENT.search(_COMMENT.sub("", source.head))
    return found[1].lower() if found else None


class Points:
    """Gathers a row for each recorded point. Tags come in lower case, without a namespace."""

    names: tuple[str, ...]

    def __init__(self) -> None:
        self.rows: list[list[str]] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """An element opens."""

    def end(self, tag: str, text: str) -> None:
        """An element closes, with this text since the last tag."""

    def read(self, source: Source, kind: str) -> Table:
        """The table of all the file's points."""
        reading, depth, text = source.reading, 0, list[str]()

        def refuse_doctype(*_: object) -> None:
            raise reading.error("has a DOCTYPE, which may define XML entities. Remove it.")

        def start(name: str, attributes: dict[str, str]) -> None:
            nonlocal depth
            if (depth := depth + 1) > DEEPEST:
                raise reading.error(f"is nested more than {DEEPEST} deep, so it is not a drive.")
            text.clear()
            self.start(name.rpartition(":")[2].lower(), attributes)

        def end(name: str) -> None:
            nonlocal depth
            depth -= 1
            self.end(name.rpartition(":")[2].lower(), "".join(text).strip())
            text.clear()

        parser = expat.ParserCreate()
        parser.StartDoctypeDeclHandler = refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = text.append
        try:
            parser.Parse(source.text.lstrip(), True)
        except (expat.ExpatError, UnicodeError) as error:
            raise reading.error(f"is not well-formed XML: {error}. Export it again.") from None
        if not self.rows:
            raise reading.error(f"is {kind} with no recorded points.")
        return Table.of_rows(self.names, self.rows, reading, kind)
