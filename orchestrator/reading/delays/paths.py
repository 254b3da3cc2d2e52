"""Tells apart the hosts in one log. The delays of one say nothing of another's."""

import re

import numpy as np

from orchestrator.reading.context import listed
from orchestrator.reading.delays.columns import Delays
from orchestrator.reading.tables.names import word_set
from orchestrator.reading.tables.table import Table

UNLIKE = 1.5
"""Hosts differ if their median delays do by this factor."""

_OF_A_HOST = word_set("host hostname target destination dest dst server ip url")
_BESIDE = word_set("name address addr remote")
_ADDRESS = re.compile(
    r"\d{1,3}(\.\d{1,3}){3}(:\d+)?|[0-9a-f:]*::[0-9a-f:]*|(https?://|www\.)\S+"
    r"|([\w-]+\.)+(com|net|org|edu|io|local|example)"
)


def names_hosts(table: Table, k: int) -> bool:
    """Going by the column's name, or by its cells."""
    words, cells = set(table.names[k].words), table.sample[k]
    is_named = bool(words & _OF_A_HOST) and words <= _OF_A_HOST | _BESIDE
    return is_named or 2 * sum(bool(_ADDRESS.fullmatch(c.strip())) for c in cells) > len(cells)


def check_one_path(table: Table, delays: Delays) -> None:
    """Ask which host, if their delays differ or one never answers. Like ones are pooled."""
    reading, seconds = table.reading, delays.seconds[delays.packets]
    for k in (k for k in range(len(table.names)) if names_hosts(table, k)):
        labels, which = table.labels(k)
        which = which[delays.packets]
        counts = np.bincount(which, minlength=len(labels))
        hosts = [n for n in np.argsort(-counts, kind="stable").tolist() if counts[n] and labels[n]]
        if not 1 < len(hosts) <= len(seconds) / 3:
            continue
        answers = (seconds[(which == n) & (seconds > 0)] for n in hosts[:100])
        medians = [float(np.median(own)) if len(own) else 0.0 for own in answers]
        named = listed(labels[n] for n in hosts)
        if max(medians) > UNLIKE * min(medians) and not reading.trusts("sheet"):
            problem = f"{table.title(k)} has several hosts with unlike delays: {named}"
            problem += " (--trust pools them)"
            raise reading.choice(problem, "where", [{table.label(k): labels[n]} for n in hosts])
        reading.note(f"Pooled the {len(hosts)} hosts in {table.title(k)}: {named}.")
