from dataclasses import replace

import numpy as np
import pytest

from orchestrator import load_scenario
from orchestrator.certificate import sharp
from orchestrator.certificate.links import links_of
from orchestrator.planning.links import Laws
from orchestrator.theory.cycle import Cycle
from orchestrator.theory.pair import CarPair
from orchestrator.theory.riccati import UnboundedError, check
from orchestrator.theory.stores import find_stores

from support import constant


def pair_and_link(keys):
    scenario = load_scenario(None, keys)
    return CarPair.of(scenario.platoon), links_of(scenario, Laws())[-1]


def above_exact(keys):
    pair, link = pair_and_link(keys)
    proof = sharp.prove(pair, link)
    assert proof.method == "any-trigger"
    return proof.headway / sharp.prove(pair, link.periodic()).headway - 1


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
    proven = sharp.prove(*pair_and_link(constant(0.1525) | timers)).headway
    exact = sharp.prove(
        *pair_and_link(constant(0.1525) | {"trigger": {"mati": period, "miet": period}})
    )
    assert exact.method == "exact"
    assert exact.headway <= proven < 1.02 * exact.headway


def test_a_long_time_out_counts():
    lossy = constant(0.02) | {"link.loss": 0.1}
    soon, late = (sharp.prove(*pair_and_link(lossy | {"link.timeout": t})) for t in (0.02, 1.0))
    assert late.headway > 1.3 * soon.headway


def test_the_check_refuses_what_is_no_proof():
    pair, link = pair_and_link({})
    cycle = Cycle(pair, link.channel)
    stores = find_stores(cycle)

    def holds(cycle, stores):
        try:
            return np.linalg.eigvalsh(check(cycle, stores)[1]).max() < 0
        except UnboundedError:
            return False

    assert holds(cycle, replace(stores, headway=stores.headway * 1.01))
    assert not holds(cycle, replace(stores, headway=0.596))  # just below the exact boundary
    assert not holds(cycle, replace(stores, headway=0.05))
    assert not holds(cycle, replace(stores, freed=stores.freed * 0.9))
    assert not holds(replace(cycle, channel=link.channel.with_mati(0.205)), stores)
    assert not holds(replace(cycle, channel=replace(link.channel, loss=0.02)), stores)


def test_in_the_papers_model_a_constant_delay_costs_nothing():
    """The receiver gets u as it is on arrival, so the samples are merely shifted."""
    proven = sharp.prove(*pair_and_link(constant(0.18) | {"link.mode": "ideal-reset"})).headway
    exact = sharp.prove(*pair_and_link(constant(0) | {"trigger.kind": "periodic"})).headway
    assert exact <= proven < 1.01 * exact
