"""The packet-level model, against ns-3's saved results and against closed forms."""

import json

import numpy as np
import pytest
from scipy import stats

from nodes.medium.physics import airtime
from orchestrator.planning.radio.simulation import (
    ROUGH_SIMULATION_EFFORT,
    Traffic,
    simulate_channel,
)

from support import SAMPLES

NS3 = json.loads((SAMPLES / "ns3.json").read_text())


def traffic(places=(0.0, 25.0), rate=10.0, density=0.0, **changes):
    usual = Traffic(places, (rate,) * len(places), density, 10.0, 300, 20.0, 0.001, False)
    return usual._replace(**changes)


@pytest.mark.parametrize("theirs", NS3, ids=lambda it: "-".join(map(str, it["setting"].values())))
def test_agrees_with_ns3(theirs):
    road = theirs["setting"]
    places = tuple(float(car * road["spacing"]) for car in range(road["platoon"])) or (0.0,)
    rate = float(road.get("platoon_rate", 0))
    radio = {"other_rate": road["rate"], "payload": road["bytes"], "power": road["power"]}
    ours = simulate_channel(traffic(places, rate, road["density"], **radio))
    assert ours.busy_ratio == pytest.approx(theirs["busy_ratio"], abs=0.03)
    assert ours.delivery(road["distances"], rate) == pytest.approx(theirs["delivery"], abs=0.025)
    assert 1000 * ours.mean_wait == pytest.approx(theirs["wait_ms"], rel=0.2, abs=0.02)


def test_an_empty_road_loses_only_to_fading():
    found, distances = simulate_channel(traffic()), np.array([25, 120, 200, 280, 400])
    loss = np.where(
        distances < 100, 47.86 + 20 * np.log10(distances), 87.86 + 38 * np.log10(distances / 100)
    )
    m = np.array([3, 1.5, 1, 1, 1])
    above_sensitivity = stats.gamma.sf(10 ** ((-85 - 20 + loss) / 10), m, scale=1 / m)
    assert found.delivery(distances, 10) == pytest.approx(above_sensitivity, abs=0.015)
    assert found.delivery(5000.0, 10) == 0
    assert found.busy_ratio == pytest.approx(2 * 10 * 496e-6, rel=0.01)


def test_a_delay_is_jitter_and_airtime_on_an_empty_road():
    assert airtime(300) == pytest.approx(496e-6)
    delays = simulate_channel(traffic(jitter=0.02), ROUGH_SIMULATION_EFFORT).delays
    assert delays.quantile(np.array([0, 0.5, 1])) == pytest.approx([5e-4, 0.0105, 0.0205], abs=4e-4)


def test_a_lone_sender_fits_one_frame_in_each_aifs_and_mean_back_off():
    found = simulate_channel(
        traffic(places=(0.0,), rate=1000.0, payload=1500), ROUGH_SIMULATION_EFFORT
    )
    cycle = airtime(1500) + 110e-6 + 7.5 * 13e-6
    assert found.replaced[1000] == pytest.approx(1 - 1 / (1000 * cycle), abs=0.01)
    assert found.busy_ratio == pytest.approx(airtime(1500) / cycle, abs=0.01)


def test_the_far_end_of_a_platoon_is_hidden_from_its_leader():
    found = simulate_channel(
        traffic(tuple(25.0 * car for car in range(16)), rate=50.0, density=100)
    )
    assert found.delivery(175.0, 50, from_leader=True) < found.delivery(175.0, 50) - 0.05


def test_capture_saves_most_near_packets():
    plain, capturing = (
        simulate_channel(traffic(density=200, captures=it), ROUGH_SIMULATION_EFFORT)
        for it in (False, True)
    )
    assert 1 - capturing.delivery(30.0, 10) < (1 - plain.delivery(30.0, 10)) / 3


def test_a_simulation_of_the_channel_repeats():
    one, other = (
        simulate_channel.__wrapped__(traffic(density=50), ROUGH_SIMULATION_EFFORT) for _ in range(2)
    )
    assert one.busy_ratio == other.busy_ratio
    np.testing.assert_array_equal(one.curve, other.curve)
