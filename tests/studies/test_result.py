"""A study in a script or a notebook."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from orchestrator import load_study, report, study

SMALL = {"platoon.followers": 3, "duration": 30}
VARY = {"link.delay.max": [0.05, 0.9]}


@pytest.fixture(scope="module")
def grid():
    return study(None, SMALL, runs=4, vary=VARY)


def test_the_frames_agree_with_each_other(grid):
    runs, pairs, cases = map(grid.to_pandas, ("runs", "pairs", "cases"))
    assert list(runs)[:5] == ["case", "link.delay.max", "run", "vehicle", "gain"]
    assert len(runs) == 2 * 4 * 3
    means = runs.groupby(["link.delay.max", "vehicle"])["gain"].mean()
    np.testing.assert_allclose(means, pairs["mean_gain"], rtol=1e-12)
    assert (
        tuple(pairs.iloc[-1][["interval_low", "interval_high"]]) == grid.cases[1].pairs[2].interval
    )
    assert list(cases["verdict"]) == [case.verdict for case in grid.cases]


def test_a_saved_study_opens_and_resumes(grid):
    saved = load_study(grid.save("saved"))
    assert saved.summary == grid.summary
    pd.testing.assert_frame_equal(saved.to_pandas(), grid.to_pandas())
    more = study(None, SMALL, runs=5, vary=VARY, out="saved").to_pandas()
    pd.testing.assert_frame_equal(more[more["run"] < 4].reset_index(drop=True), grid.to_pandas())


def test_a_study_shows_its_verdicts(grid):
    assert "1 stable" in repr(grid)
    assert grid._repr_html_().count("<tr>") == 3
    assert grid.plot("sweep").axes[0].get_xlabel() == "link.delay.max"
    pyplot.close("all")
    assert load_study(report(grid).parent).summary == grid.summary
