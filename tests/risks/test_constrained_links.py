"""Links that cannot lose any number of packets in a row: replayed logs, and bursts of one."""

from itertools import product

import numpy as np
import pytest
from risks.cases import STOP, assert_meets, assess

from orchestrator import load_scenario, run
from orchestrator.risks import search
from orchestrator.risks.sampler import EstimateSettings, RunGroup, Sampler
from orchestrator.risks.simulator import Simulator
from orchestrator.risks.worst_runs import _Descent

from support import write_columns

LOG = {"link.delay": {"law": "measured", "file": "log.csv", "replay": True, "trust": True}}


def write_log(gap, bad=np.nan):
    delays = np.array([20.0] * 9 + [bad] * gap + [20.0] * (15 - gap))
    write_columns("log.csv", delay_ms=delays)
    return delays


def collides(lost):
    summary = run("stop.toml", {"script.lost.0-1": list(lost)}, engine="inline").summary
    return bool(summary["collisions"] or summary["rest"]["collisions"])


def colliding_share(delays):
    """Over every start of the log, by ordinary runs."""
    is_lost = (np.resize(np.roll(np.isnan(delays), -n), 400) for n in range(len(delays)))
    return np.mean([collides(np.flatnonzero(it).tolist()) for it in is_lost])


def test_a_log_collides_only_if_one_of_its_starts_does():
    assert colliding_share(write_log(5)) == 0
    found = assess(LOG)
    assert (found["status"], found["pairs"][0]["gap_all_lost"] < 0) == ("no collision found", True)
    share = colliding_share(write_log(7))
    assert_meets(assess(LOG), share)


def test_a_start_that_the_search_misses_is_still_found(monkeypatch):
    monkeypatch.setattr(search, "MOST_ROUNDS", 0)
    write_columns("log.csv", delay_ms=[20.0] * 1000 + [np.nan] * 7 + [20.0] * 993)
    assert assess(LOG)["status"] != "no collision found"


def test_one_slow_packet_of_a_log_does_not_make_all_slow():
    write_log(1, bad=900.0)
    assert assess(LOG)["status"] == "no collision found"


@pytest.mark.parametrize("burst", [{"length": 1}, {"length": 3, "loss": 0.0}])
def test_bursts_lose_no_more_than_they_can(burst):
    assert not any(collides(range(first, 400, 2)) for first in (0, 1))
    assert assess({"link.burst": burst | {"rate": 0.1}})["status"] == "no collision found"


def test_the_descent_finds_the_worst_of_all_starts_on_two_links():
    random = np.random.default_rng(1)
    log = np.where(random.random(24) < 0.3, np.nan, random.integers(10, 90, 24))
    write_columns("log.csv", delay_ms=log)
    keys = LOG | {"platoon.followers": 2, "platoon.headway": 0.6}
    settings = EstimateSettings(
        fixed_start=True, tilted_packets=400, packets_before_braking=(9,) * 3
    )
    simulator = Simulator(Sampler(load_scenario(load_scenario(None, STOP), keys), settings))
    delays = np.where(np.isnan(log), -1, log * 10**6).astype(np.int64)
    replays = [np.resize(np.roll(delays, -n), (1, 400)) for n in range(24)]
    groups = (
        RunGroup(0, 1, 0, {}, {(0, 1): one, (1, 2): other}, {})
        for one, other in product(replays, repeat=2)
    )
    least = np.min([simulator.simulate(it).gaps[0] for it in groups], axis=0)
    descent = _Descent(simulator, 2)
    assert [descent.least_gap(n) for n in (1, 2)] == pytest.approx(least, abs=1e-6)
