"""A study's compiled loop gives what the nodes and the emulator give, to the bit."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from network.units import NEVER
from nodes.lanes import LANES
from nodes.user.hook import user_seed
from orchestrator import RunError, load_scenario, study
from orchestrator.engines.whole_run import GaveUpError, whole_runs
from orchestrator.planning.plan import make_plan
from orchestrator.studies.batch import _Runner

from support import constant, python_trigger

LINKS = [
    {},
    {"link.mode": "broadcast", "link.delay.max": 0.6, "link.loss": 0.2},
    {"link.mode": "ideal-reset", "link.first": "delayed", "link.outages": [[2, 3], [4, 4.5]]},
    {"link.burst": {"rate": 0.2, "length": 3}, "platoon.fallback_after": 0.3},
    {"link.delay": {"law": "gamma", "shape": 2, "scale": 0.05, "max": 0.1}, "link.timeout": 0.3},
    constant(0),
]
TRIGGERS = [
    {},
    {"trigger.kind": "cam"},
    {"trigger.kind": "periodic", "trigger.miet": 0.002, "trigger.mati": 0.002},
]
PLAIN_CARS = [
    {},
    {"platoon.max_braking": 2, "platoon.no_reversing": True, "leader.speed": 3},
    {"platoon.max_acceleration": 0.5, "vehicle.2.controller": "acc", "vehicle.1.headway": 0.2},
    {"vehicle.1.initial_gap_error": -14, "vehicle.3.initial_speed_error": 2, "duration": 6.9993},
]
OTHER_CARS = [
    {"platoon.actuator_delay": 0.13, "platoon.sensor_delay": 0.05, "platoon.gap_noise": 0.1},
    {"platoon.controller": "path", "vehicle.2.initial_speed_error": 1},
    {"vehicle.2.controller": "idm", "vehicle.2.control.params.reaction_time": 0.3},
    {"platoon.controller": "rajamani", "platoon.headway": 1.2, "platoon.speed_noise": 0.1},
]
LEADERS = [{"steps": [[1, -3], [3.0005, 1]]}, {"sine": {"start": 0.31}}, {"start": 100.0}]


def assert_same_runs(keys):
    plan = make_plan(load_scenario("demo", {"platoon.followers": 3, "duration": 7} | keys))
    case = _Runner(plan)
    for runs in (range(case._compiled_loop.width), range(9, 12)):  # the second leaves lanes spare
        first = runs[0]
        metrics, errors, rest, *_ = case._in_compiled_loop(runs)[
            -1 - first % len(runs)
        ]  # it must not give up
        expected = case._car_by_car(runs[-1 - first % len(runs)], "")
        np.testing.assert_array_equal(errors, expected[1])
        assert rest.time == expected[2].time
        for name in metrics.dtype.names:
            np.testing.assert_array_equal(metrics[name], expected[0][name], name)
            np.testing.assert_array_equal(rest.metrics[name], expected[2].metrics[name], name)
    return case._compiled_loop


def test_a_leader_with_dead_time_holds_the_same_speed_whatever_pieces_were_kept():
    assert_same_runs(OTHER_CARS[0] | {"leader": LEADERS[1]})


@settings(max_examples=30)
@given(*map(st.sampled_from, (LINKS, TRIGGERS, PLAIN_CARS, LEADERS)))
def test_runs_side_by_side(link, trigger, cars, leader):
    assert assert_same_runs(link | trigger | cars | {"leader": leader}).width == LANES


@pytest.mark.parametrize("cars", [{}, OTHER_CARS[1]])
@pytest.mark.parametrize(
    "link",
    [
        {"link.burst": {"rate": 0.3, "duration": 0.01}, "link.outages": [[3, 4], [2, 3.5]]},
        {"link.burst": {"rate": 0.2, "duration": 0.4}, "link.mode": "broadcast"},
    ],
)
def test_bursts_in_seconds_are_those_of_the_engines(link, cars):
    assert assert_same_runs(link | cars | {"leader": LEADERS[0]}).width == LANES


@settings(max_examples=30)
@given(*map(st.sampled_from, (LINKS, TRIGGERS, OTHER_CARS, LEADERS)))
def test_other_cars_side_by_side(link, trigger, cars, leader):
    assert assert_same_runs(link | trigger | cars | {"leader": leader}).width == LANES


def test_lanes_in_which_only_some_runs_collide():
    keys = {"link.loss": 0.5, "platoon.headway": 0.3, "platoon.standstill_gap": 0.0, "duration": 9}
    keys["leader"] = {"speed": 6.5, "steps": [[1, -6], [2, 0]]}
    case = _Runner(make_plan(load_scenario(None, keys)))
    times = np.array(
        [metrics["collided_at"] for metrics, *_ in case._in_compiled_loop(range(LANES))]
    )
    assert ((times == NEVER).any(axis=0) & (times != NEVER).any(axis=0)).any()
    expected = [case._car_by_car(run, "")[0]["collided_at"] for run in range(LANES)]
    np.testing.assert_array_equal(times, expected)


def test_a_trigger_that_is_asked_at_every_tick():
    assert_same_runs({"trigger.kind": "dynamic", "trigger.mati": 1.0, "leader": LEADERS[0]})


EXAMPLES = Path(__file__).parents[2] / "examples"
C_TRIGGER = {"trigger.kind": "c", "trigger.source": str(EXAMPLES / "c/trigger.c")}
C_CONTROLLER = {
    "platoon.controller": "c",
    "platoon.control": {"source": str(EXAMPLES / "controller-c/controller.c"), "hears": "leader"},
}


@settings(max_examples=15)
@given(*map(st.sampled_from, (LINKS, [C_TRIGGER, C_CONTROLLER, C_TRIGGER | C_CONTROLLER], LEADERS)))
def test_users_c_side_by_side(link, code, leader):
    assert assert_same_runs(link | code | {"leader": leader}).width == LANES


def c_trigger(body, top=""):
    Path("own.c").write_text(f"""
        #include <stdlib.h>
        #include "platoon_trigger.h"
        PLATOON_TRIGGER(platoon_config);
        {top}
        int platoon_trigger_init(void *memory, const platoon_config *config)
        {{ *(platoon_config *)memory = *config; return 0; }}
        int platoon_trigger_should_send(void *memory, const platoon_sample *sample)
        {{ const platoon_config *config = memory; {body} }}""")
    return {"trigger.kind": "c", "trigger.source": "own.c", "leader": LEADERS[0]}


def test_c_with_global_variables_has_its_own_in_each_lane_and_its_own_seed():
    keys = c_trigger("return ++calls % (20 + config->seed % 50) == 0;", "static long calls;")
    assert assert_same_runs(keys).width == LANES


def test_c_that_draws_random_numbers_is_left_to_the_nodes():
    plan = make_plan(load_scenario(None, c_trigger("return rand() % 50 == 0;")))
    with pytest.raises(GaveUpError):
        whole_runs(plan, plan.nodes)


@pytest.mark.parametrize(("fault", "words"), [("abort();", "SIGABRT"), ("return 7;", "returned 7")])
def test_a_fault_in_one_lane_names_its_run_its_vehicle_and_its_time(fault, words):
    seed = user_seed(0, 5, 2, "trigger")
    keys = c_trigger(f"if (config->seed == {seed}u && sample->time >= 1.5) {fault} return 0;")
    with pytest.raises(RunError, match=f"run 5: the trigger of vehicle 2, at t = 1.5 s, .*{words}"):
        study(None, keys | {"platoon.followers": 3, "duration": 3, "seed": 0}, runs=64, workers=1)


def test_python_code_is_left_to_the_nodes():
    plan = make_plan(load_scenario(None, python_trigger("return 0")))
    with pytest.raises(GaveUpError):
        whole_runs(plan, plan.nodes)


def test_a_run_that_diverges_is_still_explained():
    keys = {"platoon.headway": 0.05, "platoon.followers": 60, "platoon.kp": 5, **constant(1.0)}
    with pytest.raises(RunError, match="diverged"):
        list(_Runner(make_plan(load_scenario(None, keys))).make(range(1)))
