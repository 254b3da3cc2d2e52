"""Sweeps find every dangerous time of a run, so that one braking cannot hide another."""

import pytest
from risks.cases import TWO_BRAKINGS, assess

from orchestrator import load_scenario
from orchestrator.risks import tasks
from orchestrator.risks.sampler import EstimateSettings, Sampler
from orchestrator.risks.simulator import Simulator
from orchestrator.risks.sweeps import find_bursts, plan_sweeps
from orchestrator.risks.tilts import Mixture


def colliding_bursts(keys):
    sampler = Sampler(load_scenario("stop.toml", keys), EstimateSettings())
    sampler = sampler.with_settings(**tasks.count_packets(Simulator(sampler)))
    found = (find_bursts(Simulator(sampler), sweep)[0] for sweep in plan_sweeps(sampler))
    return [burst for bursts in found for burst in bursts if burst.collides]


def test_a_sweep_finds_a_braking_that_only_weak_brakes_make_dangerous():
    keys = {"link.loss": 0.01, "platoon.standstill_gap": 27.0}
    bursts = colliding_bursts(keys | {"vehicle.1.max_braking": {"normal": [7.0, 0.6]}})
    assert bursts
    assert all(burst.cars[1, "max_braking"] < 0 for burst in bursts)


def test_a_sweep_finds_the_start_that_needs_the_fewest_losses():
    """A braking just after a packet is the worst, and this one is written between two."""
    keys = {"link.loss": 0.01, "leader.steps": [[0.95, -6.0]], "platoon.standstill_gap": 3.0}
    bursts = colliding_bursts(keys)
    lengths = {burst.sweep.start_offset: len(burst.packets) for burst in bursts}
    assert (lengths[0], min(lengths.values())) == (8, 7)


def test_neighbouring_links_are_swept_together():
    """Here the second link's burst suffices, so the joint one needs no tilt of its own."""
    keys = {"link.loss": 0.01, "platoon.followers": 2, "vehicle.1.standstill_gap": 60.0}
    alone, *_, joint = colliding_bursts(keys | {"vehicle.2.standstill_gap": 15.0})
    assert (joint.vehicle, joint.sweep.edges) == (2, ((0, 1), (1, 2)))
    assert alone.dominates(joint)
    assert not joint.dominates(alone)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 3))])
def test_the_more_dangerous_of_two_brakings_is_found(seed):
    """Three losses suffice at the second, and the first needs four."""
    found = assess(TWO_BRAKINGS | {"seed": seed})
    assert found["probability"] == pytest.approx(0.005**3 + 0.005**4, rel=0.15, abs=0)
    assert found["collision"]["links"][0]["lost"] == pytest.approx([25.2, 25.4, 25.6])


@pytest.mark.slow
def test_an_interval_below_the_chance_of_one_known_collision_is_no_answer(monkeypatch):
    """Every tilt is kept to the first braking."""
    mixture_of = Mixture.of

    def blind(parts):
        mixture = mixture_of(parts)
        tilts = mixture.tilts.copy()
        tilts[:, :-1].reshape(len(tilts), 2, -1)[..., 20:] = 0
        return mixture._replace(tilts=tilts)

    monkeypatch.setattr(Mixture, "of", blind)
    found = assess(TWO_BRAKINGS)
    assert found["status"] == "not converged"
    assert found["interval"] is found["upper_bound"] is None
