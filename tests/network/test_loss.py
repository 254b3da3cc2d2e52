from itertools import groupby

import numpy as np
import pytest

from network.loss import Outages, TimedBursts
from orchestrator import InputError, load_scenario
from orchestrator.scenario.vehicles import every_vehicle

from support import assert_identical, constant, simulate

MANY = {"trigger.kind": "periodic", "trigger.mati": 0.01, "link.mode": "broadcast"}
MANY |= {"duration": 600, "platoon.followers": 2, "log.interval": 10}


def losses(keys):
    lost = simulate(MANY | keys).packets["fate"] == "lost"
    return lost.mean(), np.mean([len(list(run)) for is_lost, run in groupby(lost) if is_lost])


def test_no_loss_is_the_lossless_run():
    harmless = {"link.loss": 0, "link.burst": {"rate": 0.3, "length": 2, "loss": 0}}
    assert_identical(
        simulate(), simulate(harmless | {"link.outages": [[90, 99]], "link.timeout": 1})
    )


@pytest.mark.parametrize("mode", ["acknowledged", "broadcast", "ideal-reset"])
def test_total_loss_is_acc_from_the_second_follower_on(mode):
    deaf = simulate({"link.loss": 1, "link.mode": mode})
    acc = simulate({"platoon.controller": "acc", "vehicle.1.controller": "cacc"})
    for name, values in deaf.signals.items():
        np.testing.assert_array_equal(values, acc.signals[name])
    assert deaf.summary["grew"]
    all_acc = simulate({"platoon.controller": "acc"})
    np.testing.assert_array_equal(
        all_acc.gains, simulate({"link.loss": 1, "link.first": "delayed"}).gains
    )


def test_rates_and_burst_lengths_match_their_settings():
    assert losses({"link.loss": 0.2}) == pytest.approx((0.2, 1.25), rel=0.03)
    assert losses({"link.burst": {"rate": 0.15, "length": 6}}) == pytest.approx((0.15, 6), rel=0.08)
    both = {"link.loss": 0.1, "link.burst": {"rate": 0.2, "length": 4, "loss": 0.5}}
    assert losses(both)[0] == pytest.approx(0.8 * 0.1 + 0.2 * 0.5, rel=0.05)


@pytest.mark.parametrize("period", [0.01, 0.1])
def test_a_burst_in_seconds_lasts_as_long_at_any_packet_rate(period):
    """Between two packets, a burst may end and another begin."""
    stays_bad = 0.2 + 0.8 * np.exp(-period / (0.8 * 0.25))
    keys = {"link.burst": {"rate": 0.2, "duration": 0.25}, "trigger.mati": period}
    assert losses(keys) == pytest.approx((0.2, 1 / (1 - stays_bad)), rel=0.12)


def test_bursts_in_seconds_depend_on_neither_the_packets_nor_the_windows():
    keys = MANY | {"duration": 30, "link.burst": {"rate": 0.3, "duration": 0.02}}
    every = simulate(keys | {"trigger.miet": 0.001, "trigger.mati": 0.001}).packets
    bad = set(np.round(every["sent"][every["fate"] == "lost"], 3))
    keys |= {"link.mode": "acknowledged", "link.timeout": 0.07}
    packets = (acknowledged := simulate(keys)).packets
    lost = packets["fate"] == "lost"
    assert lost.tolist() == [time in bad for time in np.round(packets["sent"], 3)]
    np.testing.assert_array_equal(np.diff(packets["sent"]) > 0.06, lost[:-1])
    assert_identical(acknowledged, simulate(keys | {"clock.window": 0.13}))


def test_outages_start_in_the_steady_state_and_join_where_they_overlap():
    fixed, bursts = np.array([[7, 9], [2, 8], [3, 4], [11, 12]]), TimedBursts(0.3, 5.0)
    assert Outages(fixed, None).through(20).tolist() == [[2, 9], [11, 12]]
    runs = (Outages(fixed[:0], (bursts, np.random.default_rng(n))) for n in range(1000))
    assert np.mean([run.through(1)[0, 0] == 0 for run in runs]) == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize(
    ("burst", "words"),
    [
        ({}, "link.burst.length: is missing"),
        ({"length": 2, "duration": 1}, "either length, in packets, or duration"),
        ({"duration": 1, "loss": 0.5}, "loses every packet"),
    ],
)
def test_a_burst_has_a_length_or_a_duration(burst, words):
    with pytest.raises(InputError, match=words):
        load_scenario(None, {"link.burst": {"rate": 0.1} | burst})


def test_an_outage_loses_what_is_sent_in_it_and_an_acknowledged_sender_times_out():
    keys = {"link.outages": [[5.3, 6.5]], "link.timeout": 0.3, "platoon.followers": 2}
    packets = simulate(keys).packets
    lost = packets["fate"] == "lost"
    np.testing.assert_array_equal(lost, (packets["sent"] >= 5.3) & (packets["sent"] < 6.5))
    np.testing.assert_allclose(np.diff(packets["sent"])[lost[:-1]], 0.3)


def test_after_a_time_out_the_rule_compares_with_what_the_receiver_holds():
    """u has settled during the outage, so only a sender that knows of its losses tries again."""
    keys = {
        "leader.steps": [[0, 1]],
        "link.outages": [[0, 20]],
        "trigger.mati": 5,
        **constant(0.05),
    }
    run = simulate(keys)
    assert run.signals["u_hat"][np.searchsorted(run.time, 20.11), 2] == pytest.approx(1, abs=1e-6)


def test_stale_data_is_dropped_and_fresh_data_taken_up_again():
    keys = {"link.outages": [[7, 9]], "platoon.fallback_after": 0.5, "log.interval": 0.001}
    run = simulate(keys)
    heard = run.packets[(run.packets["sender"] == 1) & (run.packets["fate"] == "delivered")]
    stale, back = (
        heard["sent"][heard["sent"] < 7][-1] + 0.5,
        heard["arrived"][heard["sent"] >= 9][0],
    )
    during = (run.time > 6) & (run.time < 10)
    dropped = run.time[during][run.signals["u_hat"][during, 2] == 0]
    assert (dropped[0], dropped[-1]) == pytest.approx((stale, back), abs=1e-3)
    assert len(dropped) == pytest.approx(1000 * (back - stale), abs=1)


def test_a_slow_link_changes_only_the_cars_behind_it():
    keys = {"platoon.followers": 5}
    usual, slow = simulate(keys), simulate(keys | {"vehicle.2.link.delay.max": 0.5})
    same = (usual.signals["chi"] == slow.signals["chi"]).all(axis=0)
    assert same.tolist() == [True, True, True, False, False, False]


def test_one_link_can_have_bursts_of_the_other_kind():
    keys = {"link.burst": {"rate": 0.1, "duration": 0.5}, "vehicle.2.link.burst.length": 3}
    bursts = [car.link.burst for car in every_vehicle(load_scenario(None, keys))[1:3]]
    assert [(it.rate, it.duration, it.length) for it in bursts] == [
        (0.1, 0.5, None),
        (0.1, None, 3),
    ]
