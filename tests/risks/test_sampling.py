"""Tilted draws, once weighted, have the laws of the links that runs use."""

import numpy as np
import pytest

from network.link import NO_ARRIVAL, delay_blocks
from network.loss import are_in_outage
from network.units import SECOND
from orchestrator import load_scenario
from orchestrator.risks.exploring import Explorer
from orchestrator.risks.intervals import estimate
from orchestrator.risks.sampler import EstimateSettings, Sampler
from orchestrator.risks.tilts import Mixture

PACKETS, RUNS = 8, 4000
TIMES = (np.arange(PACKETS) * 0.037 * SECOND).astype(np.int64)


def figures(delays):
    """By run: a loss, two in a row, a loss after an arrival, and a delay above 40 ms."""
    lost = delays == NO_ARRIVAL
    late = delays[:, 3] > 0.04 * SECOND
    return np.c_[lost[:, 2], lost[:, 3] & lost[:, 4], ~lost[:, 0] & lost[:, 5], late]


@pytest.mark.parametrize(
    "link",
    [
        {"loss": 0.2, "delay": {"law": "exponential", "rate": 30.0, "max": 0.2}},
        {"loss": 0.1, "burst": {"rate": 0.3, "length": 4, "loss": 0.7}},
        {"loss": 0.05, "burst": {"rate": 0.25, "duration": 0.08}},
    ],
)
def test_weights_undo_the_tilts(link):
    keys = {"platoon.followers": 2, "duration": 1.0, "trigger.kind": "periodic", "link": link}
    sampler = Sampler(
        load_scenario(None, keys),
        EstimateSettings(tilted_packets=PACKETS, packets_before_braking=(1, 1, 1)),
    )
    guesses = Explorer(sampler, 2, np.random.default_rng(0)).guesses(12)
    plain = Mixture.even([0 * guesses.tilts[0]])
    mixture = Mixture.of([(guesses, 0.7), (plain, 0.3)])
    groups, drawn_bins = sampler.draw(mixture, range(RUNS // sampler.group_size), PACKETS)
    weights = np.exp(sampler.variables.log_weights(drawn_bins, mixture))
    tilted = np.concatenate([group.delays[1, 2] for group in groups])
    for row, rows in zip(
        tilted, (it for g in groups for it in g.bursts.get((1, 2), ())), strict=False
    ):
        row[are_in_outage(rows, TIMES)] = NO_ARRIVAL

    [plan] = sampler.plan.network.links
    true = np.array([next(delay_blocks(plan, 0, run))[:PACKETS] for run in range(RUNS // 2)])
    for run, row in enumerate(true):
        row[are_in_outage(plan.outage_plan.in_run(0, run).through(SECOND), TIMES)] = NO_ARRIVAL
    assert weights.min() < 0.05
    assert weights @ figures(tilted) / weights.sum() == pytest.approx(
        figures(true).mean(0), abs=0.035
    )


def test_one_heavy_weight_establishes_nothing():
    log_weights, hits = np.full(8000, -20.0), np.ones(8000, bool)
    assert estimate(log_weights, hits, 8).is_established
    log_weights[0] += 8
    assert not estimate(log_weights, hits, 8).is_established


def test_runs_of_one_group_count_once():
    hits = np.arange(8000) < 160
    assert estimate(np.zeros(8000), hits, 8).effective_size == pytest.approx(20)
