"""Reads a tabulated delay law: a CSV file of delays and their cumulative probabilities."""

from pathlib import Path
from typing import Any

import numpy as np

from network.tabulated import Tabulated
from orchestrator.errors import InputError
from orchestrator.reading.options import LONGEST_DELAY
from orchestrator.reading.text import read_text
from orchestrator.scenario.objects.distributions import LAW_HEADER

_LARGEST_FILE = 2**20


def read_tabulated(path: Path) -> Tabulated:
    """The law in a file. Raises InputError unless the file has exactly the expected layout."""
    header, *rows = read_text(path, largest=_LARGEST_FILE).split() or [""]
    try:
        delays, probabilities = np.array([row.split(",") for row in rows], dtype=float).T
    except ValueError:
        header = ""
    if header != LAW_HEADER:
        raise InputError(
            f'link.delay.file: a tabulated law needs {path} to have the line "{LAW_HEADER}" and '
            'then two numbers a line. For a log of delays, use law = "measured".'
        )
    rises = (np.diff(delays) >= 0).all() and (np.diff(probabilities) >= 0).all()
    spans = probabilities[0] == 0 and probabilities[-1] == 1
    if not (rises and spans and delays[0] >= 0 and delays[-1] <= LONGEST_DELAY):
        raise InputError(
            f"link.delay.file: in {path}, neither column may fall, the probabilities must run "
            f"from 0 to 1, and the delays must lie from 0 to {LONGEST_DELAY} s."
        )
    return Tabulated(delays, probabilities)


def summarise_tabulated(path: Path) -> dict[str, Any]:
    """The law's figures, under the keys of a delay log's summary. The packet counts are None."""
    law = read_tabulated(path)
    median, p99 = law.quantile(np.array([0.5, 0.99])).tolist()
    return {
        "format": "a distribution function",
        "delay": "column 'delay', in s",
        **dict.fromkeys(("count", "lost", "longest_burst")),
        "min": law.shortest,
        "median": median,
        "mean": float(np.diff(law.probabilities) @ (law.delays[1:] + law.delays[:-1]) / 2),
        "p99": p99,
        "max": law.longest,
        "notes": [],
    }
