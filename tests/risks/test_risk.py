"""The chance of a collision, against exact values and against the runs that it speaks of."""

import json
import shutil
from pathlib import Path
from statistics import NormalDist

import pytest
import tomli_w

from orchestrator import InputError, load_scenario, report, risk, run
from orchestrator.progress import unwatched
from orchestrator.risks import estimator, search, tasks
from orchestrator.risks.execute import execute, make_question
from orchestrator.risks.sampler import Sampler, Variant
from orchestrator.risks.simulator import Simulator
from orchestrator.risks.sweeps import find_bursts, plan_sweeps
from orchestrator.risks.tilts import Mixture
from orchestrator.studies.execute import StudyOptions
from orchestrator.wording.of_risks import text_of_risk

from support import SAMPLES, platoon, platoon_json, python_trigger, write_columns

ALONE = StudyOptions(workers=1)
STOP = {
    "duration": 8.0,
    "platoon": {"followers": 1, "headway": 0.4, "actuator_lag": 0.3, "damping": 0.0}
    | {"max_braking": 7.0, "no_reversing": True},
    "vehicle": {"0": {"headway": 0.2}},
    "leader": {"speed": 25.0, "steps": [[1.0, -6.0]]},
    "trigger": {"kind": "periodic", "mati": 0.1},
    "link": {"mode": "broadcast", "first": "delayed", "delay": {"law": "constant", "value": 0.02}},
}


@pytest.fixture(autouse=True)
def stop():
    Path("stop.toml").write_text(tomli_w.dumps(STOP))


def assess(keys, fixed_start=True, **asked):
    """In this process."""
    question = make_question("stop.toml", keys, fixed_start=fixed_start, **asked)
    return execute(question, None, ALONE, unwatched)


def assert_meets(answer, truth):
    low, high = answer["interval"]
    assert low <= truth <= high < 2 * low
    assert answer["probability"] == pytest.approx(truth, rel=0.15, abs=0)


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


TWO_BRAKINGS = {"duration": 33.0, "trigger.mati": 0.2, "link.loss": 0.005} | {
    "leader.steps": [[1.0, -6.0], [4.0, 0.0], [6.0, 2.0], [15.0, 0.0], [25.0, -6.0]]
}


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


def colliding_bursts(keys):
    sampler = Sampler(load_scenario("stop.toml", keys), Variant())
    sampler = sampler.with_variant(**tasks.count_packets(Simulator(sampler)))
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
    lengths = {burst.sweep.shift: len(burst.packets) for burst in bursts}
    assert (lengths[0], min(lengths.values())) == (8, 7)


def test_neighbouring_links_are_swept_together():
    """Here the second link's burst suffices, so the joint one needs no tilt of its own."""
    keys = {"link.loss": 0.01, "platoon.followers": 2, "vehicle.1.standstill_gap": 60.0}
    alone, *_, joint = colliding_bursts(keys | {"vehicle.2.standstill_gap": 15.0})
    assert (joint.vehicle, joint.sweep.edges) == (2, ((0, 1), (1, 2)))
    assert alone.dominates(joint)
    assert not joint.dominates(alone)


def test_a_replayed_log_collides_only_from_the_place_before_its_gap():
    delays = [20.0] * 1000 + [float("nan")] * 7 + [20.0] * 993
    write_columns("log.csv", delay_ms=delays)
    log = {"law": "measured", "file": "log.csv", "replay": True, "trust": True}
    assert_meets(assess({"link.delay": log}), 1 / 2000)


def test_a_replayed_log_is_also_aimed_at_a_later_braking():
    """The first braking needs a gap of four packets, and the second one of three."""
    delays = [20.0] * 40_000
    for start, length in [(500, 4), *((n, 3) for n in range(1000, 40_000, 4000))]:
        delays[start : start + length] = [float("nan")] * length
    write_columns("log.csv", delay_ms=delays)
    log = {"law": "measured", "file": "log.csv", "replay": True, "trust": True}
    found = assess(TWO_BRAKINGS | {"link.loss": 0.0, "link.delay": log})
    # The long gap collides at the first braking, and from two starts at the second.
    assert_meets(found, (1 + 2 + 10) / 40_000)


def test_no_small_chance_is_given_where_later_packets_were_not_searched(monkeypatch):
    monkeypatch.setattr(tasks, "MOST_SLOTS", 40)
    found = assess(TWO_BRAKINGS | {"link.loss": 0.0, "link.burst": {"rate": 1e-5, "length": 1.1}})
    assert (found["status"], found["probability"]) == ("not converged", None)
    assert found["upper_bound"] > 0.01
    assert "first 40 packets" in "".join(text_of_risk(found).warnings)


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
def test_no_target_is_met_below_the_chance_of_cars_that_are_never_drawn():
    keys = {"platoon.headway": 0.6, "vehicle.1.max_braking": {"normal": [7.0, 0.1]}}
    found = assess(keys, target=1e-12)
    assert (found["status"], found["safe_headway"]) == ("no collision found", None)
    assert "no chance below 2.0e-9 can be shown" in text_of_risk(found).verdict
    keys["vehicle.1.max_braking"] |= {"min": 6.8, "max": 7.2}
    assert assess(keys)["model"]["cut_off"] == 0


@pytest.mark.slow
def test_an_upper_bound_allows_for_cars_that_are_never_drawn():
    """The losses alone have a chance of about 1e-14."""
    found = assess({"link.loss": 0.01, "vehicle.1.max_braking": {"normal": [7.0, 0.001]}})
    for answer in (found, *found["pairs"]):
        assert (answer["status"], answer["probability"]) == ("not converged", None)
        assert 2e-9 < answer["upper_bound"] < 2.1e-9


@pytest.mark.parametrize(
    ("keys", "status", "words"),
    [
        ({"vehicle.1.max_braking": 5.0, "link.loss": 0.1}, "collides without loss", "every packet"),
        (
            {"platoon.standstill_gap": 40.0, "link.loss": 0.1},
            "no collision found",
            "not even with every",
        ),
        ({}, "no collision found", "With every packet lost, cars do collide"),
    ],
)
def test_the_kinds_of_answer_are_told_apart(keys, status, words):
    found = assess(keys, fixed_start=False)
    assert found["status"] == status
    assert words in text_of_risk(found).verdict
    assert found["probability"] == (1 if status == "collides without loss" else None)


def test_an_estimate_that_has_not_converged_gives_no_number(monkeypatch):
    monkeypatch.setattr(search, "MOST_ROUNDS", 1)
    monkeypatch.setattr(estimator, "STAGE", 8)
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


def test_a_collision_just_after_the_end_counts():
    assert_meets(assess({"link.burst": {"rate": 0.05, "length": 3}, "duration": 5.5}), 4.9e-3)


@pytest.mark.parametrize(
    ("keys", "speed"),
    [
        ({"duration": 3.0}, 25 - 6 * (2 - 0.3 - 0.2)),  # less the lag and the leader's filter
        ({"duration": 3.0, "leader.steps": [[1.0, -6.0], [2.0, 0.0]]}, None),
        ({}, None),
    ],
)
def test_a_braking_that_the_end_cuts_short_is_warned_of(keys, speed):
    found = execute(
        make_question("stop.toml", keys, fixed_start=True), Path("found"), ALONE, unwatched
    )
    assert found["braking_at_end"] == (speed and pytest.approx(speed, abs=0.05))
    assert ("still braking" in "".join(text_of_risk(found).warnings)) == bool(speed)
    assert ("still braking" in report("found").read_text("utf-8")) == bool(speed)


def test_the_command_its_witness_and_its_report():
    """With an event trigger on an acknowledged link, random delays and a random start."""
    keys = ["trigger.kind=static", "link.mode=acknowledged", "link.burst={rate=0.1,length=2}"]
    keys += ["link.delay={law='uniform',max=0.15}"]
    given = ["stop.toml", *(part for key in keys for part in ("--set", key))]
    shown = platoon("risk", *given, "--witness", "crash", "--out", "found", "--workers", 2).stdout
    assert shown.startswith("Chance of a collision: ")
    assert max(map(len, shown.splitlines())) <= 80
    saved = json.loads(Path("found/risk.json").read_text())
    [collision] = platoon_json("run", "crash", "--out", "again")["collisions"]
    assert collision["time"] == pytest.approx(saved["collision"]["time"], abs=1e-6)
    assert "Replay" in Path("crash/report.html").read_text("utf-8")
    assert "The packets that lead to" in report("found").read_text("utf-8")
    alone = risk("found", workers=1)
    assert (alone.probability, alone.runs) == (saved["probability"], saved["runs"])
    assert "not empty" in platoon("risk", *given, "--witness", "crash", status=2).stderr


@pytest.mark.slow
def test_the_safe_headway_is_the_least_that_meets_the_target():
    found = assess({"link.loss": 0.1}, target=2e-9)
    by_headway = {round(100 * it["headway"]): it for it in found["headways"]}
    safe = round(100 * found["safe_headway"])
    assert by_headway[safe]["interval"][1] < 2e-9 <= by_headway[safe - 1]["interval"][1]
    is_longer = found["safe_headway"] >= found["certified_headway"]
    assert found["binds"] == ("safety" if is_longer else "string stability")


@pytest.mark.slow
def test_users_code_has_the_chance_of_the_rule_that_it_copies():
    keys = python_trigger("return False") | {"tick": 0.02, "trigger.miet": 0.02, "duration": 6.5}
    found = risk("stop.toml", keys | {"link.burst": {"rate": 0.05, "length": 3}}, fixed_start=True)
    assert found.interval[0] <= 4.9e-3 <= found.interval[1]


@pytest.mark.slow
def test_a_cluster_gives_the_same_answer():
    distributed = pytest.importorskip("distributed")
    keys = {"link.burst": {"rate": 0.05, "length": 3}}
    options = {
        "processes": False,
        "n_workers": 1,
        "dashboard_address": "127.0.0.1:0",
        "host": "127.0.0.1",
    }
    with distributed.LocalCluster(protocol="tcp", threads_per_worker=2, **options) as cluster:
        found = risk("stop.toml", keys, fixed_start=True, scheduler=cluster)
    assert found.probability == assess(keys)["probability"]


@pytest.mark.parametrize(
    ("keys", "target", "words"),
    [
        ({}, 0, "between 0 and 1"),
        ({}, float("nan"), "between 0 and 1"),
        ({"script.shift": 0.1}, None, "nothing random"),
        ({"platoon.headway": {"uniform": [0.4, 0.5]}}, 1e-6, "one value"),
        ({"vehicle.1.headway": {"uniform": [0.4, 0.5]}}, 1e-2, "draws its own"),
        ({"platoon.controller": "path"}, 1e-2, "reaches no follower"),
    ],
)
def test_bad_input(keys, target, words):
    with pytest.raises(InputError, match=words):
        risk("stop.toml", keys, target=target)


def test_a_safe_headway_names_the_cars_that_it_is_about():
    found = assess({"platoon.followers": 2, "vehicle.1.headway": 0.4}, target=1e-2)
    assert found["target_vehicles"] == [2]
    assert "sets the headway of vehicle 2, and not" in text_of_risk(found).verdict


def test_the_length_of_bursts_is_the_one_that_was_used():
    """Bursts of 3 with one packet between them lose only 75%."""
    found = assess({"link.loss": 0.8})
    assert found["in_bursts"]["length"] == 4
    assert "in bursts of 4 packets" in text_of_risk(found).remarks[0]


def test_the_note_on_unused_tables_names_no_key_that_was_not_set():
    keys = {"require.no_collision": True, "study.vary": {"link.loss": [0.1, 0.2]}}
    assert make_question("stop.toml", keys).notes == [
        "`platoon risk` does not use [study] or [require]."
    ]


def test_a_script_decides_each_packet():
    script = {"lost": {"0-1": [2, 3]}, "delays": {"0-1": [[5, 0.01]]}}
    ran = run("stop.toml", {"script": script, "link.loss": 0.9}, engine="inline")
    assert ran.summary["links"][0]["lost"] == 2
    assert ran.summary["certificate"]["status"] == "not covered"
    for wrong, words in (
        ({"lost": {"1-2": [0]}}, "link 1-2"),
        ({"delays": {"0-1": [[0, 9.0]]}}, "longest"),
    ):
        with pytest.raises(InputError, match=words):
            run("stop.toml", {"script": wrong}, engine="inline")


def test_a_saved_folder_still_opens_and_repeats():
    shutil.copytree(SAMPLES / "risk-1", "saved")
    assert "2.3e-4" in report("saved").read_text("utf-8")
    assert_meets(
        execute(make_question("saved", {}, fixed_start=True), None, ALONE, unwatched), 2.229e-4
    )
