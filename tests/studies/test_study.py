import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from orchestrator import load_study, study

from support import (
    ROOT,
    SAMPLES,
    constant,
    platoon,
    platoon_json,
    sets,
    simulate,
)

SMALL = {"platoon.followers": 3, "duration": 30}


def test_statistics_are_those_of_the_replayed_runs():
    keys = {**SMALL, "link.delay.max": 0.3, "log.interval": 0.1}
    [case] = study(None, keys, runs=7, out="out").cases
    runs = [simulate({"run": k}, "out/case-1") for k in range(7)]
    gains = np.array([run.gains for run in runs])
    table = pd.read_csv("out/case-1/runs.csv", engine="pyarrow")
    np.testing.assert_array_equal(table.pivot(index="run", columns="vehicle", values="gain"), gains)
    for pair in case.pairs[1:]:
        seen = gains[:, pair.vehicle - 1]
        low, high = stats.t.interval(1 - 0.05 / 12, 6, np.mean(seen**2), stats.sem(seen**2))
        assert pair.mean_gain == pytest.approx(seen.mean(), rel=1e-12)
        assert pair.mean_squared_gain == pytest.approx(np.mean(seen**2), rel=1e-12)
        assert low - 2 * (high - low) < pair.interval[0] < low
        assert high < pair.interval[1] < high + 2 * (high - low)
        at_rest = [run.summary["rest"]["pairs"][pair.vehicle - 1] for run in runs]
        for key in ("acceleration_gain", "braking_gain"):
            mean = np.mean([figures[key] for figures in at_rest])
            assert getattr(pair, f"mean_{key}") == pytest.approx(mean, rel=1e-12)
        assert pair.min_gap == min(run.vehicles[pair.vehicle].min_gap for run in runs)
        rates = [run.vehicles[pair.vehicle - 1].packet_rate for run in runs]
        assert pair.packet_rate == pytest.approx(np.mean(rates))
    errors = np.mean([run.signals["spacing_error"] for run in runs], axis=0)
    np.testing.assert_allclose(case.time, runs[0].time)
    np.testing.assert_allclose(case.mean_spacing_error, errors, atol=1e-14)


def test_the_grid_and_the_verdicts():
    vary = "link.delay.max=0.05,0.5", "link.mode=acknowledged,broadcast"
    answer = platoon_json("study", "--runs", 8, *sets(SMALL), "--vary", vary[0], "--vary", vary[1])
    assert [(*case["settings"].values(), case["verdict"]) for case in answer["cases"]] == [
        (0.05, "acknowledged", "stable"),
        (0.05, "broadcast", "stable"),
        (0.5, "acknowledged", "unstable"),
        (0.5, "broadcast", "unstable"),
    ]


@pytest.mark.parametrize(
    ("keys", "verdict"),
    [({}, "undecided"), (constant(0.02), "stable"), ({"leader.steps": []}, "undecided")],
)
def test_one_run_decides_only_if_nothing_is_random(keys, verdict):
    assert study(None, SMALL | keys, runs=1).cases[0].verdict == verdict


def test_collisions_are_counted():
    keys = {"leader.steps": [[1, -9], [3, 0]], "platoon.headway": 0.1, **constant(1.0)}
    [case] = study(None, SMALL | keys, runs=3).cases
    assert (case.collisions, [pair.collisions for pair in case.pairs]) == (3, [0, 3, 3])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--vary", "platoon.kp=0.2,99"], "platoon.kp"),
        (["--vary", "platoon.kpp=1,2"], "Did you mean platoon.kp?"),
        (["--vary", "seed="], "study.vary"),
        (["--runs", "0"], "study.runs"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(options, said):
    assert said in platoon("study", *options, status=2).stderr
    assert not Path("studies").exists()


def test_a_format_1_study_opens_whole():
    saved = load_study(SAMPLES / "study-1")
    assert [case.verdict for case in saved.cases] == ["stable", "unstable"]
    for case in saved.cases:
        [again] = study(case.scenario, runs=case.runs).cases
        saved_gain = case.worst_pair.mean_squared_gain
        assert saved_gain == pytest.approx(again.worst_pair.mean_squared_gain, rel=1e-7)
        np.testing.assert_allclose(case.mean_spacing_error, again.mean_spacing_error, atol=1e-7)


@pytest.mark.slow
def test_the_paper_is_reproduced():
    assert "beyond the hard limit" in platoon("paper", "--out", "out").stdout
    summary = json.loads(Path("out/paper.json").read_text())
    laws = {law["scenario"]: law for law in summary["laws"]}
    assert len(laws) == 9
    for law in laws.values():
        assert law["modes"]["ideal-reset"]["verdict"] == law["printed"]["finding"]
        assert law["at_printed_gamma"]["holds"] == law["printed"]["holds"]
    least = laws["paper/uniform-55"]["least_headways"]
    assert list(least.values()) == pytest.approx([0.552, 0.599, 0.597], abs=1e-3)
    real = laws["paper/constant-180"]["modes"]["acknowledged"]
    assert (real["verdict"], round(real["largest_mean_gain"], 3)) == ("unstable", 1.022)
    assert [Path("out", name).stat().st_size > 10_000 for name in summary["figures"]] == [True] * 6
    assert "--force" in platoon("paper", "--out", "out", status=2).stderr


def test_a_study_compares_user_code_with_the_built_in():
    keys = SMALL | {"trigger.source": ROOT / "examples" / "c" / "trigger.c"}
    cases = study(
        None, keys, runs=2, vary={"trigger.kind": ["static", "c"], "seed": range(2)}
    ).cases
    assert cases[0].pairs == cases[2].pairs != cases[3].pairs
