"""The short cut for long columns of stamps, against the times that they were written from."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from orchestrator.reading.tables import grid
from orchestrator.reading.tables.stamps import parse_many_stamps

START = datetime(2023, 12, 31, 21, 59, 58)
SECONDS = np.arange(3000) * 4.25
SPELLINGS = {
    "ISO, with a fraction only where there is one": datetime.isoformat,
    "a zone": lambda t: f"{t:%F %T.%f}+01:00",
    "day first, with a comma": lambda t: f"{t:%d.%m.%Y %T,%f}"[:-3],
    "twelve hours, not padded": lambda t: f"{t:%-m/%-d/%Y %-I:%M:%S.%f %p}",
    "names, and the year last": lambda t: f"{t:%a %b %d %T.%f GMT %Y}",
    "dots": lambda t: f"{t:%Y.%m.%d_%H.%M.%S.%f}",
    "a clock alone": lambda t: f"{t:%T.%f}",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_long_column(trace, monkeypatch, spelling):
    monkeypatch.setattr(grid, "ARROW_ROWS", 1000)
    stamps = [SPELLINGS[spelling](START + timedelta(seconds=s)) for s in SECONDS]
    stamps[7], stamps[900] = "", "später"
    width = max(map(len, stamps))
    cells = np.array([list(stamp.encode().ljust(width)) for stamp in stamps], np.uint8)
    assert np.isnan(parse_many_stamps(cells).seconds).nonzero()[0].tolist() == [7, 900]
    found = trace("when;speed\n" + "".join(f"{stamp};20\n" for stamp in stamps))
    np.testing.assert_array_equal(found.recorded[0], np.delete(SECONDS, [7, 900]))
