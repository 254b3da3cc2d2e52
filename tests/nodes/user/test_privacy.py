"""What each vehicle, run and case has to itself: random streams, helper modules and globals."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from boards import INCLUDE, STATIC_RULE

from nodes.user.native import Library
from orchestrator import RunError, study

from support import SAMPLES, assert_identical, c_trigger, python_trigger, simulate

STILL = {"duration": 2, "leader.steps": [], "link.mode": "broadcast", "trigger.mati": 1.0}
LOGS_CODE = {"duration": 0.01, "trigger.signals": ["code"]}
DRAWS = {
    "random": lambda: python_trigger("return random.random() < 0.02", "import random"),
    "np.random": lambda: python_trigger("return np.random.randn() > 2", "import numpy as np"),
    "config.seed": lambda: python_trigger("return hash((s.config.seed, s.time)) % 50 == 0"),
    "rand": lambda: c_trigger("int rand(void); return rand() % 50 == 0;"),
    "drand48": lambda: c_trigger("double drand48(void); return drand48() < 0.02;"),
}


def sends(run, vehicle):
    return tuple(run.packets["sent"][run.packets["sender"] == vehicle])


@pytest.mark.parametrize("source", DRAWS)
def test_random_streams_differ_by_seed_run_and_vehicle_and_by_nothing_else(source):
    keys = STILL | DRAWS[source]()
    first = simulate(keys | {"clock.window": 0.0137})
    assert_identical(first, simulate(keys, engine="processes"))
    runs = first, simulate(keys | {"run": 1}), simulate(keys | {"seed": 1})
    assert len({sends(run, vehicle) for run in runs for vehicle in (1, 2)}) == 6


def test_c_is_given_the_seed_that_python_is():
    Path("seed.c").write_text(
        STATIC_RULE.read_text().replace("return 0;\n}", "return config->seed % 997;\n}", 1)
    )
    run = simulate(python_trigger("s.log('code', s.config.seed % 997); return 0") | LOGS_CODE)
    with pytest.raises(RunError, match=f"returned {run.signals['trigger_code'][0, 1]:.0f}\\."):
        simulate({"trigger.kind": "c", "trigger.source": "seed.c"})


def test_a_study_of_random_code_is_the_same_on_any_number_of_workers_and_as_its_runs():
    keys = STILL | DRAWS["np.random"]() | {"platoon.followers": 2, "leader.steps": [[0.1, 1]]}
    one, two = (study(None, keys, runs=3, workers=n).cases[0].pairs for n in (1, 2))
    assert one == two
    rates = [simulate(keys | {"run": run}).vehicles[1].packet_rate for run in range(3)]
    assert one[1].packet_rate == pytest.approx(np.mean(rates))
    assert len(set(rates)) > 1


def write_cases():
    """Two triggers whose helpers have the same names. One helper is imported late."""
    for folder, period in ("a", 0.05), ("b", 0.1):
        Path(folder, "late").mkdir(parents=True)
        Path(folder, "helper.py").write_text(f"HALF = {period / 2}")
        Path(folder, "late", "half.py").write_text(f"HALF = {period / 2}")
        body = "import late.half\nreturn s.since_sent >= helper.HALF + late.half.HALF"
        python_trigger(body, "import helper")
        shutil.move("mine.py", folder)


def test_each_case_of_a_study_has_its_own_helpers():
    write_cases()
    keys = STILL | {"trigger.kind": "python", "trigger.source": "a/mine.py", "platoon.followers": 2}
    cases = study(
        None, keys, vary={"trigger.source": ["a/mine.py", "b/mine.py"]}, runs=1, workers=1
    )
    assert [case.pairs[1].packet_rate for case in cases.cases] == [19.5, 9.5]


@pytest.mark.parametrize("engine", ["inline", "processes"])
def test_each_vehicle_has_its_own_helpers(engine):
    write_cases()
    keys = {
        f"vehicle.{n}.trigger": {"kind": "python", "source": f"{folder}/mine.py"}
        for n, folder in ((1, "a"), (2, "b"))
    }
    run = simulate(STILL | keys | {"clock.window": 0.3}, engine=engine)
    assert [vehicle.packets_sent for vehicle in run.vehicles] == [0, 39, 19, 0]


GENERATED = SAMPLES / "triggers" / "simulink" / "glue.c"
IN_CPP = """
#include "platoon_trigger.h"
#include <vector>
inline std::vector<int> &ticks() { static std::vector<int> own; return own; }
PLATOON_TRIGGER(char);
int platoon_trigger_init(void *, const platoon_config *) { return 0; }
int platoon_trigger_should_send(void *, const platoon_sample *)
{ ticks().push_back(0); return ticks().size() % 70 == 0; }
"""


@pytest.mark.parametrize("form", ["source", "library of version 1"])
def test_generated_code_with_globals_is_private_to_each_vehicle_and_run(form):
    source = GENERATED
    if form != "source":
        command = ["cc", "-shared", "-fPIC", "-I", INCLUDE[1], GENERATED, "-o", source := "old.so"]
        subprocess.run(command, check=True)
    keys = {"trigger.mati": 0.17, "duration": 8, "clock.window": 0.1, "platoon.followers": 3}
    code = keys | {"trigger.kind": "c", "trigger.source": source}
    assert_identical(simulate(keys), simulate(code))
    assert study(None, code, runs=2).cases[0].pairs[2].mean_gain == pytest.approx(
        study(None, keys, runs=2).cases[0].pairs[2].mean_gain, rel=1e-12
    )


def test_so_are_the_statics_of_inline_functions_in_cpp():
    Path("mine.cpp").write_text(IN_CPP)
    run = simulate(STILL | {"trigger.kind": "c", "trigger.source": "mine.cpp", "clock.window": 0.1})
    assert sends(run, 1) == sends(run, 2)
    assert sends(run, 1)[:2] == (0.069, 0.139)


def build_library(source, output, *flags):
    command = ["cc", "-shared", "-fPIC", "-I", INCLUDE[2], source, "-o", output, *flags]
    subprocess.run(command, check=True)
    return Path(output).read_bytes()


def test_draws_in_another_library_are_the_vehicles_own_too():
    Path("coin.c").write_text("int rand(void); int toss(void) { return rand() % 50 == 0; }")
    build_library("coin.c", "libcoin.so")
    keys = STILL | c_trigger("int toss(void); return toss();")
    assert b"rand" not in build_library("mine.c", "mine.so", Path("libcoin.so").absolute())
    tossed = simulate(keys | {"trigger.source": "mine.so"})
    assert_identical(tossed, simulate(STILL | DRAWS["rand"]()))


@pytest.mark.parametrize(
    ("function", "may_draw"),
    [("operand", False), ("rand_r", False), ("random", True), ("mrand48", True), ("dlsym", True)],
)
def test_only_a_function_that_can_reach_a_shared_generator_counts(function, may_draw):
    Path("one.c").write_text(f"int {function}(void); int strand(void) {{ return {function}(); }}")
    contents = build_library("one.c", "one.so", "-Wl,--no-as-needed", "-lm")
    assert Library(contents).may_draw == may_draw
    assert Library(contents[:-2000]).may_draw  # with no table of sections, by the text "rand"
