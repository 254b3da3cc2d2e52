"""The figures were derived apart from this code, from two million sampled packets."""

from pathlib import Path

import numpy as np
import pytest

from orchestrator import certify, load_scenario
from orchestrator.certificate.criteria import exact_test
from orchestrator.certificate.kinds import pair_kinds
from orchestrator.planning.links import DelayLawCache
from orchestrator.theory import lateness
from orchestrator.theory.exact import ACCURACY, Periodic
from orchestrator.theory.pair import CarPair

from support import constant, shared

TEN_HZ = {"trigger.mati": 0.1}
BROADCAST = TEN_HZ | {"link.mode": "broadcast"}


def periodic(keys):
    scenario = load_scenario(None, keys | {"trigger.kind": "periodic", "platoon.followers": 2})
    return exact_test(CarPair.of(scenario.platoon), pair_kinds(scenario, DelayLawCache())[-1])


def least_headway(keys):
    return periodic(keys).needed_headway.value


def log(milliseconds, **keys):
    Path("log.csv").write_text("delay (ms)\n" + "\n".join(map(str, milliseconds)))
    return {"link.delay": {"law": "measured", "file": "log.csv", "cutoff": 5.0, **keys}}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, 0.597),
        (constant(0.05), 0.643),
        ({"link.delay": {"law": "exponential", "rate": 28, "max": 0.18}}, 0.612),
        ({"link.delay.max": 0.18}, 0.721),
        ({"link.loss": 0.1}, 0.646),
        (TEN_HZ | {"link.loss": 0.3}, 0.573),
        (TEN_HZ | {"link.burst": {"rate": 0.3, "length": 5}}, 0.826),
        (BROADCAST | {"link.delay.max": 0.5}, 0.819),
        (
            TEN_HZ
            | constant(0)
            | {"link.loss": 0.2, "platoon": {"actuator_lag": 0.5, "damping": 0}},
            0.536,
        ),
    ],
)
def test_least_headway(keys, expected):
    assert least_headway(keys) == pytest.approx(
        expected, abs=5e-3 if "link.burst" in keys else 1e-3
    )


@pytest.mark.parametrize(("replay", "expected"), [(False, 0.500), (True, 0.683)])
def test_a_real_ping_log(replay, expected):
    file = str(shared("data/delays/ping_cellular_drive.txt"))
    law = {"law": "measured", "file": file, "round_trip": True, "replay": replay}
    assert least_headway(BROADCAST | {"link.delay": law}) == pytest.approx(expected, abs=1e-3)


def test_the_worst_gain_is_above_that_of_any_sine():
    """For which a run gives 0.9994."""
    test = periodic(constant(0.05) | {"platoon.headway": 0.637})
    assert test.peak_gain.value == pytest.approx(1.0006, abs=1e-4)


def test_a_long_replay_of_a_chain_agrees_with_the_chain():
    """The two are computed in quite different ways."""
    random, bad, delays = np.random.default_rng(1), False, []
    for _ in range(20_000):
        bad = random.random() < (0.5 if bad else 0.125)
        delays.append(9000 if random.random() < (0.8 if bad else 0.05) else random.uniform(0, 300))
    bursts = {"link.burst": {"rate": 0.2, "length": 2, "loss": 0.8}, "link.loss": 0.05}
    chain = least_headway(BROADCAST | bursts | {"link.delay.max": 0.3})
    assert least_headway(BROADCAST | log(delays, replay=True)) == pytest.approx(chain, rel=4e-3)


@pytest.mark.parametrize(
    "rare",
    [
        {"link.loss": 1e-12},
        {"link.burst": {"rate": 1e-9, "length": 100}},
        {"link.burst": {"rate": 1e-15, "length": 1e6}},
    ],
)
def test_negligible_losses_move_no_boundary(rare):
    keys = {"link.mode": "broadcast", "trigger.mati": 0.5, "link.delay.max": 0.3}
    assert periodic(keys | rare).headway_bounds == pytest.approx(
        periodic(keys).headway_bounds, rel=1e-6
    )


@pytest.mark.parametrize("limit", ["_MAX_POINTS", "_MAX_PRODUCTS", "_MAX_PERIODS"])
def test_a_limit_on_work_widens_the_bounds_to_hold_the_answer(limit, monkeypatch):
    keys = {"trigger.mati": 1.0, "link.burst": {"rate": 0.001, "length": 5}}
    scenario = load_scenario(None, keys | {"link.mode": "broadcast", "link.delay.max": 0.3})
    arguments = CarPair.of(scenario.platoon), pair_kinds(scenario, DelayLawCache())[-1].channel, 1.0
    true = Periodic(*arguments).needed_headway.value
    monkeypatch.setattr(lateness, limit, 12)
    limited = Periodic(*arguments)
    assert abs(limited.needed_headway.value / true - 1) > ACCURACY
    assert limited.headway_bounds[0] < true < limited.headway_bounds[1]


def test_a_resonance_that_a_replayed_pattern_shifts_is_on_the_grid():
    test = periodic(BROADCAST | log([5, 5, 5, 5, 90], replay=True) | {"platoon.kp": 7.0})
    grid = test.frequencies[(test.frequencies > 21) & (test.frequencies < 24)]
    highest = test.forms(np.linspace(21, 24, 400)).least_headways().max()
    assert test.forms(grid).least_headways().max() > 0.98 * highest


def test_a_logs_losses_and_order_count():
    delays = [20] * 16 + [9000] * 4
    drawn, kept, replayed = (
        least_headway(BROADCAST | log(delays, **keys))
        for keys in ({}, {"losses": False}, {"replay": True})
    )
    assert drawn == pytest.approx(least_headway(BROADCAST | constant(0.02) | {"link.loss": 0.2}))
    assert kept == pytest.approx(least_headway(BROADCAST | constant(0.02)))
    assert replayed > 1.1 * drawn


def test_losing_every_other_packet_halves_the_rate():
    halved = least_headway(constant(0.05))
    alternating = {"link.burst": {"rate": 0.5, "length": 1}}
    # The phase of the pattern is not known, so the input cannot keep step with it.
    for link in (log([50, 9000] * 5, replay=True), constant(0.05) | alternating):
        assert 0.98 * halved < least_headway(BROADCAST | link) < halved


@pytest.mark.parametrize("keys", [{"platoon.controller": "acc"}, {"link.loss": 1.0}])
def test_a_car_that_hears_nothing_needs_the_root_of_two_over_kp(keys):
    result = certify(None, keys | {"platoon.damping": 0, "platoon.kp": 0.3})
    assert (result.status, result.method) == ("unstable", "exact")
    assert result.min_headway == pytest.approx((2 / 0.3) ** 0.5, rel=2e-4)


def test_a_sharp_resonance_is_not_missed():
    keys = constant(0.02) | {"platoon.kp": 8.0, "tick": 1e-4, "trigger": {"mati": 1e-4, "miet": 0}}
    s = 1j * np.linspace(2.7, 2.9, 200_001)
    d, feedback = s * (s + 0.1) * (0.1 * s + 1), 8.0 + 0.7 * s
    passed = np.abs((feedback + d * np.exp(-0.02005 * s)) / (d + feedback))
    expected = np.sqrt(np.max((passed**2 - 1) / s.imag**2))
    assert least_headway(keys | {"link.mode": "broadcast"}) == pytest.approx(expected, rel=1e-4)


def continuous(delay, **car):
    """As good as a continuous link."""
    fast = {"tick": 1e-4, "trigger": {"mati": 1e-4, "miet": 0}, "link.mode": "broadcast"}
    return fast | constant(delay) | {"platoon": {"damping": 0, **car}}


@pytest.mark.parametrize(
    ("dead_time", "expected"),
    [
        (0.0, [0.243, 0.385, 0.547, 0.6725, 0.779, 0.961]),
        (0.2, [0.252, 0.400, 0.568, 0.699, 0.811, 1.002]),
    ],
)
def test_the_dead_time_table(dead_time, expected):
    delays = 0.02, 0.05, 0.1, 0.15, 0.2, 0.3
    found = [least_headway(continuous(delay, actuator_delay=dead_time)) for delay in delays]
    assert found == pytest.approx(expected, abs=1e-3)
    acc = certify(None, continuous(0, actuator_delay=dead_time, controller="acc"))
    assert acc.min_headway == pytest.approx(3.162, abs=1e-3)


def test_a_sensor_delay_makes_the_loop_depend_on_the_headway():
    keys = continuous(0.1, actuator_delay=0.1, sensor_delay=0.2) | {"trigger.kind": "periodic"}
    least = certify(None, keys).min_headway

    def peak(h):
        s = 1j * np.geomspace(1e-2, 30, 20_000)
        loop, late = (0.2 + 0.7 * s) * np.exp(-0.1 * s) / (s**2 * (0.1 * s + 1)), np.exp(-0.2 * s)
        return np.abs((loop * late + np.exp(-0.1 * s)) / (1 + h * s + loop * (late + h * s))).max()

    assert peak(least) <= 1 < peak(0.998 * least)


def test_a_dead_time_can_make_the_loop_itself_unstable():
    """The margin is the phase margin over the crossover frequency."""
    s = 1j * np.linspace(0.1, 3, 100_000)
    loop = (0.2 + 0.7 * s) / (s * (s + 0.1) * (0.1 * s + 1))
    crossover = np.abs(np.abs(loop) - 1).argmin()
    margin = np.angle(-loop[crossover]) / s[crossover].imag
    for share, is_stable in ((0.999, True), (1.001, False)):
        scenario = load_scenario(None, {"platoon.actuator_delay": share * margin})
        assert CarPair.of(scenario.platoon).is_stable == is_stable


def test_a_very_slow_loop_is_not_lost_in_rounding():
    """As ω → 0, with the mean age θ and g = α/kp, the boundary is h² = 2θg + (gT/h)²/12."""
    test = periodic({"platoon": {"actuator_lag": 100, "damping": 100, "kp": 0.01}})
    needed = test.forms(np.geomspace(3e-7, 1e-6, 20)).least_headways()
    age, g = 0.1275, 100 / 0.01
    assert needed**2 == pytest.approx(g * (age + (age**2 + 0.2**2 / 12) ** 0.5), rel=1e-3)


@pytest.mark.parametrize("kp", [0.2, 0.2 + 1e-4])
def test_a_headway_at_which_a_weight_is_exactly_zero_is_judged_like_its_neighbours(kp):
    """Without damping that headway is √(2/kp). At kp = 0.2, it is the first that is tried."""
    pair = {"platoon.damping": 0, "platoon.actuator_lag": 0.4, "platoon.kp": kp}
    test = periodic(BROADCAST | constant(0.02) | pair)
    slow = np.geomspace(3e-6, 1e-4, 500)
    assert test.forms(slow).least_headways().max() < test.needed_headway.value < 0.6
