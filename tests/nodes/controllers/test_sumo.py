"""Against SUMO's own results, which benchmarks/sumo_agreement.py saved."""

import json

import numpy as np
import pytest

from support import SAMPLES, simulate

CASES = {case["name"]: case for case in json.loads((SAMPLES / "sumo.json").read_text())}


def difference(case, changes=None):
    speeds = simulate(case["scenario"] | (changes or {})).signals["speed"]
    return np.abs(speeds[:, case["vehicles"]].T - case["speeds"]).max()


@pytest.mark.parametrize("name", CASES)
def test_speeds_match_sumo(name):
    assert difference(CASES[name]) < 0.005


@pytest.mark.parametrize("name", ["cacc", "path"])
def test_a_false_delay_of_10_ms_would_show(name):
    assert difference(CASES[name], {"link.delay.value": 0.01}) > 0.005
