"""The least headway that meets a target, and the certified headway that is shown beside it."""

from pathlib import Path

import pytest
from risks.cases import STOP, TRUCK, assess

from orchestrator import certify, load_scenario, report, run
from orchestrator.risks.certified import compare_with_certificate
from orchestrator.risks.estimator import Answer
from orchestrator.risks.headways import HeadwayTrial, search
from orchestrator.risks.sampler import EstimateSettings
from orchestrator.wording.of_risks import text_of_risk


@pytest.mark.parametrize("start", [0.1, 0.555, 3.0])
def test_the_search_finds_the_least_safe_headway(start):
    def evaluate(headway):
        if headway > 1.5:
            return HeadwayTrial(headway, Answer("no collision found"), 0.0, True)
        chance = min(1.0, 10 ** (-20 * (headway**1.5 - 0.1)))
        return HeadwayTrial(
            headway, Answer("estimated", chance, (chance / 1.2, chance * 1.2)), chance, True
        )

    least = next(n / 100 for n in range(1, 200) if evaluate(n / 100).meets(1e-9))
    assert search([evaluate(start)], 1e-9, evaluate) == least


def test_no_collision_found_meets_no_target_where_noise_may_cause_one():
    def evaluate(headway):
        if headway > 0.5:
            return HeadwayTrial(headway, Answer("no collision found"), 0.0, False)
        return HeadwayTrial(headway, Answer("estimated", 0.01, (0.009, 0.011)), 0.01, False)

    assert search([evaluate(0.4)], 1e-9, evaluate) is None


@pytest.mark.slow
def test_the_safe_headway_is_the_least_that_meets_the_target():
    found = assess({"link.loss": 0.1}, target=2e-9)
    by_headway = {round(100 * it["headway"]): it for it in found["headways"]}
    safe = round(100 * found["safe_headway"])
    assert by_headway[safe]["interval"][1] < 2e-9 <= by_headway[safe - 1]["interval"][1]
    is_longer = found["safe_headway"] >= found["certified_headway"]
    assert found["binds"] == ("safety" if is_longer else "string stability")


@pytest.mark.slow
def test_no_target_is_met_below_the_chance_of_cars_that_are_never_drawn():
    keys = {"platoon.headway": 0.6, "vehicle.1.max_braking": {"normal": [7.0, 0.1]}}
    found = assess(keys, target=1e-12)
    assert (found["status"], found["safe_headway"]) == ("no collision found", None)
    assert "no chance below 2.0e-9 can be shown" in text_of_risk(found).verdict
    keys["vehicle.1.max_braking"] |= {"min": 6.8, "max": 7.2}
    assert assess(keys)["model"]["cut_off"] == 0


def test_a_safe_headway_names_the_cars_that_it_is_about():
    found = assess({"platoon.followers": 2, "vehicle.1.headway": 0.4}, target=1e-2)
    assert found["target_vehicles"] == [2]
    assert "sets the headway of vehicle 2, and not" in text_of_risk(found).verdict


def test_a_target_replaces_the_headways_of_followers_that_all_have_their_own():
    keys = {"platoon.followers": 2, "platoon.max_braking": 5.5, "vehicle.0.max_braking": 7.0}
    keys |= {"vehicle.1.headway": 1.6, "vehicle.2.headway": 1.3}
    found = assess(keys, out=Path("found"), target=1e-3)
    for less, collides in ((0, False), (0.01, True)):
        own = {f"vehicle.{n}.headway": found["safe_headway"] - less for n in (1, 2)}
        ran = run(load_scenario(None, STOP), keys | own, engine="inline").summary
        assert bool(ran["collisions"] or ran["rest"]["collisions"]) == collides
    assert found["binds"] == "safety"
    assert "in place of the followers" in report("found").read_text("utf-8")


def test_the_certified_headway_is_for_the_string_that_the_search_tries():
    """The leader keeps its own headway, so the figure for like cars does not hold."""
    scenario = load_scenario(load_scenario(None, STOP), {"link.burst": {"rate": 0.05, "length": 2}})
    found = compare_with_certificate(scenario, EstimateSettings(), 0.52, lambda _: True)
    assert found["binds"] == "string stability"
    for less, holds in ((0, True), (0.001, False)):
        there = certify(scenario, {"platoon.headway": found["certified_headway"] - less})
        assert (there.until_limit.status == "certified") == holds


def test_nothing_binds_at_the_shortest_headway():
    found = assess({"vehicle.1.max_acceleration": 9.0}, TRUCK, target=1e-3)
    assert (found["safe_headway"], found["certified_headway"], found["binds"]) == (0.01, 0.01, None)
    assert "neither binds" in text_of_risk(found).verdict


def headway_sentence(compared, safe_headway):
    point = {"headway": safe_headway, "probability": None, "upper_bound": None}
    summary = assess({}) | {"target": 1e-6, "safe_headway": safe_headway, "headways": [point]}
    return text_of_risk(summary | compared).statements[1].detail


@pytest.mark.parametrize(
    ("misses", "binds", "words"),
    [(True, "safety", "so safety binds"), (False, None, "not shown to miss the target")],
)
def test_safety_binds_only_if_the_certified_headway_misses_the_target(misses, binds, words):
    scenario = load_scenario(None, STOP)
    found = compare_with_certificate(scenario, EstimateSettings(), 3.0, lambda _: misses)
    assert found["binds"] == binds
    assert words in headway_sentence(found, 3.0)


def test_only_an_interval_above_the_target_misses_it():
    answers = [Answer("estimated", 2e-6, (low, 3e-6)) for low in (1.1e-6, 0.9e-6)]
    answers.append(Answer("not converged", upper_bound=1e-3))
    trials = [HeadwayTrial(1.0, it, 2e-6, True) for it in answers]
    assert [it.misses(1e-6) for it in trials] == [True, False, False]


def test_nothing_is_said_to_bind_by_the_certificate_of_one_run():
    keys = {"platoon.actuator_lag": {"uniform": [0.2, 0.4]}}
    scenario = load_scenario(load_scenario(None, STOP), keys)
    found = compare_with_certificate(scenario, EstimateSettings(), 3.0, lambda _: True)
    assert found["binds"] is None
    assert "for one run only: each run has cars of its own" in headway_sentence(found, 3.0)


def test_the_safe_headway_is_above_those_with_a_near_miss():
    def evaluate(headway):
        return HeadwayTrial(headway, Answer("no collision found"), 0.0, True, headway < 0.57)

    assert search([evaluate(0.4)], 1e-9, evaluate) == 0.57
