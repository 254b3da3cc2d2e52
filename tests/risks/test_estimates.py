"""The chance of a collision against exact values, and the cases in which no number is given."""

from pathlib import Path
from statistics import NormalDist

import pytest
from risks.cases import TRUCK, TWO_BRAKINGS, assert_meets, assess

from orchestrator import load_scenario, risk, run
from orchestrator.risks import estimator, search, tasks
from orchestrator.wording.of_risks import text_of_risk

from support import python_trigger


# The exact values are from all patterns of the first 16 packets, with another integrator.
def test_independent_losses_and_the_same_in_bursts():
    found = assess({"link.loss": 0.05})
    assert_meets(found, 7.813e-10)
    low, high = found["in_bursts"]["interval"]
    assert low <= 4.9e-3 <= high
    [link] = found["collision"]["links"]
    assert link["lost"] == pytest.approx([1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7])


@pytest.mark.parametrize(
    ("keys", "truth"),
    [
        pytest.param({"link.loss": 0.01}, 1.000e-14, marks=pytest.mark.slow),
        ({"link.burst": {"rate": 0.05, "length": 1.5}}, 7.03e-5),
        # Packets 0.1 s apart meet these as bursts of 3: 1/3 = 0.95·(1 − exp(−0.1/(0.95·0.2436))).
        ({"link.burst": {"rate": 0.05, "duration": 0.2436}}, 4.9e-3),
    ],
)
def test_exact_values(keys, truth):
    assert_meets(assess(keys), truth)


@pytest.mark.slow
def test_pairs_that_have_many_rare_ways_to_collide():
    """With the same integrator: patterns were counted for pair 2, and sampled for pair 3."""
    found = assess({"link.loss": 0.1, "platoon.followers": 3, "duration": 12.0})
    for pair, truth in zip(found["pairs"], (1.001e-7, 1.94e-9, 1.8e-10), strict=True):
        assert pair["interval"][0] <= truth <= pair["interval"][1]


@pytest.mark.slow
def test_random_brakes_have_the_chance_of_the_weakest_that_suffice():
    weak, strong = 4.0, 7.0
    for _ in range(11):
        brakes = (weak + strong) / 2
        ran = run("stop.toml", {"vehicle.1.max_braking": brakes}, engine="inline")
        weak, strong = (brakes, strong) if ran.summary["collisions"] else (weak, brakes)
    found = assess({"vehicle.1.max_braking": {"normal": [7.0, 0.25]}}, witness=Path("crash"))
    assert_meets(found, NormalDist(7.0, 0.25).cdf((weak + strong) / 2))
    assert load_scenario("crash").vehicle["1"]["max_braking"] < strong


@pytest.mark.slow
def test_users_code_has_the_chance_of_the_rule_that_it_copies():
    keys = python_trigger("return False") | {"tick": 0.02, "trigger.miet": 0.02, "duration": 6.5}
    found = risk("stop.toml", keys | {"link.burst": {"rate": 0.05, "length": 3}}, fixed_start=True)
    assert found.interval[0] <= 4.9e-3 <= found.interval[1]


def test_a_collision_just_after_the_end_counts():
    assert_meets(assess({"link.burst": {"rate": 0.05, "length": 3}, "duration": 5.5}), 4.9e-3)


@pytest.mark.parametrize("acceleration", [0.5, 0.4])
def test_a_collision_long_after_the_end_counts(acceleration):
    """The truck falls far behind, and cannot brake when it has caught up."""
    keys = {"vehicle.1.max_acceleration": acceleration}
    found = assess(keys, TRUCK)
    [late] = run(load_scenario(None, TRUCK), keys, engine="inline").summary["rest"]["collisions"]
    assert found["probability"] == 1
    assert found["collision"]["time"] == pytest.approx(late["time"], abs=1e-3)
    assert late["time"] > 70


def test_an_estimate_that_has_not_converged_gives_no_number(monkeypatch):
    monkeypatch.setattr(search, "MOST_ROUNDS", 1)
    monkeypatch.setattr(estimator, "RUNS_PER_STAGE", 8)
    found = assess({"link.loss": 0.01})
    assert (found["status"], found["probability"], found["interval"]) == (
        "not converged",
        None,
        None,
    )
    assert "e-" not in text_of_risk(found).verdict


@pytest.mark.slow
def test_a_collision_that_is_out_of_reach_gets_only_a_bound(monkeypatch):
    """It takes 66 losses in a row, and the search is stopped before its level gets that far."""
    monkeypatch.setattr(search, "MOST_ROUNDS", 3)
    found = assess({"link.loss": 0.1, "platoon.headway": 3.0})
    assert (found["status"], found["probability"]) == ("not converged", None)
    assert 1e-66 < found["upper_bound"] < 1e-14


@pytest.mark.slow
def test_an_upper_bound_allows_for_cars_that_are_never_drawn():
    """The losses alone have a chance of about 1e-14."""
    found = assess({"link.loss": 0.01, "vehicle.1.max_braking": {"normal": [7.0, 0.001]}})
    for answer in (found, *found["pairs"]):
        assert (answer["status"], answer["probability"]) == ("not converged", None)
        assert 2e-9 < answer["upper_bound"] < 2.1e-9


def test_no_small_chance_is_given_where_later_packets_were_not_searched(monkeypatch):
    monkeypatch.setattr(tasks, "MOST_TILTED_PACKETS", 40)
    found = assess(TWO_BRAKINGS | {"link.loss": 0.0, "link.burst": {"rate": 1e-5, "length": 1.1}})
    assert (found["status"], found["probability"]) == ("not converged", None)
    assert found["upper_bound"] > 0.01
    assert "first 40 packets" in "".join(text_of_risk(found).warnings)


def test_a_string_that_does_not_settle_gets_no_number_and_no_headway():
    found = assess({"vehicle.1.max_acceleration": 0.06}, TRUCK, target=1e-9)
    assert found["status"] == "not converged"
    assert found["probability"] is found["upper_bound"] is found["safe_headway"] is None
    assert "had not settled" in text_of_risk(found).verdict
