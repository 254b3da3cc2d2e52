"""The other laws and unlike cars, against closed forms and against the simulator."""

from math import ceil, pi
from pathlib import Path

import numpy as np
import pytest

from network.units import nanoseconds
from orchestrator import certify, load_scenario, run, study
from orchestrator.certificate.certifier import Certifier
from orchestrator.certificate.kinds import pair_kinds
from orchestrator.engines.inline import Platoon
from orchestrator.planning.links import DelayLawCache
from orchestrator.planning.plan import make_plan
from orchestrator.reports.charts.of_certificates import certificate_charts
from orchestrator.reports.findings import certificate_finding
from orchestrator.theory.response import stays_below_one
from orchestrator.wording.common import growth_despite_certificate

from support import constant, platoon, sets, write_columns

FINE = {"tick": 1e-5, "platoon.control.period": 1e-5}
BEACONS = {"trigger.kind": "periodic", "trigger.mati": 0.1, "link.mode": "broadcast"}
PATH = BEACONS | {"platoon.controller": "path", "platoon.followers": 4, "platoon.damping": 0}
TRUCK = BEACONS | {"platoon.followers": 2, "vehicle.2.actuator_lag": 0.5}


def law(name, headway, **more):
    keys = {"controller": name, "headway": headway, "followers": 2} | more
    return {f"platoon.{key}": value for key, value in keys.items()}


def brief(keys):
    return Certifier(load_scenario(None, keys), DelayLawCache()).in_brief()


def response_of(keys, follower):
    links = pair_kinds(load_scenario(None, keys), DelayLawCache())
    return next(link.response for link in links if follower in link.followers)


def behind_sine(keys, omega, settling, cycles):
    """The keys, and the times between which the cycles are counted."""
    end = settling + cycles * 2 * pi / omega
    sine = {"frequency": omega / (2 * pi), "amplitude": 2e-3 * omega, "start": 0.0, "cycles": 1e6}
    return keys | {"leader.sine": sine, "duration": ceil(end) + 1}, settling, end


def simulated_gain(keys, omega, settling=400.0, length=1500.0):
    """That of the last pair in acceleration, once the start has died away."""
    keys, start, end = behind_sine(keys, omega, settling, ceil(length * omega / (2 * pi)))
    plan = make_plan(load_scenario(None, keys | {"log.interval": 10.0}))
    cars, energies = Platoon(plan.nodes, plan.network), {}
    for time in sorted({*np.arange(50.0, end, 50.0), start, end}):
        energies[time] = cars.advance(nanoseconds(time)).metrics["acceleration_energy"].copy()
    *_, ahead, behind = energies[end] - energies[start]
    return (behind / ahead) ** 0.5


def test_rajamani_is_stable_from_twice_its_lag():
    found = certify(None, FINE | law("rajamani", 0.3, actuator_lag=0.5, damping=0))
    assert (found.status, found.signal, found.scope) == ("unstable", "acceleration", "every input")
    assert found.peak_gain == pytest.approx(1.460, abs=1e-3)
    assert found.head_to_tail_gain == pytest.approx(found.peak_gain**2)
    assert 1 <= found.min_headway <= 1.0002


def test_the_linear_acc_has_its_closed_form():
    found = certify(None, FINE | law("linear-acc", 1.1))
    assert found.peak_gain == pytest.approx(1.590, abs=1e-3)
    assert 0 <= found.min_headway - max(np.roots([0.23, 2 * 0.07, -2])) < 5e-4
    assert (found.headway_signal, found.headway_frequency) == ("acceleration", 0)
    assert found.advice == "To be certified, set platoon.headway = 2.661."


@pytest.mark.parametrize(("speed", "gain"), [(10, 1.0216), (20, 1.0054), (30, 1)])
def test_a_driver_is_judged_at_the_leaders_speed(speed, gain):
    found = certify(None, FINE | law("idm", 1.0, max_braking=9) | {"leader.speed": speed})
    assert (found.certified, found.scope, found.speed) == (gain == 1, "small inputs", speed)
    assert found.peak_gain == pytest.approx(gain, abs=1e-4)
    # The criterion of Wilson and Ward, with the derivatives by hand.
    v = np.arange(1, 3999) / 100
    wanted, free = 2.5 + v, 1 - (v / 40) ** 4
    by_gap, by_speed = 2 * free**1.5 / wanted, 4 * v**3 / 40**4 + 2 * free / wanted
    stable = v[by_speed**2 / 2 + by_speed * free * v / wanted / 1.5**0.5 >= by_gap]
    np.testing.assert_allclose(found.stable_speeds, [(stable[0], 39.99)], atol=0.011)


def test_behind_a_recording_run_and_certify_take_the_same_speed():
    write_columns("drive.csv", time=np.arange(40.0), speed=np.minimum(2 * np.arange(40.0), 30))
    keys = law("idm", 1.0) | {"leader.trace": "drive.csv", "leader.unit": "m/s"}
    found = certify(None, keys)
    assert (found.status, found.speed) == ("certified", 30)
    assert run(None, keys, engine="inline").summary["certificate"]["reason"] == found.reason


def random_cars(seed):
    rng = np.random.default_rng(seed)

    def draw(low, high):
        return round(rng.uniform(low, high), 3)

    name = ["rajamani", "linear-acc", "idm", "acc", "cacc", "cacc"][seed % 6]
    car = {"controller": name, "headway": draw(0.3, 0.6), "actuator_lag": draw(0.3, 0.6)}
    car |= {"damping": draw(0, 0.1), "actuator_delay": draw(0, 0.1), "sensor_delay": draw(0, 0.1)}
    if name in ("rajamani", "linear-acc", "idm"):
        car["control"] = {"period": float(rng.choice([0.01, 0.05, 0.2]))}
    if name == "idm":
        car["control"]["params"] = {"reaction_time": draw(0, 0.5)}
    if name != "cacc":
        return {"platoon.followers": 1, "vehicle.1": car}
    ahead = {"controller": "rajamani" if seed % 2 else "cacc", "headway": 1.5}
    return TRUCK | constant(draw(0, 0.2)) | {"vehicle.1": ahead, "vehicle.2": car}


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 48))]
)
def test_a_simulated_sine_has_the_certified_gain(seed):
    keys = random_cars(seed)
    pair = Certifier(load_scenario(None, keys), DelayLawCache()).certificate().links[0]
    assert (pair.followers, pair.status) == ((keys["platoon.followers"],), "unstable")
    assert simulated_gain(keys, 2 * pi * pair.frequency) == pytest.approx(pair.peak_gain, abs=1e-3)


def test_the_jitter_of_a_lossy_link_counts():
    keys = TRUCK | {"link.burst": {"rate": 0.4, "length": 6}}
    response = response_of(keys, 2)
    omega = np.array([1.5])
    simulated = simulated_gain(keys, 1.5, settling=50.0, length=16000.0)
    assert simulated == pytest.approx(response.gains(omega)[0], abs=0.01)


@pytest.mark.parametrize(
    "more",
    [
        constant(0.03) | {"platoon.damping": 0.1},
        constant(0.25) | {"link.first": "delayed", "vehicle.3.actuator_lag": 0.4},
        constant(0.0) | {"platoon.control": {"period": 0.05, "params": {"c": 0.1, "omega": 1}}},
        constant(0.1) | {"vehicle.1.controller": "rajamani", "platoon.sensor_delay": 0.13},
    ],
)
def test_a_platoons_spacing_errors_are_those_of_a_run(more):
    row, omega = response_of(PATH | more, 4), 0.3
    keys, start, _ = behind_sine(PATH | more, omega, 150.0, 1)
    result = run(None, keys | {"log.interval": 0.05}, engine="inline")
    late = result.signals["spacing_error"][result.time > start]
    errors = np.abs(late).max(axis=0)[-len(row.members) :]
    assert row.bounds(np.array([omega]))[0] == pytest.approx(max(errors[2:] / errors[1:-1]), 1e-3)


def test_a_platoon_is_judged_by_spacing_error_three_in_a_row():
    found = certify("plexe/sine", {"platoon.controller": "path"})
    assert (found.status, found.signal, found.scope) == ("certified", "spacing error", "sines")
    assert found.min_headway is None
    assert found.head_to_tail_gain > 1
    assert "three in a row" in brief(PATH | {"platoon.followers": 2})["reason"]


@pytest.mark.parametrize("period", [0.01, 0.5])
def test_the_loop_is_stable_where_its_poles_are(period):
    """For a double integrator whose held command comes whole periods late."""
    seen = set()
    for late in range(0, round(6 / period), round(0.5 / period))[:4]:
        for k2 in 0.07, 1.0, 3.0:
            held = np.polyadd(
                0.23 * period**2 / 2 * np.ones(2), (k2 + 0.23) * period * np.r_[1, -1]
            )
            roots = np.roots(np.polyadd(np.r_[1, -2, 1, np.zeros(late)], held))
            keys = law("linear-acc", 1.0, actuator_delay=late * period)
            keys["platoon.control"] = {"period": period, "params": {"k2": k2}}
            seen.add(is_stable := bool(np.abs(roots).max() < 1))
            assert response_of(keys, 1).is_stable == is_stable
            assert is_stable or "own loop is unstable" in brief(keys)["reason"]
    assert seen == {True, False}


def test_a_peak_between_the_points_of_the_grid_is_found():
    def gains(top):
        return lambda omega: top / (1 + (np.log(omega / 1.02) / 0.3) ** 2)

    grid = np.geomspace(0.01, 100, 93)
    assert gains(1.0001)(grid).max() < 1
    assert not stays_below_one(gains(1.0001), grid)
    assert stays_below_one(gains(0.9999), grid)


def test_a_mixed_string_is_judged_by_pair_and_head_to_tail():
    human = {"controller": "idm", "headway": 1.0}
    keys = BEACONS | {"platoon.followers": 4, "vehicle.2": human}
    found = certify(None, keys)
    by_pair = {it.followers: (it.status, it.signal) for it in found.links}
    assert by_pair == {
        (1,): ("certified", "chi"),
        (2,): ("unstable", "acceleration"),
        (3,): ("unstable", "acceleration"),  # on its fallback
        (4,): ("certified", "chi"),
    }
    assert found.peak_gain == max(it.peak_gain for it in found.links)
    mended = {"platoon.headway": found.min_headway, "vehicle.2.headway": found.min_headway}
    answer = brief(keys | mended)
    assert (answer["status"], answer["scope"]) == ("certified", "small inputs")
    assert certificate_finding(answer).headline.endswith("own signal, for small inputs")
    assert answer["claim"] in str(
        growth_despite_certificate(answer, "acceleration", 1.1, "It grew.")
    )
    assert [it.name for it in certificate_charts(load_scenario(None, keys))][-1] == "head-to-tail"
    drivers = law("idm", 1.0) | {"vehicle.2.headway": 3}
    assert (
        "2          certified  acceleration" in platoon("certify", *sets(drivers), status=1).stdout
    )


def test_the_order_of_cars_does_not_change_the_head_to_tail_gain():
    cars = [{"controller": name, "headway": 1.1} for name in ("idm", "linear-acc", "acc")]
    keys = [{f"vehicle.{n}": car for n, car in enumerate(it, 1)} for it in (cars, cars[::-1])]
    one, other = (certify(None, {"platoon.followers": 3} | it) for it in keys)
    assert 1 < one.head_to_tail_gain == pytest.approx(other.head_to_tail_gain)


def test_an_event_trigger_between_unlike_cars_is_never_certified():
    found = certify(None, {"platoon.followers": 2, "platoon.headway": 2, "vehicle.2.kd": 0.8})
    assert found.status == "undecided"
    assert found.advice == 'To be certified, set trigger.kind = "periodic".'


@pytest.mark.parametrize(
    "keys",
    [
        law("rajamani", 0.3, actuator_lag=0.5),
        law("idm", 1.0),
        law("linear-acc", 1.0, actuator_delay=2.0),
        TRUCK,
        TRUCK | {"vehicle.1": {"controller": "rajamani", "headway": 1.0}},
        PATH | {"platoon.control.params": {"c": 0.0}},
    ],
)
def test_a_witness_grows(keys):
    found = certify(None, keys, witness="grows")
    assert (found.status, found.witness_caveat) == ("unstable", None)
    assert run(found.witness, engine="inline").summary["grew"]


@pytest.mark.parametrize(("headway", "status"), [(1.0, "unstable"), (4.0, "undecided")])
def test_only_certify_searches_a_users_controller(headway, status):
    Path("mine.py").write_text(
        "class Mine:\n"
        "    def __init__(self): open('starts', 'a').write('.')\n"
        "    def command(self, s):\n"
        f"        return 0.23 * (s.gap - 2.5 - {headway} * s.speed) + 0.07 * s.relative_speed\n"
    )
    control = {"source": "mine.py:Mine", "output": "acceleration", "period": 0.2}
    keys = law("python", headway, followers=1, control=control)
    assert brief(keys)["status"] == "undecided"
    assert not Path("starts").exists()
    found = certify(None, keys, witness="grows")
    assert (found.status, found.method, found.certified) == (status, "simulation", False)
    if status == "unstable":
        assert study(found.witness, runs=2, workers=1).summary["cases"][0]["pairs"][0][
            "mean_squared_acceleration_gain"
        ] == pytest.approx(found.peak_gain**2, 1e-2)


def test_where_cars_vary_the_answer_is_for_this_runs():
    keys = law("linear-acc", {"uniform": [1.0, 2.0]})
    found = certify(None, keys)
    assert "for the cars drawn for run 0" in found.reason
    assert len(found.links) == 2
    assert found.advice == "To be certified, set platoon.headway = 2.661."


def test_the_table_rounds_the_least_headway_up():
    least = certify(None, keys := BEACONS | {"platoon.followers": 2}).min_headway
    lines = platoon("certify", *sets(keys)).stdout.splitlines()
    shown = next(float(line.split()[-1]) for line in lines if "least certified headway" in line)
    assert least <= shown < least + 1e-4


def test_the_gain_is_smooth_at_the_packets_own_rate():
    response = response_of(TRUCK | {"trigger.mati": 1.0}, 2)
    gains = response.gains(2 * pi * np.array([1 - 1e-5, 1, 1 + 1e-5]))
    assert gains[1] == pytest.approx(gains[0::2].mean(), rel=1e-3)
