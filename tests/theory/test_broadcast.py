"""The test for any trigger on a broadcast link, against oracles that share no code with it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import circulant, eigvalsh

from network.delays import Measured
from orchestrator import load_scenario
from orchestrator.certificate.criteria import TESTS, apply, exact_test
from orchestrator.certificate.kinds import pair_kinds
from orchestrator.planning.links import DelayLawCache
from orchestrator.theory.broadcast import enclose, lateness_moments, least_headway
from orchestrator.theory.discs import supremum
from orchestrator.theory.pair import CarPair

TEN_HZ = {"trigger.mati": 0.1}
BURSTS = {"link.burst": {"rate": 0.3, "length": 5}}
DEAD_TIMES = {"platoon.actuator_delay": 0.15, "platoon.sensor_delay": 0.1}


def pair_and_link(keys):
    scenario = load_scenario(None, {"link.mode": "broadcast"} | keys)
    return CarPair.of(scenario.platoon), pair_kinds(scenario, DelayLawCache())[-1]


def proven_and_exact(keys):
    pair, link = pair_and_link(keys)
    return least_headway(pair, link.channel), exact_test(pair, link).headway_bounds[1]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, 0.626),
        ({"link.delay.max": 0.18}, 0.761),
        (TEN_HZ | {"link.delay.max": 0.5}, 0.851),
        (TEN_HZ | {"link.loss": 0.3}, 0.594),
        (TEN_HZ | BURSTS, 0.887),
        (TEN_HZ | {"link.delay.max": 0, "link.loss": 0.2}, 0.472),
    ],
)
def test_figures_derived_apart_from_this_code(keys, expected):
    proven, exact = proven_and_exact(keys)
    assert exact < proven == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("seed", range(8))
def test_it_is_never_below_the_exact_boundary(seed):
    random = np.random.default_rng(seed)
    names = "actuator_lag", "damping", "kp", "kd", "actuator_delay", "sensor_delay"
    values = random.uniform([0.05, 0, 0.1, 0.6, -0.2, -0.2], [0.4, 0.3, 0.6, 1.5, 0.2, 0.2])
    keys = {
        "platoon": dict(zip(names, np.maximum(values, 0), strict=True)),
        "trigger.mati": round(random.uniform(0.02, 0.5), 2),
        "link.delay.max": random.uniform(0, 0.6),
        "link.loss": random.uniform(0, 0.3),
    }
    proven, exact = proven_and_exact(keys | (BURSTS if seed % 2 else {}))
    assert exact < proven < 1.5 * exact


def test_the_best_of_the_tests_that_apply_decides():
    def method(keys):
        return apply(TESTS, *pair_and_link({"link.delay.max": 0.0} | keys))[0].method

    assert method({}) == "any-trigger"
    assert method({"link.loss": 0.2}) == "broadcast"
    assert method({"link.loss": 0.2, "link.mode": "acknowledged"}) == "any-trigger"
    assert method({"trigger.mati": 60.0, "link.mode": "acknowledged"}) == "real-packet"


def lost_packets(keys, times, random, count):
    """By sample and packet. Bursts are by packet, or by the time between packets."""
    lost = random.random((count, len(times))) < keys.get("link.loss", 0)
    if burst := keys.get("link.burst"):
        share, bad = burst["rate"], random.random(count) < burst["rate"]
        for k, gap in enumerate(np.diff(times, prepend=0)):
            if "length" in burst:
                kept = 1 - 1 / (burst["length"] * (1 - share))
            else:
                kept = np.exp(-gap / (burst["duration"] * (1 - share)))
            bad = np.where(random.random(count) < kept, bad, random.random(count) < share)
            lost[:, k] |= bad
    return lost


def needed_headway(keys, gaps, samples=500, step=0.04, size=320):
    """The least headway for sends that are `gaps` steps apart, over all inputs on a circle.

    It is the largest eigenvalue of the mean of ‖χ‖² − ‖u‖², against ‖u'‖².
    """
    random, sent = np.random.default_rng(1), np.cumsum(np.resize(gaps, size))
    sent = np.append(0, sent[sent < size])
    s = 2j * np.pi * np.fft.rfftfreq(size, step)
    plant = s * (s + 0.1) * (0.1 * s + 1)
    feedback = (0.2 + 0.7 * s) * np.exp(-s * keys.get("platoon.actuator_delay", 0))
    late = np.exp(-s * keys.get("platoon.sensor_delay", 0))
    closed = plant + feedback * (late + 0.6 * s) / (1 + 0.6 * s)
    radio, sensor = (circulant(np.fft.irfft(it / closed)) for it in (plant, feedback * late))
    one = np.eye(size)
    middle, slope = (one + np.roll(one, 1, 1)) / 2, (np.roll(one, 1, 1) - one) / step

    delays = random.uniform(0, keys["link.delay.max"] / step, (samples, len(sent))).round()
    arrived = np.where(lost_packets(keys, sent * step, random, samples), 4 * size, sent + delays)
    arrived = np.hstack([arrived, arrived + size])
    held_from = np.minimum.accumulate(arrived[:, ::-1], axis=1)[:, ::-1][:, : len(sent) + 1]
    rises = np.cumsum(np.tile(radio, 3), axis=1) - np.tile(radio, 3)
    products, mean, held = rises.T @ rises, 0, 0
    for edges in held_from.astype(int):
        held += np.diff(np.diff(products[np.ix_(edges, edges)], axis=0), axis=1) / samples
        mean += np.diff(rises[:, edges], axis=1) / samples
    sensed, picks = sensor @ middle, one[sent]
    form = sensed.T @ sensed + 2 * sensed.T @ mean @ picks + picks.T @ held @ picks
    form -= middle.T @ middle
    return eigvalsh((form + form.T) / 2, slope.T @ slope + 1 / size)[-1] ** 0.5


SCHEDULES = {
    "in pairs": [5, 1],
    "in rows": [5] * 8 + [1] * 8,
    "modulated": [5] * 20 + [3] * 11 + [5] * 20 + [4] * 22,
    "random": np.random.default_rng(0).integers(3, 6, 100),
}


@pytest.mark.parametrize(
    "keys",
    [
        {"link.delay.max": 0.0},
        {"link.delay.max": 0.64, "link.loss": 0.2},
        {"link.delay.max": 0.08, "link.burst": {"rate": 0.2, "length": 3}},
        {"link.delay.max": 0.08, "link.burst": {"rate": 0.2, "duration": 0.4}},
        {"link.delay.max": 0.16} | DEAD_TIMES,
    ],
)
def test_no_schedule_needs_more_than_is_proven(keys):
    proven, exact = proven_and_exact(keys)
    assert needed_headway(keys, [5]) == pytest.approx(exact, rel=0.03)  # the oracle is sharp
    for name, gaps in SCHEDULES.items():
        assert needed_headway(keys, gaps, samples=200) < proven, name


def sampled_moments(times, delays):
    late = np.minimum.accumulate((times + delays)[:, ::-1], axis=1)[:, ::-1][:, 0] - times[0]
    return np.array([late.mean(), (late**2).mean()])


@pytest.mark.parametrize("keys", [{}, {"link.loss": 0.2}, BURSTS])
@pytest.mark.parametrize("is_replayed", [False, True])
def test_the_moments_are_those_of_sampled_packets(keys, is_replayed):
    random, times = np.random.default_rng(0), np.arange(100) * 0.2
    log = np.array([0.02, 0.03, 0.15, np.nan, np.nan, 0.01, 0.5 * (not is_replayed), 0.04])
    places = random.integers(8, size=(40_000, 1 if is_replayed else 100)) + np.arange(100)
    delays = np.nan_to_num(log, nan=np.inf)[places % 8]
    delays[lost_packets(keys, times, random, len(delays))] = np.inf
    channel = replace(pair_and_link(keys)[1].channel, law=Measured(log, is_replayed))
    assert lateness_moments(channel) == pytest.approx(sampled_moments(times, delays), rel=0.04)


@pytest.mark.parametrize("duration", [0.02, 0.2, 1.0])
@pytest.mark.parametrize("gaps", [[0.2], [0.01, 0.2], [0.1, 0.2, 0.2], [0.2, 0.2, 0.05]])
def test_the_moments_bound_bursts_in_seconds_on_any_schedule(duration, gaps):
    keys = {"link.burst": {"rate": 0.3, "duration": duration}, "link.delay.max": 0.0}
    times = np.append(0, np.cumsum(np.resize(gaps, 120)))
    lost = lost_packets(keys, times, np.random.default_rng(0), 3000)
    bounds = lateness_moments(pair_and_link(keys)[1].channel)
    assert (sampled_moments(times, np.where(lost, np.inf, 0)) < bounds).all()


def test_the_moments_are_rounded_up():
    m1, m2 = lateness_moments(pair_and_link({"link.delay.max": 0.1})[1].channel)
    assert 0.05 < m1 < 0.0501
    assert 0.01 / 3 < m2 < 0.01003 / 3
    keys = {"link.delay.max": 0.0, "link.burst": {"rate": 1e-9, "length": 1e6}}
    m1, m2 = lateness_moments(pair_and_link(keys)[1].channel)
    assert (m1, m2) == pytest.approx((0.2 * 1e-3, 0.04 * 2e3), rel=1e-4)


@pytest.mark.parametrize("keys", [{}, DEAD_TIMES, {"platoon.kp": 7.9}])
def test_an_enclosure_holds_every_frequency_in_it(keys):
    pair, edges = pair_and_link(keys)[0], np.geomspace(0.01, 300, 2000)
    with np.errstate(all="ignore"):
        bounds = enclose(pair, edges[:-1], edges[1:])
    for share in (0, 0.3, 1):
        omega = edges[:-1] + share * np.diff(edges)
        sensor, radio = pair.responses(omega)
        cross = (sensor + radio).conj() * radio / (1j * omega)
        assert not (abs(radio) ** 2 > bounds.s_squared).any()
        assert not (abs(cross - bounds.cross.centre) > bounds.cross.radius).any()
        assert not ((abs(sensor + radio) ** 2 - 1) / omega**2 > bounds.excess + 1e-9).any()
    assert np.isfinite(bounds.s_squared).mean() > 0.95


def test_a_peak_between_the_points_of_the_grid_is_found():
    pair = pair_and_link({"platoon.kp": 8.08 * (1 - 1e-4)})[0]
    peak = abs(pair.responses(8**0.5 * np.linspace(0.999, 1.001, 100_001)).radio).max() ** 2
    found = supremum(lambda *ends: enclose(pair, *ends).s_squared, np.array([0.0, 1, 100]))
    assert 1e6 < peak <= found < 1.01 * peak
