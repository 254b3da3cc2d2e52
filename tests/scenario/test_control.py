"""The keys of controllers, sensors, starts and mixed strings."""

import pytest

from orchestrator import InputError, load_scenario
from orchestrator.planning.plan import make_plan
from orchestrator.scenario.topology import edges
from orchestrator.scenario.vehicles import every_vehicle

IDM, PATH = ({"platoon.controller": name} for name in ("idm", "path"))


def plan(keys):
    return make_plan(load_scenario(None, keys))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (PATH | {"platoon.control.params.omga": 1}, "params.omga: unknown.*Did you mean omega"),
        (IDM | {"vehicle.2.control.params.headway": 1}, "vehicle.2.control.*Use platoon.headway"),
        ({"platoon.control.params.kp": 1}, 'params.kp: unknown parameter: "cacc" has none'),
        (PATH | {"platoon.control.params.xi": 0.7}, "params.xi: must be a number from 1 to 100"),
        (PATH | {"platoon.control.params.c": float("nan")}, "params.c: must be a number"),
        (IDM | {"platoon.control.period": 0.0104}, "platoon.control.period:.*ticks.*Use 0.01,"),
        ({"vehicle.2.controller": "idm", "tick": 0.004, "trigger.miet": 0.2}, "2.control.period"),
        ({"platoon.gap_noise": 1, "tick": 0.02, "trigger.miet": 0.2}, "control.period.*Use 0.02"),
        ({"vehicle.2.initial_gap_error": -15}, "vehicle.2.initial_gap.*1 and 2.*by 0.5 m"),
        (PATH | {"platoon.initial_gap_error": -6}, "platoon.initial_gap.*at least -5"),
        ({"vehicle.1.initial_speed_error": -21}, "would start in reverse"),
        (IDM | {"leader.speed": 40}, "no steady gap at 40 m/s"),
        ({"platoon.controller": "python"}, "platoon.control.source: is missing"),
        (IDM | {"platoon.control.source": "mine.py"}, "control.source: would be ignored"),
        ({"vehicle.0.controller": "idm"}, "vehicle.0.controller: would be ignored"),
        ({"vehicle.0.gap_noise": 0.1}, "vehicle.0.gap_noise: would be ignored"),
        (IDM | {"vehicle.2.link.loss": 0.1}, 'vehicle.2.link: a car under "idm" sends no packets'),
        ({"mix.others": {"headwy": 1}}, "mix.others.headwy: unknown key"),
    ],
)
def test_bad_keys_are_refused_with_their_mend(keys, said):
    with pytest.raises(InputError, match=said):
        plan(keys)


def test_a_tick_need_not_divide_a_period_that_nothing_uses():
    assert plan({"tick": 0.02, "trigger.miet": 0.02}).nodes


def test_a_change_of_controller_drops_the_old_laws_parameters():
    keys = PATH | {"platoon.control": {"period": 0.02, "params": {"c": 0.2}}}
    human = every_vehicle(load_scenario(None, keys | {"vehicle.1.controller": "idm"}))[1]
    assert (human.control.period, human.control.params) == (0.02, None)


def test_the_leader_is_heard_where_a_law_needs_it_and_a_human_by_no_one():
    keys = PATH | {"platoon.followers": 6, "vehicle.3.controller": "idm"}
    keys |= {"vehicle.6.controller": "cacc"}
    links = [(edge.sender, edge.receiver) for edge in edges(load_scenario(None, keys))]
    assert links == [(0, 2), (1, 2), (2, 3), (4, 5), (5, 6)]
    [note] = plan(keys).notes
    assert note.startswith("Vehicle 4 follows a car that sends no packets")
    assert '"rajamani"' in note


def test_a_path_car_hears_the_nearest_car_ahead_that_uses_no_packets():
    keys = PATH | {"platoon.followers": 6, "vehicle.3.controller": "acc"}
    overheard = [edge[:2] for edge in edges(load_scenario(None, keys)) if edge.overheard]
    assert overheard == [(0, 2), (3, 5), (3, 6)]


def test_setting_one_key_of_the_others_leaves_them_human():
    scenario = load_scenario(None, {"mix.share": 0.5, "mix.others.headway": 1.4})
    assert scenario.mix.others == {"controller": "idm", "headway": 1.4}


def connected(**mix):
    seed = mix.pop("seed", 1)
    scenario = load_scenario(None, {"platoon.followers": 8, "mix": mix, "seed": seed})
    return {i for i, keys in enumerate(every_vehicle(scenario)) if i and keys.controller == "cacc"}


def test_a_mix_keeps_its_share_in_each_order():
    assert connected(share=0.25, order="spread") == {4, 8}
    assert connected(share=0.4, order="grouped") == {1, 2, 3}
    shares = [connected(share=share) for share in (0, 0.25, 0.5, 1)]
    assert list(map(len, shares)) == [0, 2, 4, 8]
    assert shares[1] < shares[2] != connected(share=0.5, seed=2)
