from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from orchestrator import load_scenario
from orchestrator.certificate.criteria import TESTS, apply
from orchestrator.certificate.kinds import pair_kinds
from orchestrator.planning.links import DelayLawCache
from orchestrator.theory.dissipation import SendCycle
from orchestrator.theory.pair import CarPair
from orchestrator.theory.riccati import UnboundedError, _grouped, _groups_needed, check
from orchestrator.theory.storage import find_storage

from support import constant


def pair_and_link(keys):
    scenario = load_scenario(None, keys)
    return CarPair.of(scenario.platoon), pair_kinds(scenario, DelayLawCache())[-1]


def prove(pair, link):
    test, bounds = apply(TESTS, pair, link)
    return SimpleNamespace(method=test.method, headway=bounds.stable_from)


def above_exact(keys):
    pair, link = pair_and_link(keys)
    proof = prove(pair, link)
    assert proof.method == "any-trigger"
    return proof.headway / prove(pair, link.periodic()).headway - 1


@pytest.mark.parametrize(
    ("keys", "most"),
    [
        ({}, 0.01),
        (constant(0.05), 0.01),
        ({"link.delay": {"law": "exponential", "rate": 28, "max": 0.18}}, 0.01),
        ({"link.delay.max": 0.18}, 0.01),
        ({"link.mode": "broadcast", "trigger.miet": 0.055}, 0.01),
        ({"link.loss": 0.1}, 0.06),
        ({"link.loss": 0.3, "trigger.mati": 0.1}, 0.06),
    ],
)
def test_it_is_close_to_the_exact_boundary(keys, most):
    assert 0 <= above_exact(keys) < most


@pytest.mark.parametrize("seed", range(8))
def test_it_is_never_below_the_exact_boundary(seed):
    random = np.random.default_rng(seed)
    longest = random.uniform(0.01, 0.2)
    values = random.uniform([0.05, 0, 0.1, 0.6], [0.5, 0.3, 0.8, 1.5])
    keys = {
        "platoon": dict(zip(["actuator_lag", "damping", "kp", "kd"], values, strict=True)),
        "trigger.mati": round(longest + random.uniform(0.01, 0.3), 3),
        "link.delay": {"law": "uniform", "min": random.uniform(0, longest), "max": longest},
        "link.loss": random.uniform(0, 0.3) * (seed % 2),
    }
    if seed == 7:
        keys["link.burst"] = {"rate": 0.1, "length": 2, "loss": 0.7}
    assert above_exact(keys) >= 0


@pytest.mark.parametrize(("tick", "period"), [(0.001, 0.153), (0.05, 0.2)])
def test_a_busy_link_counts_up_to_the_next_tick(tick, period):
    timers = {"tick": tick, "trigger": {"mati": 0.1, "miet": 0.0}}
    proven = prove(*pair_and_link(constant(0.1525) | timers)).headway
    exact = prove(*pair_and_link(constant(0.1525) | {"trigger": {"mati": period, "miet": period}}))
    assert exact.method == "exact"
    assert exact.headway <= proven < 1.02 * exact.headway


@pytest.mark.parametrize(
    "rare", [{"link.loss": 1e-12}, {"link.burst": {"rate": 1e-9, "length": 20}}]
)
def test_negligible_losses_hardly_move_the_proof(rare):
    without = prove(*pair_and_link({})).headway
    assert prove(*pair_and_link(rare)).headway == pytest.approx(without, rel=1e-3)


def test_rare_bursts_still_count():
    assert 0 <= above_exact({"link.burst": {"rate": 1e-4, "length": 5}}) < 0.1


def test_the_chance_of_a_burst_covers_a_trigger_that_lingers_in_bursts():
    channel = pair_and_link({"link.burst": {"rate": 1e-3, "length": 5}})[1].channel
    in_bursts, between = 1e-3 * channel.mati, (1 - 1e-3) * channel.miet
    assert 1 < channel.burst_probability_bound / (in_bursts / (in_bursts + between)) < 2


def test_a_long_tail_does_not_hide_the_error_of_grouping_delays():
    delays, weights = np.array([0.001, 0.03, 10.0]), np.array([0.5, 0.5 - 1e-9, 1e-9])
    assert len(_grouped(delays, weights, _groups_needed(delays, weights))[0]) == 3


def test_a_long_time_out_counts():
    lossy = constant(0.02) | {"link.loss": 0.1}
    soon, late = (prove(*pair_and_link(lossy | {"link.timeout": t})) for t in (0.02, 1.0))
    assert late.headway > 1.3 * soon.headway


def test_the_check_refuses_what_is_no_proof():
    pair, link = pair_and_link({})
    cycle = SendCycle(pair, link.channel)
    storage = find_storage(cycle)

    def holds(cycle, storage):
        try:
            return np.linalg.eigvalsh(check(cycle, storage)[1]).max() < 0
        except UnboundedError:
            return False

    assert holds(cycle, replace(storage, headway=storage.headway * 1.01))
    assert not holds(cycle, replace(storage, headway=0.596))  # just below the exact boundary
    assert not holds(cycle, replace(storage, headway=0.05))
    assert not holds(cycle, replace(storage, when_idle=storage.when_idle * 0.9))
    assert not holds(replace(cycle, channel=link.channel.with_mati(0.205)), storage)
    assert not holds(replace(cycle, channel=replace(link.channel, loss=0.02)), storage)


def test_in_the_papers_model_a_constant_delay_costs_nothing():
    """The receiver gets u as it is on arrival, so the samples are merely shifted."""
    proven = prove(*pair_and_link(constant(0.18) | {"link.mode": "ideal-reset"})).headway
    exact = prove(*pair_and_link(constant(0) | {"trigger.kind": "periodic"})).headway
    assert exact <= proven < 1.01 * exact
