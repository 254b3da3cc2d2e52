"""The output of ping, from any system and in any language, and of fping and irtt.

Its many patterns are slow to compile, so they are imported only for text that may be ping's.
"""

import re

from orchestrator.reading.source import Source
from orchestrator.reading.tables.table import Table


def recognises(source: Source) -> bool:
    """By the shapes of its lines."""
    if source.reading.edition == 1:
        from orchestrator.reading.first_edition import is_ping

        return is_ping(source.text)
    if not re.search(r"[=<%]| : |from|:$|PING", source.head, re.MULTILINE):
        return False
    from orchestrator.reading.formats.ping import output

    return output.recognises(source)


def read(source: Source) -> Table:
    """One row for each probe that was sent."""
    if source.reading.edition == 1:
        from orchestrator.reading.first_edition import read_ping

        return read_ping(source.text, source.reading)
    from orchestrator.reading.formats.ping import output

    return output.read(source)
