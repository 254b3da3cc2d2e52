"""A study's verdict, the words for it, and how often its intervals hold."""

from dataclasses import replace

import numpy as np
import pytest

from nodes.vehicle.metrics import Metrics
from orchestrator import load_scenario, load_study, study
from orchestrator.engines.inline import Platoon
from orchestrator.planning.plan import make_plan
from orchestrator.runs.rest import SettlingState
from orchestrator.studies.batch import RunResult
from orchestrator.studies.coverage import least_runs
from orchestrator.studies.intervals import Moments, intervals_of_a_case
from orchestrator.studies.statistics import RunningSums
from orchestrator.wording import of_studies as wording
from orchestrator.wording.study_tables import table_of_study

from support import SAMPLES, constant, python_trigger

SMALL = {"platoon.followers": 3, "duration": 30}


def said(result):
    account = wording.text_of_study(result.summary)
    return " ".join([account.verdict, *account.warnings, *account.remarks])


def test_a_wave_that_has_not_reached_the_tail_is_not_stable():
    [case] = study(None, {"duration": 10, **constant(0.5)}, runs=5).cases
    assert (case.chi_growth, case.verdict) == ("stable", "unstable")


def test_collisions_lead_and_choose_the_worst_case():
    result = study("emergency-stop", runs=5, vary={"link.loss": [0, 0.3, 1, 0.6]})
    assert max(result.summary["cases"], key=wording.severity)["settings"] == {"link.loss": 1}
    assert said(result).startswith("Cars collided")
    assert "With link.loss = 1 they did in 5 of 5 runs" in said(result)
    assert [wording.outcome(result.cases[n].summary) for n in (0, 2)] == ["stable", "collided"]


def test_cars_that_collide_are_never_stable():
    result = study(None, SMALL | {"leader.steps": [[5, -6]]}, runs=5)
    assert (result.cases[0].growth, result.cases[0].verdict) == ("stable", "collided")
    assert "Stable" not in said(result)
    assert "no_reversing" in said(result)


def test_a_row_shows_the_pair_that_decided_it():
    vary = {"link.delay.max": [0.05, 0.2, 0.25, 0.3, 0.5]}
    result = study(None, {"duration": 30}, runs=4, vary=vary)
    headings, rows, _ = table_of_study(result.summary)
    verdicts = [row[headings.index("verdict")] for row in rows]
    assert {"stable", "unstable", "undecided"} == set(verdicts)
    for verdict, row in zip(verdicts, rows, strict=True):
        low, high = map(float, row[headings.index("95% CI of\nsquared gain")].split("–"))
        assert verdict == ("unstable" if low > 1 else "stable" if high <= 1 else "undecided")


def test_user_code_that_draws_random_numbers_has_a_spread():
    keys = python_trigger("return np.random.random() < 0.04", "import numpy as np")
    [case] = study(None, SMALL | keys | constant(0.1) | {"tick": 0.01}, runs=5).cases
    low, high = case.pairs[-1].interval
    assert high - low > 0.002


@pytest.mark.parametrize("burst", [{"length": 20}, {"duration": 4}])
def test_no_verdict_until_a_rare_silence_could_have_been_seen(burst):
    result = study(None, SMALL | {"link.burst": {"rate": 0.02} | burst}, runs=5)
    assert result.cases[0].verdict == "undecided"
    assert {pair.interval for pair in result.cases[0].pairs} == {None}
    assert f"at least {result.cases[0].least_runs} runs" in said(result)


def test_a_string_that_has_not_come_to_rest_is_not_stable():
    """The first pair is decided. The second has no gain yet, as the wave has not reached it."""
    scenario = load_scenario(None, SMALL | {"platoon.followers": 2})
    metrics, gains = np.zeros(3, Metrics.dtype), np.array([[0.5, np.nan]] * 4)
    verdicts = []
    for behind in (0.0, np.inf):
        highest = np.array([[0.5, behind]] * 4)
        rest = SettlingState(
            0, metrics, gains, gains, highest, np.zeros(2, int), is_settled=not behind
        )
        (sums := RunningSums(2)).add(
            [RunResult(metrics, np.zeros((1, 3)), rest, rest, 30.0, 20.0)], scenario
        )
        verdicts.append(sums.describe(scenario, least_runs=1)["growth"])
    assert verdicts == ["stable", "undecided"]


def test_a_car_that_never_settles_behind_one_that_did_is_unstable():
    keys = {"platoon.followers": 1, "platoon.controller": "linear-acc", "platoon.sensor_delay": 1.2}
    [case] = study(None, keys, runs=1).cases
    assert (case.pairs[0].unsettled, case.verdict) == (1, "unstable")


def test_an_earlier_releases_verdict_is_marked():
    assert "An earlier release judged" in said(load_study(SAMPLES / "study-1"))


@pytest.fixture(scope="module")
def skewed_gains():
    """Squared χ gains of a run cut so short that the tail's vary over orders of magnitude."""
    plan = make_plan(load_scenario(None, {"duration": 10, "link.delay.max": 0.5}))
    assert least_runs(plan) <= 5
    nodes = tuple(replace(node, log_interval=plan.duration) for node in plan.nodes)
    platoons = (Platoon(nodes, replace(plan.network, run=run)) for run in range(400))
    energies = np.array([p.advance(plan.duration).metrics["chi_energy"] for p in platoons])
    return energies[:, 1:] / energies[:, :-1]


@pytest.mark.parametrize("runs", [5, 20, 100])
def test_intervals_cover_skewed_gains(skewed_gains, runs):
    studies = np.random.default_rng(1).choice(skewed_gains, (runs, 400))
    low, high = Moments.of(studies).intervals(intervals_of_a_case(15))
    mean = skewed_gains.mean(axis=0)
    assert ((low <= mean) & (mean <= high)).all(axis=1).mean() >= 0.95


def test_running_moments_are_those_of_all_samples_at_once():
    samples = np.random.default_rng(0).lognormal(size=(30, 4))
    running = Moments.empty((4,))
    for sample in [*samples, np.full(4, np.nan)]:
        running.add(sample)
    np.testing.assert_allclose(running.intervals(4), Moments.of(samples).intervals(4), rtol=1e-9)
